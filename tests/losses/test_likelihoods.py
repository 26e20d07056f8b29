"""The parametric and discrete-time losses, which share their censoring and truncation."""

import functools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from jaxsurv import DataError, losses
from jaxsurv.compat import enable_x64
from tests.support import assert_lowers_for_gpu

N, PERIODS = 70, 8
DISTRIBUTIONS = {
    "weibull": lambda a, b: stats.weibull_min(np.exp(b), scale=np.exp(a)),
    "exponential": lambda a, b: stats.expon(scale=np.exp(a)),
    "lognormal": lambda a, b: stats.lognorm(np.exp(b), scale=np.exp(a)),
    "loglogistic": lambda a, b: stats.fisk(np.exp(b), scale=np.exp(a)),
}
NAMES = [*DISTRIBUTIONS, "discrete_time"]
every_loss = pytest.mark.parametrize("name", NAMES)


def loss(name, outputs, batch, **options):
    """The loss of a network's outputs (n, PERIODS), of which a family takes columns (n, 1)."""
    heads = {"discrete_time": [outputs], "exponential": [outputs[:, :1]]}
    heads = heads.get(name, [outputs[:, :1], outputs[:, 1:2] / 4])
    return getattr(losses, name)(*heads, **batch, **options)


loss_and_gradient = jax.jit(jax.value_and_grad(loss, argnums=1), static_argnums=0)


def mixed_batch(seed):
    """Events, and right, left and interval censoring, under both kinds of truncation."""
    rng = np.random.default_rng(seed)
    kind, time = rng.integers(0, 4, N), rng.integers(1, 6, N).astype(float)
    upper = np.choose(kind, [np.inf, np.inf, time, time + rng.integers(1, 3, N)])
    batch = {
        "time": time * (kind != 2),
        "event": 1.0 * (kind == 0),
        "upper": upper,
        "entry": np.floor(time * rng.random(N)) * (rng.random(N) < 0.5),
        "right_truncation": rng.choice([7, 8, np.inf], N),
        "weights": rng.uniform(0.5, 2, N),
        "mask": rng.random(N) < 0.8,
    }
    return rng.normal(1, 0.5, (N, PERIODS)), batch


def definition(name, outputs, time, event, upper=np.inf, entry=0, right_truncation=np.inf):
    """Each row's loss, from SciPy's distributions or a table of survival."""
    if name == "discrete_time":
        table = np.cumprod(np.c_[np.ones(N), special.expit(-outputs), np.zeros(N)], axis=1)

        def survival(t):
            return table[np.arange(N), np.minimum(t + np.zeros(N), PERIODS + 1).astype(int)]

        density = survival(time - 1) - survival(time)
    else:
        distribution = DISTRIBUTIONS[name](outputs[:, 0], outputs[:, 1] / 4)
        survival, density = distribution.sf, distribution.pdf(np.maximum(time, 1))
    with np.errstate(divide="ignore"):
        window = survival(np.maximum(time, entry)) - survival(np.minimum(upper, right_truncation))
        seen = survival(entry) - survival(right_truncation)
    return -np.log(np.where(event, density, window) / seen)


def mean_definition(name, outputs, batch):
    ends = {key: values for key, values in batch.items() if key not in ("weights", "mask")}
    return np.average(definition(name, outputs, **ends), weights=batch["weights"] * batch["mask"])


@every_loss
@pytest.mark.parametrize("filler", [0, np.nan, np.inf])
def test_loss_and_gradient_agree_with_the_definition_whatever_is_masked(name, filler):
    outputs, batch = mixed_batch(seed=len(str(filler)) + NAMES.index(name))
    mask = batch["mask"]
    spoilt = {key: np.where(mask, values, filler) for key, values in batch.items()} | {"mask": mask}
    value, gradient = loss_and_gradient(name, np.where(mask[:, None], outputs, filler), spoilt)
    assert_allclose(value, mean_definition(name, outputs, batch), 1e-9)
    step = 1e-5 * np.random.default_rng(0).normal(size=outputs.shape)
    above, below = (mean_definition(name, outputs + sign * step, batch) for sign in (1, -1))
    assert_allclose(np.vdot(gradient, step), (above - below) / 2, 1e-6)
    assert_array_equal(np.asarray(gradient)[~mask], 0)


@every_loss
def test_an_all_masked_batch_gives_zero(name):
    outputs, batch = mixed_batch(0)
    value, gradient = loss_and_gradient(name, np.nan * outputs, batch | {"mask": np.zeros(N, bool)})
    assert value == 0
    assert_array_equal(gradient, 0)


