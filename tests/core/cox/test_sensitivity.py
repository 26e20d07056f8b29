import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv.core.cox.fit import cox_data, solve_cox
from jaxsurv.core.cox.likelihood import ROUGH_EFRON, residuals, tally
from jaxsurv.core.cox.refit import warm_start
from jaxsurv.core.risk.sets import risk_sets
from jaxsurv.core.solvers.sensitivity import first_order
from tests import brute_force
from tests.support import further


def test_the_first_order_is_close_to_a_refit_and_exact_in_the_score():
    x, time, event, options = brute_force.generate(0, n=2500, days=1e4)
    data = cox_data(x, time, event, **options)._replace(frequency=np.ones(len(x)))
    fit = solve_cox(data, "breslow", lre_min=14)
    start = warm_start(data, fit.coef, fit.covariance)
    drawn = np.random.default_rng(0).poisson(1, len(x))
    for size, coef_error, covariance_error in [(1e-2, 2e-3, 0.3), (1, 0.15, 0.3)]:
        frequency = 1 + size * (drawn - 1)
        again = solve_cox(data._replace(frequency=frequency), "breslow", lre_min=14)
        weight = (frequency * options["weights"])[:, None]
        change, covariance = jax.jit(first_order)(start.sensitivity, start.covariance, weight)
        moved = (again.coef - fit.coef) * start.scale
        assert np.linalg.norm(change[:, 0] - moved) < coef_error * np.linalg.norm(moved)
        exact = again.covariance * np.outer(start.scale, start.scale)
        left, before = (np.linalg.norm(c - exact) for c in (covariance[..., 0], start.covariance))
        assert left < covariance_error * before


@pytest.mark.parametrize(("most", "tolerance"), [(3, 1e-12), (30, 1e-3)])
def test_rough_efron_is_exact_up_to_three_tied_events(most, tolerance):
    rng = np.random.default_rng(most)
    time = np.repeat(np.arange(40), rng.integers(1, most + 1, 40))
    sets, risk = risk_sets(time, rng.random(len(time)) < 0.8), rng.lognormal(size=len(time))
    counts = tally(sets, rng.uniform(0.5, 2, len(time)), None, float)
    rough, exact = (
        jax.jit(residuals, static_argnums=4)(risk, sets, None, counts, ties)
        for ties in (ROUGH_EFRON, "efron")
    )
    assert np.median(np.abs(rough - exact)) <= tolerance
    assert_allclose(rough, exact, atol=1e3 * tolerance)


@pytest.mark.filterwarnings("ignore:.*replicates failed")
@pytest.mark.further
def test_replicates_that_start_from_the_slopes_equal_refits():
    rows = js.datasets.flchain().sample(4000, random_state=0)
    rare = np.isin(np.arange(4000), np.flatnonzero(rows["death"])[:3])
    rows = rows.assign(rare=rare, years=np.ceil(rows["futime"] / 365), w=1 + rows["age"] % 3)
    formula = "Surv(years, death) ~ age + np.log(kappa) + rare + strata(sex)"
    result = js.coxph(formula, rows, weights="w").bootstrap(24, seed=2)
    for b, estimates in result.estimates.iterrows():
        if (counts := result.counts(b))[rare].any():
            # On the rare level, Newton's default rule stops 5e-6 short of the maximum. A replicate
            # is at the maximum, or else it was handed to Newton's method and stopped there too.
            drawn, options = rows.assign(f=counts), {"weights": "w", "frequency": "f"}
            fits = [js.coxph(formula, drawn, lre_min=lre, **options) for lre in (9, 13)]
            assert min(abs(estimates - fit.coef).to_numpy().max() for fit in fits) < 1e-6
        else:
            assert estimates.isna().all()


@pytest.mark.parametrize("days", [1000, *further(3)])
def test_replicates_with_rough_steps_equal_refits(days):
    x, time, event, _ = brute_force.generate(1, n=1500, days=days)
    rows = pd.DataFrame(x, columns=list("abc")).assign(time=time, event=event)
    result = js.coxph("Surv(time, event) ~ .", rows).bootstrap(32)
    for b in range(0, 32, 4):
        drawn = rows.iloc[np.repeat(np.arange(len(rows)), result.counts(b))]
        assert_allclose(
            result.estimates.loc[b], js.coxph("Surv(time, event) ~ .", drawn).coef, atol=1e-6
        )
