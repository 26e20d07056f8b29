import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv.core.parametric.families import FAMILIES
from jaxsurv.core.parametric.outcomes import outcomes
from jaxsurv.core.parametric.refit import _sensitivity
from jaxsurv.core.parametric.regression import ParametricData, evaluate


@pytest.mark.parametrize("scales", [2, 0])
@pytest.mark.further_cases
def test_the_slopes_are_those_of_the_score_and_the_information(scales):
    rng, family = np.random.default_rng(0), FAMILIES["weibull"]
    x, weights = rng.normal(size=(50, 2)), rng.uniform(0.5, 2, 50)
    seen = outcomes(rng.exponential(size=50), rng.random(50) < 0.7, dtype=np.float64, log_time=True)
    options = {"strata": np.arange(50) % 2} if scales else {"log_scale": np.float64(0.2)}
    data, at = ParametricData(x, seen, weights, **options), rng.normal(0, 0.3, 2 + scales)
    effects = jax.jit(_sensitivity, static_argnums=2)(at, data, family)

    @jax.jit
    def sums(at, weights):
        _, score, information = evaluate(at, data._replace(weights=weights), family)
        return score, information[np.triu_indices(len(at))]

    other, step = rng.normal(size=50), 1e-6 * rng.normal(size=len(at))
    assert_allclose(effects.slopes @ other, np.hstack(sums(at, other)), 1e-5, 1e-4)
    change = sums(at + step, weights)[1] - sums(at - step, weights)[1]
    assert_allclose(effects.third @ step, change / 2, 1e-5, 1e-12)
