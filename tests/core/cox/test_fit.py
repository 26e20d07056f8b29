import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxsurv import DataError, core
from jaxsurv.compat import enable_x64
from jaxsurv.core import Status
from tests import brute_force
from tests.support import assert_lowers_for_gpu, reference

R = reference("coxph")
DATA = {name: np.array(values, float) for name, values in R["data"].items()}
X = np.column_stack([DATA[name] for name in "abc"])
N = len(X)


def fit(x=X, time=DATA["time"], event=DATA["event"], **options):
    """Options that are not given get neutral values, so that the tests share compilations."""
    neutral = {"weights": np.ones(N), "frequency": np.ones(N), "offset": np.zeros(N)}
    return jax.device_get(
        core.fit_cox(x, time, event, **neutral | {"strata": np.zeros(N)} | options)
    )


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.further_cases
def test_every_combination_of_options_agrees_with_r(ties):
    cases = [case for case in R["fits"] if case["ties"] == ties]
    assert len(cases) == 32
    for case in cases:
        ours = fit(ties=ties, **{name: DATA[name] for name in case["used"]})
        assert ours.status == Status.CONVERGED
        assert_allclose(ours.coef, case["coef"], rtol=1e-6)
        assert_allclose(np.diag(ours.covariance) ** 0.5, case["se"], rtol=1e-6)
        assert_allclose([ours.null_log_likelihood, ours.log_likelihood], case["log_likelihood"])
        assert_allclose(ours.coef @ ours.information @ ours.coef, case["wald"], rtol=1e-6)
        assert_allclose(ours.score_statistic, case["score"], rtol=1e-6)


def test_each_newton_step_is_r_s():
    for steps, case in enumerate(R["steps"]):
        ours = fit(init=np.array([0.2, -0.1, 0.01]), max_iterations=steps)
        assert (ours.iterations, ours.status) == (steps, Status.MAX_ITERATIONS)
        assert_allclose(ours.coef, case["coef"], rtol=1e-9)
        assert_allclose(ours.log_likelihood, case["log_likelihood"][1])


@pytest.mark.parametrize("start", [5.0, -30.0])
def test_halving_recovers_from_a_wild_start(start):
    ours = fit(init=np.array([start, start, 0]), max_iterations=100)
    assert ours.status == Status.CONVERGED
    assert_allclose(ours.coef, R["fits"][0]["coef"], rtol=1e-6)


def test_order_scale_and_origin_change_nothing():
    options = {name: DATA[name] for name in ("entry", "strata", "weights", "frequency", "offset")}
    expected = fit(**options).coef
    order = np.random.default_rng(0).permutation(N)
    shuffled = {name: DATA[name][order] for name in (*options, "time", "event")}
    assert_allclose(fit(X[order], **shuffled).coef, expected, rtol=1e-10)
    scale = np.array([1e-9, 1e9, 1])
    assert_allclose(fit(X * scale + [0, 0, 1e9], **options).coef * scale, expected, rtol=1e-10)


@pytest.mark.parametrize("kind", ["constant", "duplicate", "combination", "stratum", "era"])
def test_an_aliased_column_is_left_out(kind):
    options = {"strata": DATA["strata"], "entry": 10.0 * (DATA["time"] > 10)}
    column = {
        "constant": np.full(N, 0.1),
        "duplicate": X[:, 0],
        "combination": 0.3 * X[:, 0] - X[:, 1] + 7,
        "stratum": DATA["strata"] / 3,
        "era": options["entry"] / 3,  # the same for everyone at risk together
    }[kind]
    ours = fit(np.column_stack([X[:, :2], column]), **options)
    assert ours.status == Status.CONVERGED
    assert_array_equal(ours.aliased, [False, False, True])
    assert np.isnan(ours.coef[2])
    assert_allclose(ours.coef[:2], fit(X[:, :2], **options).coef, rtol=1e-9)


def test_infinite_coefficients_are_marked_and_finite_ones_are_not():
    rng = np.random.default_rng(0)
    for _ in range(30):
        x, event = rng.normal(size=(N, 3)), rng.random(N) < 0.7
        time = rng.exponential(np.exp(-x @ rng.normal(0, 2, 3)))
        assert fit(x, time, event).status == Status.CONVERGED

        x[:, 1] = ~event & (time > np.median(time))  # a level with no events
        ours = fit(x, time, event)
        assert_array_equal(ours.infinite, [False, True, False])
        assert_allclose(ours.coef[::2], fit(x, time, event, weights=1 - x[:, 1]).coef[::2], 1e-5)

        x[:, 1] = -time  # orders the events perfectly
        ours = fit(x, time, event)
        assert ours.status == Status.INFINITE and ours.infinite[1]
        assert np.isfinite(ours.coef).all() and np.isfinite(ours.covariance).all()


def test_statuses_for_no_events_and_nan():
    assert fit(event=np.zeros(N)).status == Status.NO_EVENTS
    spoilt = np.where(np.arange(N) == 7, np.nan, 1)
    for change in (
        {"x": X * spoilt[:, None]},
        {"time": DATA["time"] * spoilt},
        {"weights": spoilt},
    ):
        ours = fit(**change)
        assert ours.status == Status.NOT_FINITE and np.isnan(ours.coef).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": X[:, 0]}, r"`x` must have shape \(150, p\)"),
        ({"weights": -np.ones(N)}, "`weights` must not be negative, in rows 0, 1"),
        ({"frequency": np.full(N, 0.5)}, "`frequency` must hold whole numbers"),
        ({"init": np.zeros(2)}, r"`init` must have shape \(3,\)"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(DataError, match=message):
        fit(**change)


@pytest.mark.further
def test_vmap_over_whole_data_sets_equals_separate_fits():
    sets = [brute_force.generate(seed, n=N) for seed in range(4)]
    batched = jax.jit(
        jax.vmap(lambda x, time, event, options: core.fit_cox(x, time, event, **options))
    )

    together = batched(*jax.tree.map(lambda *leaves: np.stack(leaves), *sets))
    assert_allclose(together.coef, [fit(*data, **options).coef for *data, options in sets], 1e-9)


@pytest.mark.further
def test_float32_is_within_a_hundredth_of_a_standard_error_at_a_million_rows():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1_000_000, 4)) + np.array([0, 0, 0, 100])
    time = rng.exponential(np.exp(-x[:, :3] @ [0.5, -0.5, 0.2]))
    event = rng.random(len(x)) < 0.7
    for times in (time, np.ceil(10 * time)):
        wide = core.fit_cox(x, times, event)
        with enable_x64(False):
            narrow = core.fit_cox(x, times, event)
        assert narrow.coef.dtype == np.float32 and narrow.status == Status.CONVERGED
        assert np.all(np.abs(narrow.coef - wide.coef) < 0.01 * np.diag(wide.covariance) ** 0.5)


def test_lowers_for_gpu():
    x, time, event, options = brute_force.generate(0, n=100_000)
    assert_lowers_for_gpu(lambda *data: core.fit_cox(*data[:3], **data[3]), x, time, event, options)
