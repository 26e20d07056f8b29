import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxsurv import DataError, core, coxph, losses
from jaxsurv.compat import enable_x64
from tests import brute_force
from tests.support import assert_lowers_for_gpu, counting

N = 80
loss_and_gradient = jax.jit(jax.value_and_grad(losses.cox), static_argnames=("ties", "reduction"))


def hard_batch(seed, spread=1.0):
    """Log hazards that float32 holds exactly, and every option; ties range from all to none."""
    _, time, event, options = brute_force.generate(seed, n=N, days=[0.5, 4, 12, 1e4][seed % 4])
    options["mask"] = options.pop("frequency") > 0
    rng = np.random.default_rng(seed)
    log_hazard = rng.uniform(-spread, spread, N).astype(np.float32).astype(float)
    return log_hazard, {"time": time, "event": event, **options}


def definition(log_hazard, time, event, mask=None, weights=None, **options):
    """The mean loss in float64, by a loop over the event times."""
    weights = (np.ones(N) if weights is None else weights) * (1 if mask is None else mask)
    total = brute_force.cox_log_likelihood(log_hazard, time, event, weights=weights, **options)
    return -total / (weights @ event)


def slope(function, point, direction, step=1e-5):
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)


def assert_right(log_hazard, batch, value, gradient, tolerance):
    exact = functools.partial(definition, **batch)
    assert_allclose(value, exact(log_hazard), tolerance)
    for direction in np.random.default_rng(0).normal(size=(2, N)):
        expected = slope(exact, log_hazard, direction)
        assert_allclose(direction @ np.asarray(gradient), expected, atol=max(tolerance, 1e-7))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("seed", range(8))
