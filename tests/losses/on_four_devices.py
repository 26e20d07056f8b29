"""Every loss and metric on a sharded batch, under strict dtype promotion. See test_sharded.py."""

import functools
import re

import jax
import numpy as np
import optax
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

from jaxsurv import core, losses, metrics
from jaxsurv.errors import DataError
from tests.support import further

N = 4 * 260  # each shard is long enough for the radix sort
rng = np.random.default_rng(0)
X, OUTPUT = rng.normal(size=(N, 3)), rng.normal(size=N)
BATCH = {
    "time": rng.integers(2, 7, N).astype(float),
    "event": rng.random(N) < 0.6,
    "status": rng.integers(0, 3, N),
    "entry": rng.integers(0, 2, N).astype(float),
    "strata": rng.integers(0, 2, N),
    "weights": rng.random(N) + 0.5,
    "mask": rng.random(N) < np.repeat([0.9, 0.5, 0.0, 1.0], N // 4),
    "upper": np.full(N, 7.0),
    "right_truncation": np.full(N, 8.0),
}
ALL, WINDOW = "entry strata weights mask", "time event entry upper right_truncation weights mask"


def case(function, columns, shape=lambda output: (output,), **options):
    def call(output, batch, **more):
        given = {name: batch[name] for name in columns.split()}
        return function(*shape(output), **given, **options, **more)

    return call


def periods(output):
    return (output[:, None] * np.linspace(0.5, 1, 8)[None],)


def causes(output):
    return (output[:, None, None] * np.linspace(0.5, 1, 16).reshape(1, 8, 2),)


def curves(output):
    return (jax.nn.sigmoid(output[:, None] * np.array([[1.0, 0.5]])),)


def with_spread(output):
    return output, 0.1


def predict(output, method, axis_name=None, **batch):
    baseline = losses.cox_baseline(output, **batch, method=method, axis_name=axis_name)
    return losses.cox_survival(np.array([0.0, 1.0]), baseline, [3.0, 4.0], strata=[0, 1])


def with_training(survival, time, event, **options):
    training = time + 1, event
    return metrics.brier_score(survival, time, event, [3, 4], training=training, **options)


CASES = {
    "cox": case(losses.cox, "time event"),
    "efron": case(losses.cox, f"time event {ALL}"),
    "breslow": case(losses.cox, "time event weights", ties="breslow", reduction="sum"),
    "discrete": case(losses.cox, "time event entry strata mask", ties="discrete"),
    "marginal": case(losses.cox, "time event entry strata mask", ties="marginal"),
    "fine_gray": case(losses.fine_gray, f"time status {ALL}"),
    "baseline": case(predict, f"time event {ALL}", method="efron"),
    "product_limit": case(predict, "time event strata", method="kalbfleisch-prentice"),
    "weibull": case(losses.weibull, "time event weights mask", with_spread),
    "exponential": case(losses.exponential, "time event", reduction="sum"),
    "lognormal": case(losses.lognormal, WINDOW, with_spread),
    "loglogistic": case(losses.loglogistic, "time event entry", with_spread),
    "discrete_time": case(losses.discrete_time, WINDOW, periods),
    "competing": case(losses.discrete_time_competing, "time status entry weights mask", causes),
    "concordance": case(metrics.concordance, "time event entry strata weights"),
    "uno": case(metrics.uno_concordance, "time event weights", horizon=5, cause=1),
    "auc": case(metrics.time_dependent_auc, "time event weights", horizons=[3, 4]),
    "brier": case(with_training, "time event weights", curves),
    "integrated": case(metrics.integrated_brier_score, "time event", curves, horizons=[3, 4]),
}


def cases(*default):
    return pytest.mark.parametrize(
        "name", [*default, *further(*(name for name in CASES if name not in default))]
    )


@pytest.fixture(autouse=True)
def strict_promotion():
    with jax.numpy_dtype_promotion("strict"):
        yield


def mesh(kind=AxisType.Explicit, **sizes):
    sizes = sizes or {"rows": 4}
    return jax.make_mesh(tuple(sizes.values()), tuple(sizes), axis_types=(kind,) * len(sizes))


def split(tree, over=None, axes="rows"):
    return jax.device_put(tree, NamedSharding(over or mesh(), P(axes)))


def mapped(function, out_specs, in_specs=None, **options):
    in_specs = P("rows") if in_specs is None else in_specs
    return jax.shard_map(function, mesh=mesh(), in_specs=in_specs, out_specs=out_specs, **options)


def stacked(tree):
    return jax.tree.map(lambda array: array.reshape(4, -1, *array.shape[1:]), tree)


def with_gradient(function):
    return jax.jit(jax.value_and_grad(lambda *args: function(*args).sum()))


@functools.cache
def on_one_device(name):
    return with_gradient(CASES[name])(OUTPUT, BATCH)


def assert_same(actual, expected):
    for a, b in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-12, equal_nan=False)


