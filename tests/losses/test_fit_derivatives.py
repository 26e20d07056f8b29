"""A Cox fit inside a larger model."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv import core
from tests.brute_force import generate

X, TIME, EVENT, OPTIONS = generate(0, n=80)
INPUTS = {"x": X, "weights": OPTIONS["weights"] + 0.5, "offset": np.sin(np.arange(80.0))}


def refit(inputs):
    design = {name: OPTIONS[name] for name in ("entry", "strata")}
    fit = core.fit_cox(time=TIME, event=EVENT, lre_min=14.0, **design, **inputs)
    return fit.coef, fit.log_likelihood, fit.covariance


jacobian = jax.jit(jax.jacrev(refit))


@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.further
def test_the_derivative_of_a_fit_matches_refitting(name):
    step = 1e-4 * np.random.default_rng(1).normal(size=INPUTS[name].shape)
    above, below = (refit(INPUTS | {name: INPUTS[name] + sign * step}) for sign in (1, -1))
    for derivative, high, low in zip(jacobian(INPUTS), above, below, strict=True):
        change = np.tensordot(derivative[name], step, step.ndim)
        assert_allclose(change, (high - low) / 2, rtol=1e-5, atol=1e-11)