def test_loss_and_gradient_agree_with_the_definition_in_any_row_order(seed, ties):
    log_hazard, batch = hard_batch(seed, spread=[1, 30][seed // 4])
    value, gradient = loss_and_gradient(log_hazard, **batch, ties=ties)
    assert_right(log_hazard, batch | {"ties": ties}, value, gradient, 1e-9)

    order = np.random.default_rng(seed).permutation(N)
    shuffled = {name: values[order] for name, values in batch.items()}
    again = loss_and_gradient(log_hazard[order], **shuffled, ties=ties)
    assert_allclose(again[0], value, 1e-13)
    assert_allclose(again[1], np.asarray(gradient)[order], atol=1e-14)


@pytest.mark.parametrize("options", [(), ("entry", "strata", "weights", "mask")])
@pytest.mark.parametrize("seed", range(8))
def test_log_hazards_spread_over_400_in_float32(seed, options):
    log_hazard, batch = hard_batch(seed, spread=200)
    if seed >= 4:  # The largest risks leave first, which defeats one global maximum.
        log_hazard[np.argsort(-batch["time"])] = np.sort(log_hazard)
    batch = {name: batch[name] for name in ("time", "event", *options)}
    with enable_x64(False):
        value, gradient = loss_and_gradient(log_hazard, **batch)
    assert value.dtype == gradient.dtype == np.float32
    assert_right(log_hazard, batch, value, gradient, 1e-5)


@pytest.mark.parametrize("empty", ["event", "mask", "weights"])
def test_a_batch_with_nothing_to_learn_from_gives_zero(empty):
    log_hazard, batch = hard_batch(1, spread=200)
    batch[empty] = np.zeros_like(batch[empty])
    value, gradient = loss_and_gradient(log_hazard, **batch, ties="efron")
    assert value == 0
    assert_array_equal(gradient, 0)


@pytest.mark.parametrize("event", [True, False])
def test_one_row_gives_zero(event):
    value, gradient = loss_and_gradient(np.array([3.0]), np.array([1.0]), np.array([event]))
    assert value == 0
    assert_array_equal(gradient, [0])


@pytest.mark.parametrize("filler", [np.nan, np.inf, -np.inf])
def test_masked_rows_may_hold_anything(filler):
    log_hazard, batch = hard_batch(2)
    mask = batch.pop("mask")
    spoilt = {name: np.where(mask, values, filler) for name, values in batch.items()}
    value, gradient = loss_and_gradient(np.where(mask, log_hazard, filler), **spoilt, mask=mask)
    assert_right(log_hazard, batch | {"mask": mask}, value, gradient, 1e-9)
    assert_array_equal(np.asarray(gradient)[~mask], 0)
    assert_allclose(losses.cox(np.where(mask, log_hazard, filler), **spoilt, mask=mask), value)


@pytest.mark.parametrize("name", ["log_hazard", "time", "event", "entry", "strata", "weights"])
def test_a_nan_in_a_row_that_counts_gives_nan(name):
    log_hazard, batch = hard_batch(3)
    mask = batch.pop("mask")
    arrays = {key: 1.0 * values for key, values in (batch | {"log_hazard": log_hazard}).items()}
    # This row is censored before any event, so that its numbers enter no sum.
    row = np.argmax(mask & (batch["weights"] > 0))
    arrays["time"][row], arrays["event"][row], arrays["entry"][row] = 0.5, 0, 0
    arrays[name][row] = np.nan
    assert np.isnan(loss_and_gradient(arrays.pop("log_hazard"), **arrays, mask=mask)[0])


def test_exact_ties_respect_the_mask():
    # Two of three rows fail together: the chance of that pair is 1 * 2 / (1 * 2 + 1 * 3 + 2 * 3).
    batch = {"time": [1, 1, 2, np.nan], "event": [1, 1, 0, 1], "mask": [1, 1, 1, 0]}
    value = losses.cox(np.log([1, 2, 3, np.nan]), **batch, ties="discrete")
    assert_allclose(value, -np.log(2 / 11) / 2)
    assert np.isnan(losses.cox(np.log([1, 2, np.nan, 1]), **batch, ties="discrete"))


def test_a_column_of_outputs_is_accepted():
    log_hazard, batch = hard_batch(1)
    assert losses.cox(log_hazard[:, None], **batch) == losses.cox(log_hazard, **batch)


@pytest.mark.parametrize("shape", [(), (1,), (1, N), (N, 2), (N, N), (N, 1, 1), (N + 1,)])
@pytest.mark.parametrize("name", ["log_hazard", "event", "entry", "strata", "weights", "mask"])
def test_no_other_shape_is_broadcast(name, shape):
    log_hazard, batch = hard_batch(1)
    with pytest.raises(DataError, match=f"`{name}` must have shape"):
        losses.cox(**batch | {"log_hazard": log_hazard, name: np.ones(shape)})


def test_bfloat16_outputs_are_summed_in_float32():
    log_hazard, batch = hard_batch(2, spread=5)
    narrow = log_hazard.astype(jnp.bfloat16)
    with enable_x64(False):
        value, gradient = loss_and_gradient(narrow, batch["time"], batch["event"])
    assert (value.dtype, gradient.dtype) == (np.float32, jnp.bfloat16)
    assert_allclose(value, definition(narrow.astype(float), batch["time"], batch["event"]), 1e-6)


@pytest.mark.parametrize("stretch", [lambda t: 2**40 + t.astype(np.int64), lambda t: 1 + t / 1e12])
def test_distinct_concrete_times_stay_distinct_without_64_bit_mode(stretch):
    log_hazard, batch = hard_batch(2)
    time, event, mask = batch["time"], batch["event"], batch["mask"]
    with enable_x64(False):
        eager = losses.cox(log_hazard, stretch(time), event, mask=mask)
        partly_traced = jax.jit(
            lambda mask: losses.cox(log_hazard, stretch(time), event, mask=mask)
        )
        values = [eager, partly_traced(mask)]
    assert_allclose(values, definition(log_hazard, time, event, mask), 1e-6)


def test_prepared_risk_sets_skip_the_sort():
    log_hazard, batch = hard_batch(2)
    rows = {name: batch.pop(name) for name in ("weights", "mask")}
    sets, expected = core.risk_sets(**batch), definition(log_hazard, **batch, **rows)
    assert_allclose(losses.cox(log_hazard, sets, **rows), expected, 1e-9)
    total = expected * np.sum(rows["weights"] * rows["mask"] * batch["event"])
    assert_allclose(losses.cox(log_hazard, sets, **rows, reduction="sum"), total, 1e-9)
    assert "stable_order" in str(jax.make_jaxpr(losses.cox)(log_hazard, **batch))
    assert "stable_order" not in str(jax.make_jaxpr(losses.cox)(log_hazard, sets))


def test_forward_mode_and_second_derivatives():
    log_hazard, batch = hard_batch(2)
    weights = batch.pop("weights") + 0.5
    direction = np.random.default_rng(0).normal(size=(2, N))

    @jax.jit
    def derivatives(point, batch):
        def loss(point):
            return losses.cox(point[0], weights=point[1], **batch)

        def forward(point):
            return jax.jvp(loss, (point,), (direction,))[1]

        return jax.value_and_grad(forward)(point), jax.jvp(jax.grad(loss), (point,), (direction,))

    point = np.stack([log_hazard, weights])
    (forward, reverse_over_forward), (gradient, curvature) = derivatives(point, batch)
    expected = slope(lambda p: definition(p[0], weights=p[1], **batch), point, direction)
    assert_allclose([forward, np.vdot(gradient, direction)], expected, 1e-7)
    expected = slope(lambda p: np.asarray(derivatives(p, batch)[1][0]), point, direction)
    assert_allclose([curvature, reverse_over_forward], [expected, expected], atol=1e-9)


def test_vmap_and_scan_over_batches():
    batches = [hard_batch(seed) for seed in range(4)]
    batches = [(log_hazard, batch["time"], batch["event"]) for log_hazard, batch in batches]

    @jax.jit
    def both(*stacked):
        scanned = jax.lax.scan(lambda _, batch: (None, losses.cox(*batch)), None, stacked)[1]
        return scanned, jax.vmap(losses.cox)(*stacked)

    expected = [definition(*batch) for batch in batches]
    assert_allclose(both(*map(np.stack, zip(*batches, strict=True))), [expected] * 2, 1e-9)


@pytest.fixture
def compilations():
    with counting() as counted:
        yield counted.compiled


@pytest.mark.parametrize("wrap", [jax.jit, lambda function: function], ids=["jit", "eager"])
def test_nothing_recompiles_between_batches(wrap, compilations):
    step = wrap(jax.grad(lambda x, time, event, mask: losses.cox(x, time, event, mask=mask)))
    rng, counts, n = np.random.default_rng(0), [], 2048
    for share, days in [(0.7, 1e9), (0, 10), (1, 1e9), (0.2, 1e9), (1, 1e-9), (0.5, 100)]:
        time = np.ceil(days * rng.random(n))
        step(rng.normal(size=n), time, rng.random(n) < share, rng.random(n) < 0.3 + share)
        counts.append(len(compilations))
    assert counts[0] == 1 if wrap is jax.jit else counts[0] > 0
    assert counts[-1] == counts[0]


def test_optax_reaches_the_coefficients_of_coxph():
    x, time, event, _ = brute_force.generate(0, n=N)
    frame = pd.DataFrame(x).add_prefix("x").assign(time=time, event=event)
    sets, optimizer = core.risk_sets(time, event), optax.adam(0.05)

    def step(carry, _):
        coef, state = carry
        updates, state = optimizer.update(jax.grad(lambda b: losses.cox(x @ b, sets))(coef), state)
        return (optax.apply_updates(coef, updates), state), None

    coef = jax.lax.scan(step, (np.zeros(3), optimizer.init(np.zeros(3))), length=400)[0][0]
    assert_allclose(coef, coxph("Surv(time, event) ~ .", frame).coef, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ties": "exact"}, "'discrete'"),
        ({"reduction": "none"}, "reduction must be one of 'mean', 'sum'"),
        ({"event": None}, "`event` is needed"),
        ({"event": np.full(N, 2)}, "status == 2"),
        ({"weights": -np.ones(N)}, "`weights` must not be negative"),
        ({"mask": np.full(N, 0.5)}, "`mask` must be True or False"),
        ({"entry": np.full(N, 1e9)}, "`entry` must come before"),
        ({"time": core.risk_sets(np.arange(N), np.ones(N))}, "to `core.risk_sets`"),
    ],
)
def test_bad_input_is_named(change, message):
    log_hazard, batch = hard_batch(1)
    with pytest.raises(ValueError, match=message):
        losses.cox(log_hazard, **batch | change)


def test_lowers_for_gpu():
    log_hazard, batch = hard_batch(3)
    assert_lowers_for_gpu(jax.grad(lambda x, batch: losses.cox(x, **batch)), log_hazard, batch)
