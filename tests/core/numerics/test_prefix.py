import contextlib

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxsurv import core
from jaxsurv.core.numerics.linalg import sum_and_gram
from jaxsurv.core.numerics.prefix import prefix_max, prefix_sum
from tests import brute_force
from tests.support import assert_lowers_for_gpu, gpu_branches


@pytest.fixture(scope="module", params=[contextlib.nullcontext, gpu_branches], ids=["cpu", "gpu"])
def platform(request):
    with request.param():
        yield


@pytest.mark.parametrize(("shape", "reverse"), [((1,), False), ((37,), True), ((37, 3), False)])
def test_sums_maxima_and_gradients_equal_a_loop(platform, shape, reverse):
    rng = np.random.default_rng(0)
    values, n = rng.normal(size=shape), shape[0]
    decay = rng.random(n) * (rng.random(n) < 0.8)
    matrix, largest = np.eye(n), values.copy()
    for i in range(n - 2, -1, -1) if reverse else range(1, n):
        before = i + 1 if reverse else i - 1
        matrix[i] += decay[i] * matrix[before]
        largest[i] = np.maximum(values[i], largest[before]) if decay[i] else values[i]
    sums, pull = jax.vjp(lambda values: prefix_sum(values, decay, reverse=reverse), values)
    assert_allclose(sums, matrix @ values)
    assert_allclose(pull(values)[0], matrix.T @ values)
    assert_array_equal(prefix_max(values, decay > 0, reverse=reverse), largest)


def test_a_long_float32_sum_keeps_its_digits(platform):
    values = np.full(2**17, 0.1, np.float32)
    assert_allclose(prefix_sum(values), np.cumsum(values, dtype=float), rtol=1e-6)


def test_blocked_sums_count_each_row_once(platform):
    rng = np.random.default_rng(0)
    x, (first, second) = rng.normal(size=(20_003, 20)), rng.normal(size=(2, 20_003))
    total, gram = jax.jit(sum_and_gram)(x, first, second)
    assert_allclose(total, first @ x)
    assert_allclose(gram, x.T * second @ x)


def test_a_whole_fit_is_right_on_each_platform(platform):
    x, time, event, options = brute_force.generate(0)
    fit = jax.jit(core.fit_cox)(x, time, event, **options)
    peak, *around = (
        brute_force.cox_log_likelihood(x @ coef, time, event, **options)
        for coef in np.asarray(fit.coef) + 1e-4 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    )
    assert_allclose(fit.log_likelihood, peak, rtol=1e-12)
    assert max(around) < peak


def test_the_gpu_check_notices_a_loop_over_rows():
    with pytest.raises(AssertionError):
        assert_lowers_for_gpu(lambda v: jax.lax.scan(lambda c, a: (c + a, c), 0.0, v), np.ones(99))
