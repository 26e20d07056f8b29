"""The three tests against their closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv.core.solvers.constrained import likelihood_tests
from tests.support import assert_lowers_for_gpu


def equal_rates(counts):
    """Tests that the two rows of Poisson counts have one rate."""

    def log_likelihood(log_rate):
        return jnp.sum(counts * log_rate[:, None] - jnp.exp(log_rate)[:, None])

    return likelihood_tests(log_likelihood, jnp.zeros(2), [[1.0, -1.0]])


def test_two_poisson_rates_under_jit_and_vmap():
    counts = np.random.default_rng(0).poisson([[[3], [4]]], (5, 2, 40))
    tests = jax.jit(jax.vmap(equal_rates))(counts)
    a, b = counts.sum(axis=2).T
    assert not tests.status.any()
    assert_allclose(tests.score, (a - b) ** 2 / (a + b))
    assert_allclose(tests.wald, np.log(a / b) ** 2 / (1 / a + 1 / b))
    ratio = 2 * (a * np.log(2 * a / (a + b)) + b * np.log(2 * b / (a + b)))
    assert_allclose(tests.likelihood_ratio, ratio)
    assert_allclose(np.exp(tests.estimate), np.c_[a, b] / 40)
    assert_allclose(np.exp(tests.restricted), np.c_[a + b, a + b] / 80)
    assert_allclose(tests.covariance[0], np.diag([1 / a[0], 1 / b[0]]), atol=1e-12)
    assert_lowers_for_gpu(equal_rates, counts[0])


def test_a_contrast_must_fit_the_parameters():
    with pytest.raises(ValueError, match="must have shape"):
        likelihood_tests(jnp.sum, [0.0, 0.0], [1.0, 0.0])
    with pytest.raises(ValueError, match="linearly independent"):
        likelihood_tests(jnp.sum, [0.0, 0.0], [[1.0, 1.0], [2.0, 2.0]])
