import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv.core.cox.fit import cox_data, solve_cox
from jaxsurv.core.cox.likelihood import tally
from jaxsurv.core.cox.sensitivity import sensitivity
from jaxsurv.core.risk.sums import scale_risks
from tests import brute_force


def test_the_slopes_are_those_of_a_breslow_fit():
    x, time, event, options = brute_force.generate(0)
    data = cox_data(x, time, event, **options)

    def fitted(weights):
        fit = solve_cox(data._replace(weights=weights, frequency=None), "breslow", lre_min=14)
        return np.append(fit.coef, fit.information), fit

    weights = tally(data.sets, data.weights, data.frequency, float).weight
    fit, direction = fitted(weights)[1], np.random.default_rng(0).normal(size=len(x)) * weights
    scaling = scale_risks(x @ fit.coef, data.sets, weights != 0)
    counts = tally(data.sets, weights, None, float)
    slopes = jax.jit(sensitivity)(data, counts, scaling, fit.covariance).slopes
    ahead, behind = (fitted(weights + step * direction)[0] for step in (1e-5, -1e-5))
    assert_allclose(slopes @ direction, (ahead - behind) / 2e-5, rtol=1e-4, atol=1e-4)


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
