"""Validation and standardisation under other options, on known truths, and with bad input."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jaxsurv as js
from jaxsurv.compat import enable_x64
from tests.competing_cases import tied
from tests.support import assert_programs_lower_for_gpu, recording

DATA = tied(4).assign(event=lambda d: d["cause"] > 0, f=lambda d: np.where(d["g"], "new", "old"))


def repeated(data, counts):
    return data.iloc[np.repeat(np.arange(len(data)), counts)]


def concordance(model, data, *args, **design):
    design = {name: data[column] for name, column in design.items()}
    with enable_x64(True):
        return js.metrics.concordance(
            model.predict_risk(data, *args), data["time"], data["event"], **design
        )


@pytest.mark.further
def test_subjects_are_resampled_and_scored_within_strata():
    formula, design = (
        "Surv(start, time, event) ~ a + b + strata(s) + cluster(id)",
        {"entry": "start", "strata": "s"},
    )
    fit = js.coxph(formula, DATA, weights="w")
    with recording() as programs:
        found = fit.validate(3, seed=1).replicates
    assert_programs_lower_for_gpu(programs)
    assert (np.ptp(found.counts(2).reshape(-1, 2), axis=1) == 0).all()
    again = js.coxph(formula, drawn := repeated(DATA, found.counts(2)), weights="w")
    slope = js.coxph(
        "Surv(start, time, event) ~ lp + strata(s)",
        DATA.assign(lp=again.predict_risk(DATA, log=True)),
        weights="w",
    )
    scores = [concordance(again, rows, weights="w", **design) for rows in (drawn, DATA)]
    assert_allclose(found.estimates.loc[2], [scores[0], 1, scores[1], slope.coef["lp"]], atol=1e-5)
    with pytest.raises(js.DataError, match="one row for each subject"):
        fit.validate(horizon=5)


@pytest.mark.parametrize("rule", ["best", "one_se"])
@pytest.mark.further
def test_each_replicate_chooses_its_own_penalty(rule):
    data = DATA.assign(time=np.ceil(DATA["time"] * np.exp(-DATA["a"] / 2)), fold=DATA.index % 3)
    formula, penalties = "Surv(time, event) ~ a + b + g + s + w", [0.2, 0.1, 0.05, 0.02, 0.01]
    found = js.coxnet(formula, data, penalties=penalties).validate(
        3, seed=1, folds=data["fold"], rule=rule
    )
    for b in range(3):
        path = js.coxnet(
            formula, drawn := repeated(data, found.replicates.counts(b)), penalties=penalties
        )
        penalty = getattr(path.cross_validate(drawn["fold"].to_numpy()), f"{rule}_penalty")
        scores = [concordance(path, rows, penalty) for rows in (drawn, data)]
        assert_allclose(found.replicates.estimates.iloc[b, [0, 2]], scores, atol=1e-5)


@pytest.mark.further
def test_an_adjusted_fit_is_adjusted_again():
    data, options = (
        DATA.assign(z=(3 + DATA["a"] / 2) * DATA["w"]),
        {"distorted": {"z": "w"}, "bandwidth": 0.5},
    )
    fit = js.adjusted_coxph("Surv(time, event) ~ z + g", data, **options)
    found, curves = (
        fit.validate(3, seed=1, horizon=5),
        fit.standardized_survival("g", 1, 5, 3, seed=1),
    )
    again = js.adjusted_coxph(
        fit.formula, drawn := repeated(data, found.replicates.counts(2)), **options
    )
    assert_allclose(
        found.replicates.estimates.iloc[2, [0, 4]],
        [concordance(again, rows) for rows in (drawn, data)],
        atol=1e-5,
    )
    assert_allclose(
        curves.replicates.estimates.iloc[2],
        again.predict_survival(drawn.assign(g=1), 5).mean(),
        atol=1e-5,
    )


@pytest.mark.further
def test_the_corrected_concordance_of_an_overfitted_model_is_near_that_on_fresh_data():
    def draw(n):
        x = rng.normal(size=(n, 14))
        return (
            pd.DataFrame(x)
            .add_prefix("x")
            .assign(time=rng.exponential(np.exp(-x[:, 0] / 2)), event=1)
        )

    rng, errors = np.random.default_rng(0), []
    for _ in range(12):
        fit = js.coxph("Surv(time, event) ~ .", draw(100))
        errors.append(
            fit.validate(64).table.loc["concordance", ["apparent", "corrected"]]
            - float(concordance(fit, draw(3000)))
        )
    apparent, corrected = np.mean(errors, axis=0)
    assert apparent > 0.06 and abs(corrected) < 0.025


@pytest.mark.further
def test_standardised_limits_cover():
    rng, runs, covered = np.random.default_rng(0), 100, []
    truth = [np.mean([np.exp(-np.exp(z - arm / 2) / 2) for z in (0, 1)]) for arm in (0, 1)]
    for _ in range(runs):
        z = rng.integers(0, 2, 250)
        arm, limit = 1 * (rng.random(250) < 0.3 + 0.4 * z), rng.exponential(2, 250)
        time = rng.exponential(np.exp(arm / 2 - z))
        data = {"time": np.minimum(time, limit), "event": time < limit, "z": z, "arm": arm}
        found = js.coxph("Surv(time, event) ~ arm + z", data).standardized_survival(
            "arm", [0, 1], 0.5, 192
        )
        limits = np.vstack([found.table.iloc[:, 2:], found.contrasts().iloc[:1, 2:]])
        covered.append(np.ptp(np.sign(limits.T - [*truth, truth[0] - truth[1]]), axis=0) > 0)
    assert (np.mean(covered, axis=0) > 0.95 - 3 * (0.95 * 0.05 / runs) ** 0.5).all()


def test_every_term_follows_the_exposure_over_any_population(monkeypatch):
    monkeypatch.setattr("jaxsurv.analyses.standardization._CELLS", 100)
    data = DATA.assign(a=DATA["a"].mask(DATA.index == 3))
    fit = js.coxph(
        "Surv(time, event) ~ np.exp(a):f + I(b > 0) + strata(f) + offset(g / 9)", data, weights="w"
    )
    treated = data["f"] == "new"

    def expected(model, rows, weights):
        rows = rows.dropna()
        curves = (model.predict_survival(rows.assign(f=f), [3, 8]) for f in ("old", "new"))
        return np.ravel([np.average(each, axis=0, weights=rows["w"] ** weights) for each in curves])

    def found(population, replicates=0):
        return fit.standardized_survival(
            "f", ["old", "new"], [3, 8], replicates, population=population
        )

    assert_allclose(found(None).table["survival"], expected(fit, data, 1))
    assert_allclose(
        found(data[treated].drop(columns="f")).table["survival"], expected(fit, data[treated], 0)
    )
    replicates = found(treated, 2).replicates
    drawn = repeated(data.dropna(), replicates.counts(1))
    again = js.coxph(fit.formula, drawn, weights="w")
    assert_allclose(
        replicates.estimates.loc[1], expected(again, drawn[drawn["f"] == "new"], 1), atol=1e-6
    )


@pytest.mark.further
def test_incidence_and_smooth_areas():
    formula, new = "Surv(time, cause) ~ a + g", DATA.assign(g=1)
    for fit, cause in [
        (js.fine_gray(formula, DATA), {}),
        (js.cause_specific_coxph(formula, DATA), {"cause": 2}),
    ]:
        found, curve = (
            fit.standardized_incidence("g", 1, 5, 0, **cause),
            fit.predict_incidence(new, range(9), **cause).mean(),
        )
        assert_allclose(found.table["incidence"], curve[5])
    assert_allclose(found.restricted_mean(9)["estimate"], curve.sum())
    fit = js.survreg("Surv(time, event) ~ a + g", DATA)
    times = np.linspace(0, 9, 201)
    area = integrate.simpson(fit.predict_survival(new, times).mean(), x=times)
    assert_allclose(
        fit.standardized_survival("g", 1, 5, 0).restricted_mean(9)["estimate"], area, rtol=1e-6
    )


def test_what_is_refused_or_counted():
    fit = js.coxph(
        "Surv(time, event) ~ a + rare",
        DATA.assign(rare=DATA.index.isin(np.flatnonzero(DATA["event"])[:2])),
    )
    with pytest.warns(js.FitWarning, match="replicates failed"):
        found = fit.validate(32)
    assert 0 < found.n_failed < 16 and found.table.notna().all(axis=None)
    for call in (lambda: fit.validate(horizon=20), lambda: fit.calibration(14)):
        with pytest.raises(js.DataError, match="last time, 14"):
            call()
    with pytest.raises(js.DataError, match="'b' is not in the model, which uses 'a', 'rare'"):
        fit.standardized_survival("b", [0, 1], 5)
    with pytest.raises(ValueError, match="nothing to validate"):
        js.coxph("Surv(time, event) ~ 1", DATA).validate()
    with pytest.raises(ValueError, match="same outcome"):
        fit.evaluate(DATA.assign(rare=0), against=js.coxph("Surv(time, cause == 1) ~ a", DATA))


def test_only_like_is_compared_with_like():
    plain = js.coxph("Surv(time, cause == 1) ~ a + np.log(w)", DATA)
    within = js.coxph("Surv(time, cause == 1) ~ a + strata(s) + cluster(id)", DATA)
    with pytest.warns(js.DataWarning, match="lack the column of cluster"):
        found = within.evaluate(DATA.drop(columns="id"), against=plain, replicates=0)
    assert list(found.comparison["estimate"].isna()) == [True, False]
    assert "strata differ" in str(found) and found.replicates is None
    with pytest.raises(ValueError, match="one has competing risks"):
        plain.evaluate(DATA, against=js.fine_gray("Surv(time, cause) ~ a", DATA))
    with pytest.raises(js.DataError, match="cannot take w = 0"):
        plain.standardized_survival("w", [1, 0], 5)
    with pytest.raises(js.DataError, match="or booleans"):
        plain.standardized_survival("a", 1, 5, population=DATA["g"])


@pytest.mark.further
def test_models_without_a_slope_and_paths_at_a_penalty():
    formula = "Surv(time, event) ~ a + b"
    fit, path = js.discrete_hazard(formula, DATA), js.coxnet(formula, DATA, penalties=[0.02, 0])
    assert list(fit.validate(3).table["corrected"].isna()) == [False, True]
    found = fit.evaluate(DATA, against=(path, 0.02), replicates=3)
    assert_allclose(found.comparison["other"].iloc[0], concordance(path, DATA, 0.02))
    assert "at the penalty 0.02" in str(found)


def test_the_plots():
    from matplotlib import pyplot

    fit = js.coxph("Surv(time, event) ~ a + g", DATA)
    found = fit.calibration(5, groups=3)
    low = found.curve["predicted"] <= found.curve["predicted"].quantile(1 / 3)
    observed = js.kaplan_meier("Surv(time, event) ~ 1", DATA[low]).at(5)
    assert_allclose(found.table.iloc[0, 2:], 1 - observed.iloc[0, [0, 3, 2]])
    assert_allclose(found.plot().lines[2].get_xydata(), found.table[["predicted", "observed"]])
    curves = fit.standardized_survival("g", [0, 1], [3, 8], 0)
    assert_allclose(
        [line.get_ydata() for line in curves.plot().lines], curves.table["survival"].unstack()
    )
    pyplot.close("all")