@every_loss
def test_a_nan_or_a_bad_traced_value_in_a_row_that_counts_gives_nan(name):
    outputs, batch = mixed_batch(0)
    batch["mask"][:] = True
    for row in range(8):
        for key in batch.keys() - {"mask"}:
            # An event needs no upper end, so that may be missing.
            for bad in [] if key == "upper" and batch["event"][row] else [np.nan, -1]:
                spoilt = batch | {key: np.where(np.arange(N) == row, bad, batch[key])}
                assert np.isnan(loss_and_gradient(name, outputs, spoilt)[0]), (row, key, bad)
        spoilt = np.where(np.arange(N)[:, None] == row, np.nan, outputs)
        assert np.isnan(loss_and_gradient(name, spoilt, batch)[0])


@every_loss
def test_concrete_right_censored_rows_and_the_reductions(name):
    outputs, batch = mixed_batch(1)
    rows, weights = {key: batch[key] for key in ("time", "event")}, batch["weights"]
    expected = weights * definition(name, outputs, **rows)
    assert_allclose(loss(name, outputs, rows, weights=weights, reduction="none"), expected, 1e-9)
    assert_allclose(loss(name, outputs, rows, weights=weights, reduction="sum"), expected.sum())


@pytest.mark.parametrize("name", ["weibull", "lognormal", "discrete_time"])
@pytest.mark.further_cases
def test_outputs_spread_over_400_stay_finite_in_float32(name):
    outputs, batch = mixed_batch(2)
    outputs[:, 0] = np.linspace(-200, 200, N)
    with enable_x64(False):
        value, gradient = loss_and_gradient(name, outputs.astype(jnp.bfloat16), batch)
    assert value.dtype == np.float32
    assert np.isfinite(value)
    assert np.isfinite(np.asarray(gradient, np.float32)).all()


def test_extreme_logits_are_right_in_float32():
    _, batch = mixed_batch(3)
    ends = {key: batch[key] for key in ("time", "event", "upper", "entry", "right_truncation")}
    logits = np.random.default_rng(0).integers(-200, 200, (N, PERIODS)).astype(np.float32)
    logits[:20] = -np.abs(logits[:20])

    def exact(logits, time, event, upper, entry, limit):
        def survival(t):
            return (
                0
                if t == np.inf
                else mpmath.fprod(1 / (1 + mpmath.exp(x)) for x in logits[: int(t)])
            )

        start, end = (time - 1, time) if event else (max(time, entry), min(upper, limit))
        return -mpmath.log((survival(start) - survival(end)) / (survival(entry) - survival(limit)))

    with mpmath.workdps(150):
        expected = [float(exact(*row)) for row in zip(logits.tolist(), *ends.values(), strict=True)]
    with enable_x64(False):
        values = losses.discrete_time(logits, **ends, reduction="none")
    assert_allclose(values, expected, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("name", ["weibull", "discrete_time"])
def test_second_derivatives_under_vmap_and_scan(name):
    outputs, batch = mixed_batch(4)
    step = 1e-5 * np.random.default_rng(0).normal(size=outputs.shape)

    def curvature(_, batch):
        gradient = jax.grad(functools.partial(loss, name, batch=batch))
        return None, jax.jvp(gradient, (outputs,), (step,))[1]

    nested = jax.jit(jax.vmap(lambda batches: jax.lax.scan(curvature, None, batches)[1]))
    value = nested(jax.tree.map(lambda values: values[None, None], batch))[0, 0]
    above, below = (loss_and_gradient(name, outputs + sign * step, batch)[1] for sign in (1, -1))
    assert_allclose(value, (above - below) / 2, atol=1e-13)


def test_one_shape_may_serve_every_row():
    outputs, batch = mixed_batch(1)
    outputs[:, 1] = 2.0
    rows = {key: batch[key] for key in ("time", "event")}
    expected = definition("weibull", outputs, **rows).mean()
    assert_allclose(losses.weibull(outputs[:, 0], 0.5, **rows), expected)
    for shape in [(1,), (N, 2), (1, N)]:
        with pytest.raises(DataError, match="`log_shape` must have shape"):
            losses.weibull(outputs[:, 0], np.zeros(shape), **rows)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"logits": np.zeros(2)}, r"`logits` must have shape \(2, periods\)"),
        ({"time": [0, 1]}, "numbered from 1"),
        ({"time": [1.5, 1]}, "`time` must count whole periods, from 0 to 3, in rows 0"),
        ({"time": [1, 4]}, "`time` must count whole periods, from 0 to 3, in rows 1"),
        ({"event": [1, 2]}, "status == 2"),
        ({"event": None}, "Give `event`"),
        ({"upper": [3, 1]}, "`upper` must not come before"),
        ({"entry": [2, 0]}, "after `entry`"),
        ({"right_truncation": [1, 3]}, "`right_truncation`"),
        ({"reduction": "max"}, "reduction must be one of"),
    ],
)
def test_bad_discrete_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        losses.discrete_time(
            **{"logits": np.zeros((2, 3)), "time": [2, 2], "event": [1, 0]} | change
        )


@pytest.mark.parametrize("name", ["lognormal", "discrete_time"])
def test_lowers_for_gpu(name):
    assert_lowers_for_gpu(jax.grad(functools.partial(loss, name)), *mixed_batch(0))
