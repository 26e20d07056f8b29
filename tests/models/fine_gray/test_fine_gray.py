"""Fine and Gray's model, against R, its definition and the Cox model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.competing_cases import NEW, TIMES, fine_gray_terms, mgus, tied
from tests.support import reference

R, MGUS, DATA = reference("competing")["fine_gray"], mgus(), tied(1)


@pytest.mark.parametrize(("case", "cause"), [("first", 1), ("second", 2)])
def test_it_is_crr(case, cause):
    fit = js.fine_gray("Surv(ptime, cause) ~ age + male", MGUS, cause=cause)
    found = fit.coef, fit.se, fit.log_likelihood, fit.predict_incidence(NEW, TIMES)
    for ours, theirs in zip(found, R[case].values(), strict=True):
        assert_allclose(ours, theirs, rtol=1e-7)


def test_censoring_by_group_gives_crr_s_estimates():
    fit = js.fine_gray("Surv(ptime, cause) ~ age + male", MGUS, censoring_groups="sex")
    assert_allclose(fit.coef, R["groups"]["coef"], rtol=1e-7)
    assert_allclose(fit.predict_incidence(NEW, TIMES), R["groups"]["incidence"], rtol=1e-7)


@pytest.mark.parametrize(("case", "more"), [("entry", ""), ("entry_and_strata", "+ strata(old)")])
def test_delayed_entry_is_finegray_s(case, more):
    fit = js.fine_gray(f"Surv(start, ptime, cause) ~ age + male {more}", MGUS)
    assert_allclose(fit.coef, R[case]["coef"], rtol=1e-7)


def test_strata_groups_weights_and_clusters_follow_the_definition():
    formula = "Surv(time, cause) ~ a + b + strata(s) + cluster(id)"
    fit = js.fine_gray(formula, DATA, weights="w", censoring_groups="g")
    x, vcov = DATA[["a", "b"]].to_numpy(), fit.model_vcov.to_numpy()

    def by_cluster(coef, *emphasis):
        total, rows = fine_gray_terms(DATA, x @ coef, *emphasis)
        return total, (DATA["w"].to_numpy()[:, None] * rows).reshape(-1, 2, 2).sum(axis=1)

    total, level = by_cluster(coef := fit.coef.to_numpy())
    assert_allclose([total, *level.sum(axis=0)], [fit.log_likelihood, 0, 0], atol=1e-7)
    assert_allclose(fit.vcov, vcov @ level.T @ level @ vcov, rtol=1e-8)
    trend = by_cluster(coef, np.log)[1]
    moved = np.array([by_cluster(coef + step, np.log)[1].sum(axis=0) for step in 1e-6 * np.eye(2)])
    rows, score = trend + level @ vcov @ (moved - trend.sum(axis=0)) / 1e-6, trend.sum(axis=0)
    statistic = fit.test_proportional_hazards("log").loc["global", "statistic"]
    assert_allclose(statistic, score @ np.linalg.solve(rows.T @ rows, score), rtol=1e-4)


@pytest.mark.further
def test_with_one_cause_it_is_cox_s_model():
    formula = "Surv(start, time, cause == 1) ~ a + b + strata(s) + offset(w) + cluster(id)"
    new = DATA[:3]
    ours, plain = js.fine_gray(formula, DATA), js.coxph(formula, DATA, ties="breslow", robust=True)
    assert_allclose(ours.summary(), plain.summary())
    assert_allclose(ours.predict_incidence(new, [3, 9]), 1 - plain.predict_survival(new, [3, 9]))
    assert_allclose(ours.predict_risk(new), plain.predict_risk(new))


def test_splitting_a_subject_s_row_changes_nothing():
    data = DATA.assign(id=DATA.index, start=0)
    long = data[data["time"] > 6]
    split = pd.concat([data.drop(long.index), long.assign(time=6, cause=0), long.assign(start=6)])
    whole = js.fine_gray("Surv(time, cause) ~ a + b", data)
    parts = js.fine_gray("Surv(start, time, cause) ~ a + b + cluster(id)", split)
    assert_allclose(parts.coef, whole.coef)
    assert_allclose(parts.se, whole.se, rtol=1e-9)
    with pytest.warns(js.DataWarning, match=r"add cluster\(id\)"):
        js.fine_gray("Surv(start, time, cause) ~ a + b", split)


@pytest.mark.further
def test_a_censoring_group_that_ends_in_failures_keeps_its_weights():
    """Nobody is censored and one row misses one risk set, so the groups can hardly matter."""
    rng, g = np.random.default_rng(0), np.arange(120) % 2
    time, cause = rng.uniform(1, 10 - 7 * g), rng.integers(1, 3, 120)
    start = (time == time.max()) * (time.min() + 1e-4)
    data = pd.DataFrame({"g": g, "start": start, "time": time, "cause": cause})
    formula = "Surv(start, time, cause) ~ g"
    grouped, pooled = (js.fine_gray(formula, data, censoring_groups=c) for c in ("g", None))
    assert_allclose([grouped.coef, grouped.se], [pooled.coef, pooled.se], atol=2e-3)
    data.loc[0, "time"], data.loc[2::2, "start"] = 0.5, 0.7
    with pytest.warns(js.DataWarning, match=r"in a censoring group fails at time 0\.5"):
        js.fine_gray(formula, data, censoring_groups="g")


def test_a_replicate_estimates_censoring_and_entry_again():
    formula, options = "Surv(start, time, cause) ~ a + b + cluster(id)", {"censoring_groups": "g"}
    boot = js.fine_gray(formula, DATA, **options).bootstrap_incidence(DATA[:2], [4, 9], 3, seed=1)
    again = js.fine_gray(formula, DATA.loc[DATA.index.repeat(boot.counts(2))], **options)
    expected = again.predict_incidence(DATA[:2], [4, 9]).to_numpy().ravel()
    assert_allclose(boot.estimates.loc[2], expected, atol=1e-6)


def test_what_is_refused_or_warned_of():
    with pytest.raises(js.DataError, match="1, 2; got 3"):
        js.fine_gray("Surv(time, cause) ~ a", DATA, cause=3)
    with pytest.raises(js.DataError, match="no events of the cause 1"):
        js.fine_gray("Surv(time, cause) ~ a", DATA.assign(a=DATA["a"].mask(DATA["cause"] == 1)))
    with pytest.raises(ValueError, match="one code or label"):
        js.fine_gray("Surv(time, cause) ~ a", DATA, censored=[0, 2])
    with pytest.warns(js.DataWarning, match="No row has the cause 3"):
        js.metrics.brier_score(np.full(len(DATA), 0.5), DATA["time"], DATA["cause"], 5, cause=3)
    with pytest.raises(js.DataError, match="120 groups for censoring"):
        js.fine_gray("Surv(time, cause) ~ a", DATA, censoring_groups="w")
    with pytest.raises(ValueError, match="Use contrast"):
        js.compare(
            *(js.fine_gray(f"Surv(time, cause) ~ {right}", DATA) for right in ("a", "a + b"))
        )
    late = pd.concat(
        [
            DATA.assign(start=DATA["start"] + 1, time=DATA["time"] + 1),
            DATA[:1].assign(start=0, time=0.5, cause=2),
        ]
    )
    with pytest.warns(js.DataWarning, match=r"Everyone at risk fails at time 0\.5"):
        assert js.fine_gray("Surv(start, time, cause) ~ a", late).converged


def test_r_s_values_on_veteran():
    veteran, left = js.datasets.veteran(), "Surv(time, status * (1 + age % 2))"
    fit = js.fine_gray(f"{left} ~ karno", veteran)
    assert_allclose([fit.coef["karno"], fit.se["karno"]], [0.0109632, 0.0063860], atol=1e-7)
    fit = js.fine_gray(f"{left} ~ trt", veteran, censoring_groups="trt")
    assert_allclose(fit.coef, 0.160488, atol=1e-6)
    test = js.gray_test(f"{left} ~ celltype", veteran)
    assert_allclose([test.statistic, test.df], [6.590537, 3], atol=1e-6)


def test_a_censoring_group_that_ends_early_in_a_failure_is_warned_of():
    data = {"time": range(1, 11), "cause": [2, 1, 0, 1, 1, 1, 2, 1, 1, 0], "x": [1, 0, 2] * 3 + [1]}
    data["g"] = [0] * 4 + [1] * 6
    with pytest.warns(js.DataWarning, match="ends in a failure before 67% of the events"):
        js.fine_gray("Surv(time, cause) ~ x", data, censoring_groups="g")
