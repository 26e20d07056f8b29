"""A Cox model for each cause, against R's multi-state curves and against `coxph`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.competing_cases import NEW, TIMES, mgus, tied
from tests.support import reference

DATA = tied(2)
FORMULAS = {2: "Surv(time, cause) ~ b + strata(g)", 1: "Surv(time, cause) ~ a + strata(s)"}


def states(fit, new, times):
    incidences = (fit.predict_incidence(new, times, cause=cause) for cause in fit.causes)
    return np.array([fit.predict_survival(new, times), *incidences])


def test_it_is_r_s_multi_state_model():
    expected = reference("competing")["cause_specific"]
    fit = js.cause_specific_coxph("Surv(ptime, cause) ~ age + male", mgus(), ties="breslow")
    assert_allclose(fit.coef, expected["coef"], rtol=1e-7)
    assert_allclose(states(fit, NEW, TIMES).T, expected["states"], atol=1e-8)


def test_each_cause_has_its_own_formula_on_the_rows_that_all_can_use():
    data = DATA.assign(b=DATA["b"].mask(DATA.index < 5))
    fit, new = js.cause_specific_coxph(FORMULAS, data), data[4:9]
    assert (fit.causes, fit.n, fit.fits[1].n_dropped) == ((1, 2), 115, 5)
    plain = [js.coxph(FORMULAS[k].replace("cause", f"cause == {k}"), data[5:]) for k in (1, 2)]
    steps = np.diff([-np.log(each.predict_survival(new, range(15))) for each in plain])
    total = steps.sum(axis=0)
    survival = np.exp(-total.cumsum(axis=1))
    gains = survival * np.expm1(total) * steps / np.where(total > 0, total, 1)
    assert_allclose(states(fit, new, range(1, 15)), [survival, *gains.cumsum(axis=2)], atol=1e-12)

    boot = fit.bootstrap_incidence(new, [4, 9], 3, seed=1)
    again = js.cause_specific_coxph(FORMULAS, data[5:].loc[data.index[5:].repeat(boot.counts(2))])
    assert_allclose(boot.estimates.loc[2], states(again, new, [4, 9])[1:].ravel(), atol=1e-6)
    assert_allclose(fit.bootstrap(3, seed=1).estimates.loc[2], again.coef, atol=1e-6)
    assert boot.confint().index.names == ["cause", "row", "time"]


def test_with_one_cause_it_is_cox_s_model():
    formula = "Surv(time, cause == 1) ~ a + strata(s)"
    ours, plain = js.cause_specific_coxph(formula, DATA), js.coxph(formula, DATA)
    assert_allclose(ours.summary(), plain.summary())
    assert_allclose(
        ours.predict_incidence(DATA[:5], [0, 4]), 1 - plain.predict_survival(DATA[:5], [0, 4])
    )


def test_an_extreme_row_s_incidences_rise_and_add_to_at_most_one():
    new = {"a": [-1e6, -30, 0, 30, 1e6], "b": [1e6, 40, 0, -40, 1e6], "s": 0, "g": 1}
    found = states(js.cause_specific_coxph(FORMULAS, DATA), new, range(16))
    assert (np.diff(found[1:]) >= 0).all() and (found >= 0).all()
    assert_allclose(found.sum(axis=0), 1, rtol=1e-14)


def test_what_is_refused_or_warned_of():
    with pytest.raises(ValueError, match="cause 2 has no formula"):
        js.cause_specific_coxph({1: FORMULAS[1]}, DATA)
    with pytest.raises(ValueError, match="same left side"):
        js.cause_specific_coxph(FORMULAS | {2: "Surv(time + 1, cause) ~ a"}, DATA)
    fit = js.cause_specific_coxph(FORMULAS, DATA)
    with pytest.raises(js.DataError, match="1, 2; got None"):
        fit.predict_incidence(DATA, 3)
    for use in (js.plot.forest, lambda fit: js.contrast(fit, "a")):
        with pytest.raises(ValueError, match=r"fit\.fits\[cause\]"):
            use(fit)
    with pytest.warns(js.FitWarning, match="Cause 2: The coefficient of 'never' is infinite"):
        never = (DATA["cause"] != 2) & (DATA["a"] > 0)
        js.cause_specific_coxph("Surv(time, cause) ~ never", DATA.assign(never=never))
