"""The exact likelihoods against enumeration, the textbook recursion and quadrature."""

import jax
import mpmath
import numpy as np
import pytest

from jaxsurv import core
from jaxsurv.compat import enable_x64
from jaxsurv.core.cox.likelihood import CoxData, evaluate
from tests import brute_force
from tests.exact_definitions import LARGE, SMALL, definition
from tests.support import assert_lowers_for_gpu

methods = pytest.mark.parametrize("ties", ["discrete", "marginal"])
evaluate = jax.jit(evaluate, static_argnames="ties")


def sample(seed, **changes):
    """120 rows with every option, so that all these tests share their compilations."""
    x, time, event, options = brute_force.generate(seed)
    del options["weights"]
    return x, {"time": time, "event": event} | options | changes


def prepare(x, rows):
    sets = core.risk_sets(rows["time"], rows["event"], entry=rows["entry"], strata=rows["strata"])
    return CoxData(x, sets, frequency=rows["frequency"])


def likelihood(eta, rows, ties):
    data = prepare(None, rows)
    return core.cox_log_likelihood(eta, data.sets, frequency=data.frequency, ties=ties)


@methods
@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_enumeration(ties, seed):
    rng = np.random.default_rng(seed)
    x, rows = sample(
        seed,
        time=rng.integers(1, 4, 120).astype(float),
        entry=rng.choice([0.0, 0.0, 0.5], 120),
        strata=np.arange(120) // 5,
        frequency=rng.choice([0.0, 1.0, 1.0, 1.0, 2.0], 120),
    )
    rows["entry"] += (rows["time"] == 3) * rng.integers(0, 2, 120)
    eta = x[:, 0] * 4**seed
    assert likelihood(eta, rows, ties) == pytest.approx(definition(SMALL[ties], eta, **rows), 1e-11)


@methods
@pytest.mark.parametrize(("spread", "copies"), [(0, 1), (1, 1), (8, 1), (100, 1), (1, 40), (6, 40)])
def test_large_ties_and_wide_risks(ties, spread, copies):
    x, rows = sample(spread + copies)
    rows["frequency"] *= np.where(rows["time"] < 9, copies, 1)
    eta = spread * x[:, 0]
    assert likelihood(eta, rows, ties) == pytest.approx(definition(LARGE[ties], eta, **rows), 1e-10)


def test_marginal_where_nearly_everyone_fails():
    event = np.arange(120) > 0
    _, rows = sample(0, time=np.ones(120), event=event, entry=np.zeros(120), strata=event * 0)
    rows["frequency"] = np.where(event, 20.0, 1.0)
    for log_ratio in (-5, 0, 3, 8, 14):
        # With equal risks among the events, all of their orders are equally likely.
        ratio = mpmath.exp(log_ratio)
        expected = -mpmath.fsum(mpmath.log1p(1 / (k * ratio)) for k in range(1, 119 * 20 + 1))
        ours = likelihood(event * float(log_ratio), rows, "marginal")
        assert ours == pytest.approx(float(expected), rel=1e-11, abs=1e-8)


@methods
@pytest.mark.further_cases
def test_score_and_information_are_the_derivatives(ties):
    x, rows = sample(1)
    data, coef, steps = prepare(x, rows), np.array([0.5, -1.0, 0.2]), 1e-5 * np.eye(3)
    here = evaluate(coef, data, ties)
    assert here.log_likelihood == pytest.approx(definition(LARGE[ties], x @ coef, **rows))
    for j, step in enumerate(steps):
        up, down = evaluate(coef + step, data, ties), evaluate(coef - step, data, ties)
        assert here.score[j] == pytest.approx(float(up[0] - down[0]) / 2e-5, 1e-6)
        np.testing.assert_allclose(here.information[j], (down.score - up.score) / 2e-5, 1e-6)
    gradient = jax.jit(jax.grad(lambda eta: likelihood(eta, rows, ties)))(x @ coef)
    np.testing.assert_allclose(x.T @ gradient, here.score, 1e-9)


@methods
def test_row_order_changes_nothing(ties):
    x, rows = sample(2)
    order = np.random.default_rng(0).permutation(120)
    shuffled = prepare(x[order], {name: column[order] for name, column in rows.items()})
    ours, again = (evaluate(np.ones(3), data, ties) for data in (prepare(x, rows), shuffled))
    for a, b in zip(ours, again, strict=True):
        np.testing.assert_allclose(a, b, 1e-10)


@methods
def test_no_events_and_nan(ties):
    x, rows = sample(3)
    assert likelihood(x[:, 0], rows | {"event": np.zeros(120, bool)}, ties) == 0
    eta = np.where(rows["frequency"] == 0, np.nan, x[:, 0])
    assert likelihood(eta, rows, ties) == likelihood(x[:, 0], rows, ties)
    eta[np.argmax(rows["frequency"])] = np.nan
    assert np.isnan(likelihood(eta, rows, ties))


@methods
@pytest.mark.further_cases
@pytest.mark.further
def test_float32_batches_with_traced_times(ties):
    x, time, event, _ = brute_force.generate(4)
    eta, times = np.stack([x[:, 0], 60 * x[:, 1]]), np.stack([time, np.ceil(time / 9)])

    def one(eta, time):
        return core.cox_log_likelihood(eta, core.risk_sets(time, event), ties=ties)

    with enable_x64(False):
        values, gradients = jax.jit(jax.vmap(jax.value_and_grad(one)))(eta, times)
    plain = np.zeros(120), np.zeros(120), np.ones(120)
    expected = [definition(LARGE[ties], eta[k], times[k], event, *plain) for k in range(2)]
    np.testing.assert_allclose(values, expected, 1e-5)
    np.testing.assert_allclose(np.sum(np.asarray(gradients), axis=1), 0, atol=1e-3)


@methods
def test_case_weights_are_refused(ties):
    x, time, event, options = brute_force.generate(0)
    with pytest.raises(ValueError, match=r"no definition with case weights.*frequency"):
        core.fit_cox(x, time, event, weights=options["weights"], ties=ties)


@methods
def test_lowers_for_gpu(ties):
    data = prepare(*sample(0))
    assert_lowers_for_gpu(lambda data: evaluate(np.ones(3), data, ties), data, longest_loop=96)