@pytest.mark.parametrize("name", ["cox", "weibull"])
def test_a_data_parallel_step_has_the_gradient_of_one_device(name):
    optimizer, coef = optax.sgd(1.0), np.array([0.3, -0.2, 0.1])  # Adam would hide a factor

    def loss(coef, x, batch, **options):
        # JAX 0.7 cannot differentiate `x @ coef` under explicit axes.
        return CASES[name]((x * coef[None]).sum(axis=1), batch, **options)

    def step(gradient, x, batch):
        @jax.jit
        def update(coef, x, batch):
            updates, _ = optimizer.update(gradient(coef, x, batch), optimizer.init(coef))
            return optax.apply_updates(coef, updates)

        return update(coef, x, batch)

    expected = step(jax.grad(loss), X, BATCH)
    assert np.abs(expected - coef).min() > 0.01
    whole, specs = functools.partial(loss, axis_name="rows"), (P(), P("rows"), P("rows"))
    inside, outside = mapped(jax.grad(whole), P(), specs), jax.grad(mapped(whole, P(), specs))
    with jax.set_mesh(mesh()):
        for gradient in (jax.grad(loss), inside, outside):
            assert_same(step(gradient, *split((X, BATCH))), expected)


@cases()
def test_a_sharded_batch_is_one_batch(name):
    assert_same(with_gradient(CASES[name])(*split((OUTPUT, BATCH))), on_one_device(name))


@cases("integrated")
def test_an_axis_name_gives_the_whole_batch(name):
    whole = mapped(functools.partial(CASES[name], axis_name="rows"), P())
    assert_same(with_gradient(whole)(*split((OUTPUT, BATCH))), on_one_device(name))


@cases("cox")
def test_each_shard_has_its_own_value(name):
    batch = BATCH | {"mask": np.arange(N) % 7 > 0}
    own = mapped(lambda *args: CASES[name](*args)[None], P("rows"))
    shards = [jax.tree.map(lambda a, k=k: a[k], stacked((OUTPUT, batch))) for k in range(4)]
    alone = with_gradient(CASES[name])
    values, gradients = zip(*(alone(*shard) for shard in shards), strict=True)
    expected = np.sum(values), np.concatenate(gradients)
    assert_same(with_gradient(own)(*split((OUTPUT, batch))), expected)


@cases("efron", "marginal", "fine_gray", "baseline", "lognormal", "competing", "uno", "brier")
def test_the_types_hold_in_a_shard_and_under_explicit_axes(name):
    own = mapped(lambda *args: CASES[name](*args)[None], P("rows"))
    arguments = split((OUTPUT, BATCH))
    whole = jax.eval_shape(CASES[name], *arguments)
    assert jax.eval_shape(own, *arguments).shape == (4, *whole.shape)


