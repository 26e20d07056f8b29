import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv import DataError, core
from jaxsurv.compat import enable_x64
from jaxsurv.core.cox.efron import efron_correction
from jaxsurv.core.cox.likelihood import CoxData, evaluate
from tests import brute_force
from tests.support import assert_lowers_for_gpu


def log_likelihood(log_hazard, time, event, *, entry=None, strata=None, **options):
    sets = core.risk_sets(time, event, entry=entry, strata=strata)
    return core.cox_log_likelihood(log_hazard, sets, **options)


traced = jax.jit(log_likelihood, static_argnames="ties")


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(
    "used", [(), ("strata", "frequency"), ("entry", "strata", "weights", "frequency")]
)
def test_agrees_with_the_definition(ties, used):
    for seed in range(12):
        x, time, event, options = brute_force.generate(seed, days=[1, 12, 1000][seed % 3])
        options = {name: options[name] for name in used} | {"ties": ties}
        log_hazard = x[:, 0] * [1, 400][seed % 2]
        expected = brute_force.cox_log_likelihood(log_hazard, time, event, **options)
        assert_allclose(log_likelihood(log_hazard, time, event, **options), expected, rtol=1e-11)
        if ties == "efron":
            assert_allclose(traced(log_hazard, time, event, **options), expected, rtol=1e-11)


def test_large_rows_that_enter_late_do_not_swamp_small_ones():
    entry, time = [0, 0, 0, 10, 10], [9, 11, 14, 12, 13]
    value = log_likelihood([1.0, 2, 0, 50, 51], time, [1, 0, 0, 1, 0], entry=entry)
    assert_allclose(value, -2.720867652, atol=1e-9)


def test_matched_pairs_with_widely_different_risks_are_exact():
    rng = np.random.default_rng(0)
    within, between = rng.normal(size=(5000, 2)), 1000 * rng.normal(size=(5000, 1))
    pair, event = np.repeat(np.arange(5000), 2), np.tile([True, False], 5000)
    value = log_likelihood((within + between).ravel(), np.ones(10000), event, strata=pair)
    assert_allclose(value, -np.logaddexp(0, within[:, 1] - within[:, 0]).sum(), rtol=1e-12)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 2e-6)])
def test_efron_correction_equals_the_sum(dtype, tolerance):
    count, share = np.meshgrid([*range(1, 20), 300, 100_000], [0, 1e-30, 1e-7, 1e-3, 0.5, 0.99, 1])
    expected = np.vectorize(lambda q, d: np.log1p(-q * np.arange(d) / d).mean())(share, count)
    actual = jax.jit(efron_correction)(share.astype(dtype), count.astype(dtype))
    assert actual.dtype == dtype
    assert_allclose(actual, expected, atol=tolerance)


@pytest.mark.parametrize(("ties", "late"), [("efron", True), ("efron", False), ("breslow", False)])
@pytest.mark.further_cases
def test_score_and_information_equal_autodiff_of_the_whole(ties, late):
    x, time, event, options = brute_force.generate(0, days=2)
    entry, strata = options.pop("entry"), options.pop("strata")
    sets = core.risk_sets(time, event, entry=entry if late else None, strata=strata)
    coef = np.array([0.5, -1.0, 0.2])

    def whole(coef):
        return core.cox_log_likelihood(x @ coef, sets, ties=ties, **options)

    expected = jax.jit(lambda b: (whole(b), jax.grad(whole)(b), -jax.hessian(whole)(b)))(coef)
    actual = jax.jit(evaluate, static_argnums=2)(coef, CoxData(x, sets, **options), ties)
    for ours, theirs in zip(actual, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-9)
    differences = [(whole(coef + h) - whole(coef - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    assert_allclose(actual.score, differences, rtol=1e-6)


def test_close_times_stay_distinct_without_64_bit_mode():
    time, event = 1_700_000_000 + np.arange(3), np.ones(3, bool)
    with enable_x64(False):
        for times in (time, time.astype(float), time * 1000):
            options = {"time": times, "ties": "breslow"}
            assert_allclose(log_likelihood(jnp.zeros(3), event=event, **options), -np.log(6), 1e-6)
            only_event_traced = jax.jit(
                lambda e, o=options: log_likelihood(jnp.zeros(3), event=e, **o)
            )
            assert_allclose(only_event_traced(event), -np.log(6), 1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"event": [1, 2, 2]}, "status == 2.*rows 1, 2"),
        ({"entry": [0, 2, 0]}, "`entry` must come before `time`, in rows 1"),
        ({"strata": [0, 0.5, 1]}, "`strata` must be whole"),
        ({"weights": [1, 1]}, r"`weights` must have shape \(3,\)"),
    ],
)
def test_bad_concrete_input_is_named(change, message):
    with pytest.raises(DataError, match=message):
        log_likelihood(np.zeros(3), **{"time": [1, 2, 3], "event": [1, 0, 1]} | change)


def test_bad_traced_input_gives_nan():
    good = np.zeros(3), np.array([1.0, 2, 3]), np.array([0.0, 1, 1])
    assert np.isfinite(traced(*good))
    for position, value in [(0, np.nan), (1, np.nan), (2, np.nan), (2, 2)]:
        bad = [array.copy() for array in good]
        bad[position][0] = value
        assert np.isnan(traced(*bad))


def test_exact_ties_name_both_meanings():
    with pytest.raises(ValueError, match=r"discrete.*marginal"):
        log_likelihood([0.0], [1], [1], ties="exact")


def test_lowers_for_gpu():
    x, time, event, options = brute_force.generate(0)
    gradient = jax.grad(
        lambda eta, time, event, options: log_likelihood(eta, time, event, **options)
    )
    assert_lowers_for_gpu(gradient, x[:, 0], time, event, options)
