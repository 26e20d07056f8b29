"""The logistic hazard model against R's `glm` on one row for each person and period."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jaxsurv as js
from jaxsurv.core.cox import discrete_hazard
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.risk.sets import risk_sets
from tests.cox_cases import NEW, ROWS, TIMES, R, assert_close
from tests.support import gpu_branches

FORMULA = "Surv(start, time, event) ~ x + z + strata(s) + offset(o) + cluster(id)"
GLM = R["logistic"]


@functools.cache
def fitted(robust=False):
    return js.discrete_hazard(FORMULA, ROWS, frequency="f", robust=robust)


def test_agrees_with_glm():
    fit = fitted()
    finite = fit.intercepts.query("coef < inf")
    assert_close(np.r_[finite["coef"], fit.coef], GLM["coef"])
    assert_close(np.r_[finite["se"], fit.se], np.sqrt(np.diag(GLM["vcov"])))
    assert_close(fit.log_likelihood, GLM["log_likelihood"])
    assert_close(fitted(None).se, GLM["robust_se"][-2:])


@pytest.mark.further
def test_an_accelerator_finds_the_same_fit_and_replicates():
    with gpu_branches():
        fit = js.discrete_hazard(FORMULA, ROWS, frequency="f")
        draws = fit.bootstrap(2, seed=0)
    assert_close(fit.coef, GLM["coef"][-2:])
    assert_close(fit.se, GLM["robust_se"][-2:])
    assert_close(fit.intercepts["coef"], fitted(None).intercepts["coef"])
    assert_close(draws.estimates, fitted(None).bootstrap(2, seed=0).estimates, 1e-6)


@pytest.mark.further_cases
@pytest.mark.parametrize("elements", [2**25, 2**15], ids=["one block", "several"])
def test_an_accelerator_finds_the_same_intercepts_for_few_periods_and_many(monkeypatch, elements):
    monkeypatch.setattr(discrete_hazard, "_BLOCK_ELEMENTS", elements)
    # A function of its own is traced anew, with this size of block.
    profile = jax.jit(lambda *args: discrete_hazard.profile.__wrapped__(*args))
    rng, coef = np.random.default_rng(0), np.float32([0.5, -1])
    x, event = rng.normal(size=(120, 2)).astype(np.float32), rng.random(120) < 0.8
    for periods in (5, 50):
        time, strata = rng.integers(1, periods, 120), rng.integers(0, 2, 120)
        sets = jax.jit(risk_sets)(time, event, strata=strata)
        with gpu_branches():
            found = profile(coef, CoxData(x, sets))
        for part, expected in zip(
            found, discrete_hazard.profile(coef, CoxData(x, sets)), strict=True
        ):
            np.testing.assert_allclose(part, expected, rtol=1e-4, atol=1e-5)
        # At the best intercepts, as many events are expected as were seen.
        np.testing.assert_allclose(np.bincount(strata, found.residual), 0, atol=1e-3)


def test_predictions_follow_from_glm_by_the_delta_method():
    fit, coef, times = fitted(), np.array(GLM["coef"]), TIMES[:4]
    stratum, period = np.divmod(GLM["slots"], 1000)
    expected = []
    for row in NEW.itertuples():
        hazard = expit(coef[:-2] + coef[-2:] @ [row.x, row.z] + row.o) * (stratum == row.s)
        assert_close(fit.predict_hazard(NEW, [1, 1.5]).loc[row.Index], [hazard @ (period == 1), 0])
        for time in times:
            passed = hazard * (period <= time)
            survival, slope = np.prod(1 - passed), np.r_[passed, passed.sum() * np.r_[row.x, row.z]]
            expected.append([survival, survival * np.sqrt(slope @ GLM["vcov"] @ slope)])
    assert_close(fit.survival_curves(NEW, times)[["survival", "se"]], expected)
    assert_close(fit.predict_survival(NEW, times).stack(), np.array(expected)[:, 0])


def test_a_time_at_which_everyone_fails_ends_survival():
    last = ROWS.time == ROWS.time.max()
    fit = js.discrete_hazard(FORMULA, ROWS.assign(event=ROWS.event | last), frequency="f")
    assert fit.converged
    assert np.isposinf(fit.intercepts["coef"]).any()
    assert fit.predict_survival(ROWS[last], ROWS.time.max()).eq(0).all(axis=None)


def test_a_replicate_is_a_fit_to_its_rows():
    draws = fitted().bootstrap(2, seed=0)
    again = js.discrete_hazard(FORMULA, ROWS.assign(f=draws.counts(1)), frequency="f")
    assert_close(draws.estimates.loc[1], again.coef, 1e-6)


@pytest.mark.parametrize(("z", "problem"), [(ROWS.s, "is NaN"), (1 - ROWS.event, "is infinite")])
def test_a_coefficient_with_no_estimate_is_named(z, problem):
    with pytest.warns(js.FitWarning, match=f"'z' {problem}"):
        fit = js.discrete_hazard(FORMULA, ROWS.assign(z=z), frequency="f", robust=False)
    assert np.isfinite(fit.predict_survival(NEW, TIMES)).all(axis=None)


def test_a_loaded_fit_predicts_identically(tmp_path):
    fitted().save(tmp_path / "fit")
    loaded = js.load(tmp_path / "fit")
    assert repr(loaded) == repr(fitted())
    pd.testing.assert_frame_equal(*(f.survival_curves(NEW, TIMES) for f in (loaded, fitted())))