@cases("weibull")
def test_only_some_arguments_need_be_sharded(name):
    call, output, shard = CASES[name], split(OUTPUT), jax.tree.map(lambda a: a[: N // 4], BATCH)
    with jax.set_mesh(mesh()):
        gradient = jax.eval_shape(with_gradient(lambda output: call(output, BATCH)), output)[1]
    assert gradient.shape == (N,)
    shape = jax.eval_shape(functools.partial(call, OUTPUT), split(BATCH)).shape
    outputs_differ = mapped(lambda output: call(output, shard)[None], P("rows"))
    times_differ = mapped(lambda batch: call(OUTPUT[: N // 4], batch)[None], P("rows"))
    assert jax.eval_shape(outputs_differ, output).shape == (4, *shape)
    assert jax.eval_shape(times_differ, split(BATCH)).shape == (4, *shape)


@cases("cox", "weibull")
def test_events_and_masks_may_be_integers(name):
    batch = BATCH | {"event": BATCH["event"].astype(np.int8), "mask": BATCH["mask"].astype(int)}
    value, gradient = jax.eval_shape(with_gradient(CASES[name]), OUTPUT, batch)
    assert value.dtype == gradient.dtype == np.float64


@pytest.mark.further
@pytest.mark.parametrize("name", ["cox", "weibull", "integrated"])
class TestOtherWaysToSplit:
    @pytest.mark.parametrize("kind", [AxisType.Explicit, AxisType.Auto])
    def test_eagerly(self, name, kind):
        call, (output, batch) = CASES[name], split((OUTPUT, BATCH), mesh(kind))
        assert_same([call(output, batch), call(output, BATCH)], [call(OUTPUT, BATCH)] * 2)
        with jax.set_mesh(mesh(kind)):
            both = jax.value_and_grad(call)(output, batch)
        assert_same(both, on_one_device(name))

    def test_automatic_axes(self, name):
        arguments = split((OUTPUT, BATCH), mesh(AxisType.Auto))
        assert_same(with_gradient(CASES[name])(*arguments), on_one_device(name))

    @pytest.mark.parametrize("transform", [jax.vmap, jax.pmap])
    def test_a_mapped_axis(self, name, transform):
        whole = jax.value_and_grad(functools.partial(CASES[name], axis_name="rows"))
        values, gradients = transform(whole, axis_name="rows")(*stacked((OUTPUT, BATCH)))
        # Here JAX differentiates the sum of the four copies of the value, as it does for `psum`.
        assert_same((np.asarray(values)[3], np.ravel(gradients) / 4), on_one_device(name))

    @pytest.mark.parametrize("axes", [("a", "b"), ("a",)])
    def test_a_mesh_of_two_axes(self, name, axes):
        if axes == ("a",) and jax.__version_info__[:2] != (0, 10):
            pytest.skip("This JAX fails on automatic axes inside a shard_map over other axes.")
        grid, call = mesh(a=2, b=2), functools.partial(CASES[name], axis_name=axes)
        whole = jax.shard_map(call, mesh=grid, in_specs=P(axes), out_specs=P(), axis_names={*axes})
        with jax.set_mesh(grid):
            both = with_gradient(whole)(*split((OUTPUT, BATCH), grid, axes))
        assert_same(both, on_one_device(name))

    def test_a_sharded_stack_of_batches(self, name):
        stack = jax.tree.map(lambda array: np.stack([array] * 4), (OUTPUT, BATCH))
        values = jax.jit(jax.vmap(CASES[name]))(*split(stack))
        assert_same(values, np.full(4, on_one_device(name)[0]))


def test_a_loss_that_adds_over_rows_stays_sharded():
    arguments, each = split((OUTPUT, BATCH)), functools.partial(CASES["weibull"], reduction="none")
    program = with_gradient(CASES["weibull"]).lower(*arguments).compile().as_text()
    assert "all-reduce" in program and not re.search(rf"all-gather|\[{N}\]", program)
    rows = jax.jit(each)(*arguments)
    assert rows.sharding.spec == P("rows")
    named = mapped(functools.partial(each, axis_name="rows"), P("rows"))
    assert_same([rows, jax.jit(named)(*arguments)], [each(OUTPUT, BATCH)] * 2)


@pytest.mark.further
def test_curves_stay_sharded():
    def survival(output, batch, **options):
        columns = {name: batch[name] for name in ("time", "event", "strata")}
        baseline = losses.cox_baseline(output, **columns, **options)
        return losses.cox_survival(output, baseline, [3.0, 4.0], strata=batch["strata"])

    arguments, expected = split((OUTPUT, BATCH)), survival(OUTPUT, BATCH)
    named = mapped(functools.partial(survival, axis_name="rows"), P("rows"))
    for function in (survival, jax.jit(survival), jax.jit(named)):
        assert_same(actual := function(*arguments), expected)
        assert actual.sharding.shard_shape((N, 2)) == (N // 4, 2)


@pytest.mark.further
def test_prepared_risk_sets_are_those_of_the_whole_batch():
    sets = core.risk_sets(BATCH["time"], BATCH["event"])
    named = mapped(lambda output: losses.cox(output, sets, axis_name="rows"), P())
    assert_same(with_gradient(named)(split(OUTPUT)), on_one_device("cox"))
    sets = jax.jit(core.risk_sets)(*split((BATCH["time"], BATCH["event"])))
    assert_same(with_gradient(losses.cox)(split(OUTPUT), sets), on_one_device("cox"))


def test_concrete_inputs_are_still_checked():
    with pytest.raises(DataError, match="must be 0 or 1"):
        jax.jit(lambda output: losses.cox(output, BATCH["time"], BATCH["status"]))(split(OUTPUT))
    with pytest.raises(DataError, match="must be 0 or 1"):
        metrics.concordance(*split((OUTPUT, BATCH["time"], BATCH["status"])))
    whole_times = mapped(lambda output: CASES["cox"](output, BATCH, axis_name="rows"), P())
    with pytest.raises(DataError, match="one shard's rows; got 260 in `log_hazard`, 1040 in"):
        jax.eval_shape(whole_times, split(OUTPUT))
