"""Firth's correction and profile limits, against direct maximisation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxsurv as js
from tests.practice_cases import efron, simulated
from tests.support import assert_programs_lower_for_gpu, recording

FORMULA = "Surv(time, event) ~ x + spared"
CUT = stats.chi2.isf(0.05, 1)


def with_a_level_that_has_no_events(seed=0):
    data = simulated(30, seed)
    return data.assign(spared=1.0 * (~data["event"] & (data["time"] > 1)))


def likelihood_of(data, firth):
    arrays = data[["x", "spared"]].to_numpy(), data["time"].to_numpy(), data["event"].to_numpy()

    def likelihood(coef):
        value, information = efron(np.array(coef), *arrays)
        return value + (np.linalg.slogdet(information)[1] / 2 if firth else 0)

    return likelihood


def highest(likelihood, j, value):
    """With coefficient j at that value."""
    along = optimize.minimize_scalar(
        lambda other: -likelihood(np.roll([value, other], j)),
        bounds=(-25, 5),
        options={"xatol": 1e-8},
    )
    return -along.fun


def test_two_rows_in_closed_form():
    with recording() as programs:
        fit = js.coxph("Surv(t) ~ x", {"t": [1, 2], "x": [1, 0]}, firth=True)
    assert_allclose(fit.coef, np.log(3), rtol=1e-9)
    assert_allclose(fit.confint().loc["x"], [-1.832326, 6.081672], atol=1e-6)
    assert_allclose(fit.confint(method="wald").mean(axis=1), fit.coef)
    assert_programs_lower_for_gpu(programs)


@pytest.mark.parametrize("seed", range(2))
def test_firth_s_fit_maximises_the_penalised_likelihood(seed):
    data = with_a_level_that_has_no_events(seed)
    fit, likelihood = js.coxph(FORMULA, data, firth=True), likelihood_of(data, True)
    best = optimize.minimize(lambda b: -likelihood(b), [0, 0], jac="3-point", tol=1e-9)
    assert_allclose([*fit.coef, fit.log_likelihood], [*best.x, -best.fun], atol=1e-6)
    for j, (_, row) in enumerate(fit.summary().iterrows()):
        falls = [
            -2 * (best.fun + highest(likelihood, j, b)) for b in (row["lower"], row["upper"], 0)
        ]
        assert_allclose(falls, [CUT, CUT, stats.chi2.isf(row["p_value"], 1)], atol=1e-6)


def test_an_infinite_coefficient_has_one_finite_limit():
    data = with_a_level_that_has_no_events()
    with pytest.warns(js.FitWarning, match=r"infinite.*method='profile'.*firth=True"):
        fit = js.coxph(FORMULA, data)
    limits, likelihood = fit.confint(method="profile"), likelihood_of(data, False)
    assert limits.loc["spared", "lower"] == -np.inf
    finite = [(0, limits["lower"]["x"]), (0, limits["upper"]["x"]), (1, limits["upper"]["spared"])]
    top = highest(likelihood, 1, -40)
    assert_allclose([2 * (top - highest(likelihood, *at)) for at in finite], CUT, atol=1e-6)


def test_nearly_collinear_and_aliased_columns_keep_their_meaning():
    time = [3, 9, 6, 1, 12, 4, 8, 2, 10, 7, 5, 11]
    data = pd.DataFrame({"t": time, "year": np.tile(np.arange(1990, 2006, 3), 2), "one": 1})
    with pytest.warns(js.FitWarning, match="'one' is NaN"):
        raw = js.coxph("Surv(t) ~ year + I(year**2) + I(year**3) + one", data, firth=True)
    data["year"] -= 1998
    centred = js.coxph("Surv(t) ~ year + I(year**2) + I(year**3)", data, firth=True)
    assert_allclose(raw.summary().iloc[2], centred.summary().iloc[2], rtol=1e-5)
    assert_allclose(raw.log_likelihood, centred.log_likelihood, rtol=1e-7)


@pytest.mark.further
def test_a_replicate_is_firth_s_fit_to_its_rows():
    data = with_a_level_that_has_no_events()
    found = js.coxph(FORMULA, data, firth=True).bootstrap(2)
    again = js.coxph(FORMULA, data.loc[data.index.repeat(found.counts(1))], firth=True)
    assert_allclose(found.estimates.loc[1], again.coef, atol=1e-6)


def test_fits_with_their_own_penalties_are_not_compared():
    fits = (js.coxph(f"Surv(time, event) ~ {x}", simulated(), firth=True) for x in ("x", "x + z"))
    with pytest.raises(ValueError, match="test_terms"):
        js.compare(*fits)


def test_robust_errors_of_a_coefficient_that_needs_the_penalty_are_warned_of():
    with pytest.warns(js.FitWarning, match="far too small"):
        js.coxph(FORMULA, with_a_level_that_has_no_events(), firth=True, robust=True)
