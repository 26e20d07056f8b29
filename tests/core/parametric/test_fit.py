"""The compiled fit: its derivatives, its transformations and its statuses."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv import DataError
from jaxsurv.core.parametric.fit import fit_parametric
from jaxsurv.core.parametric.likelihood import parametric_log_likelihood
from jaxsurv.core.solvers.status import Status
from tests.support import assert_lowers_for_gpu


def sample(n=80, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(3, 2, (n, 2))
    failure = np.exp(x @ [0.3, -0.2] + 0.6 * np.log(rng.exponential(size=n)))
    censoring = rng.exponential(4, n)
    return x, np.minimum(failure, censoring), failure <= censoring


X, TIME, EVENT = sample()
ENTRY = TIME * (np.arange(80) % 3) / 4
INPUTS = (X, np.linspace(0.5, 2, 80), np.sin(np.arange(80)) / 5)


@jax.jit
def estimates(x, weights, offset):
    fit = fit_parametric(x, TIME, EVENT, entry=ENTRY, weights=weights, offset=offset, lre_min=13)
    return jnp.concatenate([fit.coef, fit.log_scale, fit.log_likelihood[None], fit.covariance[0]])


def test_the_fit_is_the_peak_of_the_likelihood_with_its_curvature():
    def total(p):
        location = p[0] + X @ p[1:3] + INPUTS[2]
        return INPUTS[1] @ parametric_log_likelihood(location, p[3], TIME, EVENT, entry=ENTRY)

    found = np.asarray(estimates(*INPUTS))
    at = jax.jit(lambda p: (total(p), jax.grad(total)(p), jax.hessian(total)(p)))(found[:4])
    assert_allclose(found[4], at[0])
    assert_allclose(at[1], 0, atol=1e-9)
    assert_allclose(found[5:], np.linalg.inv(-at[2])[0])


@pytest.mark.further
def test_derivatives_in_covariates_weights_and_offset_match_refitting():
    jacobians = jax.jit(jax.jacrev(estimates, (0, 1, 2)))(*INPUTS)
    for k, jacobian in enumerate(jacobians):
        change = np.random.default_rng(k).normal(size=INPUTS[k].shape)
        ahead, behind = (
            estimates(*INPUTS[:k], INPUTS[k] + step * change, *INPUTS[k + 1 :])
            for step in (1e-6, -1e-6)
        )
        slope = np.tensordot(jacobian, change, change.ndim)
        assert_allclose(slope, (ahead - behind) / 2e-6, rtol=1e-5, atol=1e-7)


def test_each_member_of_a_batch_has_its_own_status():
    x, event = np.stack([X] * 5), np.stack([EVENT] * 5)
    x[1, :, 1], x[2, :, 1], x[3, 0, 0], event[4] = 7.1, ~EVENT, np.nan, False
    fits = jax.jit(jax.vmap(lambda x, event: fit_parametric(x, TIME, event)))(x, event)
    statuses = ["CONVERGED", "CONVERGED", "INFINITE", "NOT_FINITE", "NO_EVENTS"]
    assert [Status(status).name for status in fits.status.tolist()] == statuses
    assert fits.aliased[1].tolist() == fits.infinite[2].tolist() == [False, False, True, False]
    assert np.isnan(fits.coef[1, 2]) and np.isnan(fits.coef[3:]).all() and fits.direction[2, 2] > 0


@pytest.mark.further
def test_float32_is_within_a_hundredth_of_a_standard_error():
    x, time, event = sample(100_000)
    wide = fit_parametric(x, time, event)
    narrow = fit_parametric(x.astype(np.float32), time, event)
    assert narrow.coef.dtype == np.float32 and narrow.status == Status.CONVERGED
    error = np.r_[narrow.coef, narrow.log_scale] - np.r_[wide.coef, wide.log_scale]
    assert np.all(np.abs(error) < 0.01 * np.sqrt(np.diag(wide.covariance)))


def test_lowers_for_gpu():
    assert_lowers_for_gpu(
        lambda x, t: fit_parametric(x, t, upper=2 * t, family="lognormal"), X, TIME
    )


def test_bad_arrays_are_named():
    with pytest.raises(DataError, match="`x` must have shape"):
        fit_parametric(X[1:], TIME, EVENT)
    with pytest.raises(DataError, match="`weights` must not be negative"):
        fit_parametric(X, TIME, EVENT, weights=-TIME)
