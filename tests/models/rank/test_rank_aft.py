"""`rank_aft`: its test, errors, bootstrap and predictions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.support import reference

R = reference("parametric")
DATA = pd.DataFrame(R["data"])
FORMULA = "Surv(time, event) ~ x + o"


def test_the_rank_test_of_zero_is_the_log_rank_test():
    data = DATA.assign(time=np.ceil(DATA.time))
    fit = js.rank_aft("Surv(time, event) ~ g", data, weighting="logrank")
    assert_allclose(fit.rank_test().statistic, R["logrank"])
    gehan = js.logrank("Surv(time, event) ~ g", data, weighting="gehan")
    assert_allclose(js.rank_aft("Surv(time, event) ~ g", data).rank_test().p_value, gehan.p_value)


def test_the_rank_test_of_any_value_is_coxs_score_test_on_the_residuals():
    fit = js.rank_aft(FORMULA, DATA, weighting="logrank")
    residuals = DATA.assign(time=DATA.time * np.exp(-0.31 * DATA.x - 0.17 * DATA.o))
    expected = js.coxph(FORMULA, residuals).tests.loc["score", "statistic"]
    assert_allclose(fit.rank_test({"x": 0.31, "o": 0.17}).statistic, expected)
    assert fit.rank_test(fit.coef).statistic < 0.05
    shifted = js.rank_aft(FORMULA + " + offset(x)", DATA, weighting="logrank")
    assert_allclose(shifted.coef + np.array([1, 0]), fit.coef, atol=1e-4)


@pytest.mark.parametrize("weighting", ["gehan", "logrank"])
@pytest.mark.further
def test_errors_match_the_spread_of_the_estimates(weighting):
    rng, fits = np.random.default_rng(0), []
    for _ in range(50):
        x, o, look = rng.normal(size=200), rng.integers(0, 2, 200), rng.exponential(4, 200)
        time = np.exp(0.5 * x - 0.3 * o + rng.logistic(0, 0.5, 200))
        data = {"x": x, "o": o, "time": np.minimum(time, look), "event": time <= look}
        fits.append(js.rank_aft(FORMULA, data, weighting=weighting))
    coef, se = np.array([fit.coef for fit in fits]), np.array([fit.se for fit in fits])
    assert_allclose(coef.mean(axis=0), [0.5, -0.3], atol=0.05)
    assert_allclose(se.mean(axis=0), coef.std(axis=0), rtol=0.25)


@pytest.mark.parametrize("weighting", ["gehan", "logrank"])
@pytest.mark.further_cases
def test_a_replicate_is_a_plain_fit_to_its_rows(weighting):
    fit = js.rank_aft(FORMULA, DATA, weighting=weighting)
    bootstrap = fit.bootstrap(48 if weighting == "gehan" else 16)
    for b in (0, 5, 15):
        rows = DATA.loc[DATA.index.repeat(bootstrap.counts(b))]
        refit = js.rank_aft(FORMULA, rows, weighting=weighting)
        assert_allclose(bootstrap.estimates.loc[b], refit.coef, atol=1e-6)
    if weighting == "gehan":
        assert_allclose(bootstrap.se, fit.se, rtol=0.35)


def test_copies_in_one_cluster_add_no_information():
    once = js.rank_aft(FORMULA, DATA, robust=True)
    twice = js.rank_aft(FORMULA + " + cluster(row)", pd.concat([DATA.assign(row=DATA.index)] * 2))
    assert_allclose(twice.rank_test().statistic, once.rank_test().statistic)
    assert_allclose(twice.se, once.se, rtol=0.1)
    assert_allclose(once.se, js.rank_aft(FORMULA, DATA).se, rtol=0.25)


def test_predictions_are_the_residuals_curve_and_survive_saving(tmp_path):
    fit = js.rank_aft(FORMULA, DATA)
    fit.save(tmp_path / "fit")
    loaded, new = js.load(tmp_path / "fit"), {"x": 1.0, "o": 0.0}
    moved = DATA.time * np.exp((1 - DATA.x) * fit.coef["x"] - DATA.o * fit.coef["o"])
    curve = js.kaplan_meier("Surv(time, event) ~ 1", DATA.assign(time=moved), time_tolerance=1e-9)
    times = [0, 1, 3, 7, 100]
    assert_allclose(loaded.predict_survival(new, times).iloc[0], curve.at(times)["survival"])
    assert_allclose(loaded.predict_median(new), curve.quantile(0.5)["estimate"])
    assert repr(loaded) == repr(fit) and "Gehan" in repr(fit)


def test_troubled_data_are_named():
    with pytest.warns(js.FitWarning, match=r"'g\[T.b\]' is infinite"):
        js.rank_aft("Surv(time, event) ~ g", DATA.assign(event=DATA.event * (DATA.g != "b")))
    with pytest.warns(js.FitWarning, match="'o' is NaN"):
        fit = js.rank_aft(FORMULA, DATA.assign(o=2 * DATA.x))
    assert fit.rank_test().df == 1 and np.isfinite(fit.se["x"])
    with pytest.raises(ValueError, match="needs a covariate"):
        js.rank_aft("Surv(time, event) ~ 1", DATA)
    with pytest.raises(ValueError, match="strata"):
        js.rank_aft(FORMULA + " + strata(g)", DATA)
    with pytest.raises(ValueError, match="weighting must be"):
        js.rank_aft(FORMULA, DATA, weighting="peto")
