"""`tt()`, against R and against rows that are split at every event time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv.core.risk import tiles
from tests.practice_cases import simulated, veteran
from tests.support import assert_programs_lower_for_gpu, recording, reference

LOG = "karno + tt(karno, np.log(t))"
CELLS = "C(celltype, levels=['squamous', 'smallcell', 'adeno', 'large'])"
MODELS = {
    "log": LOG,
    "factor": f"{CELLS} + tt({CELLS}, np.log(t))",
    "steps": "offset(age / 100) + tt(karno, C(np.digitize(t, [30, 90])))",
    "spline": "karno + tt(karno, ns(t, knots=80, Boundary.knots=c(5, 400)))",
    "mixed": f"{LOG} + strata(trt) + cluster(id)",
}


def fit(right=LOG, **options):
    return js.coxph(f"Surv(time, status) ~ {right}", veteran(), **options)


@pytest.mark.parametrize("name", MODELS)
def test_the_fit_is_r_s(name):
    found, r = fit(MODELS[name], weights="w" if name == "mixed" else None), reference("practice")
    r = r["tt"][name]
    assert_allclose([found.coef, found.se], [r["coef"], r["se"]], rtol=1e-6)
    ours = found.log_likelihood, found.tests["statistic"]["score"]
    assert_allclose(ours, [r["loglik"], r["score"]], rtol=1e-8)
    if found.robust:
        assert_allclose(found.robust_score_test().statistic, r["rscore"], rtol=1e-8)


def test_the_published_values_and_the_names():
    assert fit().coef.round(6).to_dict() == {"karno": -0.083723, "tt(karno, np.log(t))": 0.013408}
    assert fit("celltype + tt(celltype, np.log(t))").test_terms()["df"].tolist() == [3, 3]
    steps = "tt(karno, C(np.digitize(t, [30, 90])))"
    alone, beside = fit(steps), fit(f"karno + {steps}")
    assert list(alone.coef.index) == [f"{steps}[{k}]" for k in range(3)]
    assert_allclose(beside.coef.iloc[1:] + beside.coef.iloc[0], alone.coef.iloc[1:], atol=1e-7)


def split_finely(data):
    rows = js.episodes.split(data, "time", "event", cuts=np.arange(1, 10), start="start", id="row")
    return rows.assign(timed=rows["x"] * np.log(rows["time"]))


def both(data, rest="", **options):
    left = "Surv(start, time, event) ~ x + z"
    timed = js.coxph(f"{left} + tt(x, np.log(t)) {rest}", data, **options)
    return timed, js.coxph(f"{left} + timed {rest}", split_finely(data), **options)


@pytest.mark.parametrize("seed", range(3))
def test_it_equals_the_fit_to_split_rows(seed):
    data = simulated(seed=seed)
    timed, split = both(data, "+ strata(s) + offset(o)", weights="w", frequency="copies")
    assert_allclose(timed.coef, split.coef, atol=1e-7)
    assert_allclose(timed.vcov, split.vcov, atol=1e-8)
    assert_allclose(timed.tests, split.tests, atol=1e-6)
    assert_allclose(timed.test_terms(), split.test_terms(), atol=1e-6)
    owner = split_finely(data)["row"].to_numpy()
    for kind in ("martingale", "score"):
        assert_allclose(
            timed.residuals(kind), split.residuals(kind).groupby(owner).sum(), atol=1e-6
        )
    assert_allclose(timed.residuals("schoenfeld"), split.residuals("schoenfeld"), atol=1e-6)
    assert_allclose(*(f.baseline_hazard(centered=False) for f in (timed, split)), atol=1e-6)
    new, times = data[:5].assign(start=0, time=9), [0.5, 3, 7.5, 9]
    for given in (None, 2):
        along = split.survival_curves(split_finely(new), times, id="row", given=given)
        assert_allclose(timed.survival_curves(new, times, given=given), along, atol=1e-6)


def test_small_tiles_give_the_same_fit(monkeypatch):
    monkeypatch.setattr(tiles, "_ROWS", 12)
    monkeypatch.setattr(tiles, "_SLOTS", 5)
    assert_allclose(*(each.coef for each in both(simulated(), "+ strata(s)")), atol=1e-7)


def test_risks_medians_and_the_ratio_over_time():
    model, new, t = fit(), {"karno": [40, np.nan, 80]}, np.array([10, 100])
    design = np.array([np.ones(2), np.log(t)]).T
    table = model.effect("karno", times=t).table
    assert_allclose(table["log_ratio"], design @ model.coef)
    assert_allclose(table["se"], np.diag(design @ model.vcov @ design.T) ** 0.5)
    risk = model.predict_risk(new, time=100, log=True)
    assert_allclose(risk[2] - risk[0], 40 * table["log_ratio"].iloc[1])
    median = model.predict_median(new)
    assert np.isnan(median[1])
    before, at = model.predict_survival(new, median[0] + np.array([-0.5, 0])).loc[0]
    assert before > 0.5 >= at


def test_a_replicate_is_a_fit_to_its_rows():
    new, data = {"karno": [40, 80], "trt": [2, 1]}, veteran()
    with recording() as programs:
        found = fit(f"{LOG} + strata(trt)").bootstrap_survival(new, [30, 90], 2, given=10)
    again = js.coxph(
        f"Surv(time, status) ~ {LOG} + strata(trt)", data.loc[data.index.repeat(found.counts(1))]
    )
    expected = again.predict_survival(new, [30, 90], given=10).to_numpy().ravel()
    assert_allclose(found.estimates.loc[1], expected, atol=1e-6)
    assert_programs_lower_for_gpu(list(programs)[:1])


def test_a_function_that_is_constant_is_aliased():
    with pytest.warns(js.FitWarning, match=r"tt\(karno, t > 0\)' is NaN"):
        found = fit(f"{LOG} + tt(karno, t > 0)")
    assert_allclose(
        found.predict_survival({"karno": 50}, 90), fit().predict_survival({"karno": 50}, 90)
    )


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("tt(karno)", "function of the time t"),
        ("tt(karno, np.log(time))", "must use the follow-up time t"),
        ("tt(karno, np.log(t - 1))", "not finite at the time 1"),
        ("tt(karno, t):tt(age, t)", "two tt"),
        ("np.log(tt(karno, t))", "term of its own"),
        ("tt(karno, C(t))", "limit is 50"),
    ],
)
def test_a_bad_term_is_refused(right, message):
    with pytest.raises(ValueError, match=message):
        fit(right)


def test_what_needs_one_risk_for_each_row_is_refused():
    model = fit()
    calls = model.validate, model.test_proportional_hazards, lambda: model.concordance
    for call in (
        *calls,
        lambda: model.plot_residuals("deviance"),
        lambda: model.predict_risk(pd.Series({"karno": 1})),
    ):
        with pytest.raises(ValueError, match="changes with time"):
            call()
    with pytest.raises(ValueError, match="Only coxph"):
        js.survreg(f"Surv(time, status) ~ {LOG}", veteran())


def test_only_nested_functions_of_time_are_compared():
    ratio = fit().test_terms()["likelihood_ratio"].iloc[1]
    assert_allclose(js.compare(fit("karno"), fit()).statistic, ratio)
    assert js.compare(fit("karno + tt(karno, t)"), fit("karno + tt(karno, poly(t, 2))")).df == 1
    with pytest.raises(ValueError, match=r"lacks 'tt\(karno, np.log"):
        js.compare(fit(), fit("karno + age + tt(karno, t)"))
