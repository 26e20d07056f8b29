import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxsurv import simulate
from tests.support import assert_lowers_for_gpu

KEY = jax.random.key(0)
LOG_HAZARD = np.random.default_rng(0).normal(size=20_000)
draw = jax.jit(simulate.cox_times)


def steps(t):
    return 0.5 * np.minimum(t, 1) + 2 * np.maximum(t - 2, 0)


@pytest.mark.parametrize(
    ("baseline", "cumulative_hazard"),
    [
        (None, lambda t: t),
        (simulate.weibull(2.5, 3.0), lambda t: (t / 3) ** 2.5),
        (simulate.gompertz(0.1, 0.7), lambda t: np.expm1(0.7 * t) / 7),
        (simulate.gompertz(0.1, 0.0), lambda t: t / 10),
        (simulate.piecewise_exponential([1, 2], [0.5, 0, 2]), steps),
    ],
)
def test_times_follow_the_closed_form(baseline, cumulative_hazard):
    time = np.asarray(draw(KEY, LOG_HAZARD, baseline))
    assert stats.kstest(cumulative_hazard(time) * np.exp(LOG_HAZARD), "expon").pvalue > 0.01
    if baseline is not None:
        numeric = draw(KEY, LOG_HAZARD, baseline.cumulative_hazard)
        np.testing.assert_allclose(numeric, time, rtol=1e-12)


@pytest.mark.parametrize(("dtype", "spread", "rtol"), [("f8", 60, 1e-13), ("f4", 10, 1e-5)])
def test_numerical_inverse_is_exact_at_any_scale(dtype, spread, rtol):
    log_hazard = (spread * LOG_HAZARD).astype(dtype)
    time = simulate.cox_times(KEY, log_hazard, lambda t: t * t)
    assert time.dtype == dtype
    np.testing.assert_allclose(time, np.sqrt(draw(KEY, log_hazard)), rtol=rtol)


def test_a_step_baseline_gives_geometric_whole_times():
    time = np.asarray(simulate.cox_times(KEY, 0 * LOG_HAZARD, lambda t: np.log(2) * jnp.floor(t)))
    assert np.all(time % 1 == 0)
    np.testing.assert_allclose(np.bincount(time.astype(int))[:4] / 2e4, [0, 0.5, 0.25, 0.125], 0.04)


@pytest.mark.parametrize(
    "baseline", [simulate.gompertz(1.0, -0.5), simulate.piecewise_exponential([1, 2], [1, 1, 0])]
)
def test_a_bounded_cumulative_hazard_cures_a_share(baseline):
    time = np.asarray(draw(KEY, 0 * LOG_HAZARD, baseline))
    assert np.isinf(time).mean() == pytest.approx(np.exp(-2), abs=0.008)
    np.testing.assert_allclose(draw(KEY, 0 * LOG_HAZARD, baseline.cumulative_hazard), time, 1e-9)


def test_nan_is_not_turned_into_a_time():
    assert np.isnan(simulate.cox_times(KEY, LOG_HAZARD * np.nan, jnp.log1p)).all()
    assert np.isnan(simulate.cox_times(KEY, LOG_HAZARD, lambda t: t * np.nan)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.weibull(0), "`shape` must be positive"),
        (lambda: simulate.gompertz(-1, 1), "`rate` must be positive"),
        (lambda: simulate.piecewise_exponential([1], [1]), "one longer"),
        (lambda: simulate.piecewise_exponential([2, 1], [1, 1, 1]), "ascending"),
        (lambda: simulate.piecewise_exponential([1], [1, -1]), "negative"),
        (lambda: simulate.cox_times(KEY, LOG_HAZARD, "weibull"), "cumulative hazard function"),
    ],
)
def test_bad_baselines_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_lowers_for_gpu():
    assert_lowers_for_gpu(lambda key, eta: simulate.cox_times(key, eta, jnp.log1p), KEY, LOG_HAZARD)
