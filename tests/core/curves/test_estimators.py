import itertools

import jax
import numpy as np
import pytest
from scipy import integrate

from jaxsurv import DataError
from jaxsurv.compat import enable_x64
from jaxsurv.core.curves.estimators import exit_sets, kaplan_meier, nelson_aalen
from jaxsurv.core.curves.robust import robust_variance
from jaxsurv.core.curves.summaries import (
    mean_residual_life,
    restricted_mean,
    survival_at,
    survival_quantile,
)
from tests.core.curves import definitions
from tests.core.curves.definitions import hard_rows
from tests.support import assert_lowers_for_gpu


def of_group(rows, label):
    return [rows[name][rows["group"] == label] for name in ("time", "event", "entry", "weights")]


@pytest.mark.parametrize("estimator", [kaplan_meier, nelson_aalen])
def test_curves_follow_their_definition(estimator):
    for seed in range(20):
        rows = hard_rows(seed)
        curve = jax.device_get(estimator(**rows))
        for label in range(3):
            times, *expected = definitions.curve(*of_group(rows, label), estimator is kaplan_meier)
            at = (curve.group == label) & (curve.events > 0)
            np.testing.assert_array_equal(curve.time[at], times)
            np.testing.assert_allclose([curve.survival[at], curve.variance[at]], expected, 1e-11)


@pytest.mark.further
def test_jit_and_vmap_give_the_same_summaries():
    def summaries(rows):
        curve, group = kaplan_meier(**rows), np.arange(3)
        means = restricted_mean(curve, 9.5, group=group)
        return (
            survival_at(curve, 6.0, group=group),
            survival_quantile(curve, 0.4, group=group),
            means,
        )

    samples = [hard_rows(seed) for seed in range(3)]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *samples)
    batched = np.array(jax.tree.leaves(jax.jit(jax.vmap(summaries))(stacked)))
    for b, rows in enumerate(samples):
        np.testing.assert_allclose(batched[:, b], jax.tree.leaves(summaries(rows)), 1e-12)
    assert_lowers_for_gpu(summaries, hard_rows(0))


@pytest.mark.parametrize("product", [True, False])
def test_robust_variance_is_the_sum_of_squared_influences(product):
    rows = hard_rows(1)
    rows["event"] &= rows["time"] < 12
    cluster, ones = np.arange(80) % 17, np.ones(80)
    curve = (kaplan_meier if product else nelson_aalen)(**rows)
    sets = exit_sets(rows["time"], rows["event"], rows["entry"], rows["group"], None)
    arguments = curve, sets, rows["event"], rows["weights"], ones, cluster
    variance = np.asarray(robust_variance(*arguments, product=product))
    for label in range(3):
        *columns, weights = of_group(rows, label)
        nudges = 1 + 1e-20j * (cluster[rows["group"] == label] == np.arange(17)[:, None])
        curves = [definitions.curve(*columns, weights * nudge, product)[1] for nudge in nudges]
        expected = np.sum((np.log(curves).imag * 1e20) ** 2, axis=0)
        at = (np.asarray(curve.group) == label) & (np.asarray(curve.events) > 0)
        np.testing.assert_allclose(variance[at], expected, 1e-10)
    assert_lowers_for_gpu(lambda *a: robust_variance(*a, product=product), *arguments)


def test_gradient_in_the_weights():
    rows = hard_rows(2)
    weights = rows.pop("weights") + 0.1

    def mean(weights):
        return restricted_mean(kaplan_meier(**rows, weights=weights), 10.0).estimate

    step = np.random.default_rng(0).normal(0, 1e-6, 80)
    both = jax.jit(jax.value_and_grad(mean))
    difference = (both(weights + step)[0] - both(weights - step)[0]) / 2
    np.testing.assert_allclose(np.dot(both(weights)[1], step), difference, 1e-6)


@pytest.mark.parametrize("tail", ["constant", "zero", "exponential"])
def test_residual_life_and_its_error_follow_the_delta_method(tail):
    time, event = np.array([1.0, 2, 2, 4, 5, 7, 8]), np.array([1, 1, 0, 1, 0, 1, 0], bool)
    steps, survival, variance = definitions.curve(time, event, 0 * time, np.ones(7))

    def residual_life(logs, start, tau):
        def height(t):
            log = logs[steps <= t].sum()
            past = {"constant": np.exp(log), "zero": 0, "exponential": np.exp(log * t / 8)}
            return np.exp(log) if t <= 8 else past[tail]

        edges = np.unique(np.clip([0, *time, tau], start, tau))
        pieces = itertools.pairwise(edges)
        return sum(integrate.quad(height, *piece)[0] for piece in pieces) / height(start)

    logs, curve = np.diff(np.log(survival), prepend=0), kaplan_meier(time, event)
    for start, tau in [(0.0, 6.0), (2.0, 7.0), (3.0, 20.0), (7.5, 20.0), (9.0, 20.0)]:
        ours = mean_residual_life(curve, start, tau=tau, tail=tail)
        if tail == "zero" and start > 8:
            assert np.isnan(ours).all()
            continue
        ends = [
            [residual_life(logs + s * h, start, tau) for s in (1, -1)] for h in 1e-5 * np.eye(4)
        ]
        se = np.sqrt((np.diff(ends)[:, 0] / 2e-5) ** 2 @ np.diff(variance, prepend=0))
        np.testing.assert_allclose(ours, [residual_life(logs, start, tau), se], 1e-8, 1e-9)


def test_the_mean_of_negative_times():
    curve = kaplan_meier([-3.0, -1.0, 1.0], [1, 1, 1])
    np.testing.assert_allclose(restricted_mean(curve, 5.0).estimate, -1)


def test_float32_keeps_its_digits_over_many_rows():
    n = 200_000
    with enable_x64(False):
        curve = kaplan_meier(np.arange(n) + 1e9, np.ones(n, bool))
    assert curve.survival.dtype == np.float32
    np.testing.assert_allclose(np.asarray(curve.survival)[:n], 1 - np.arange(1, n + 1) / n, 1e-5)


def test_masked_rows_may_hold_anything():
    rows = hard_rows(3)
    mask = np.arange(80) < 60
    spoilt = {name: np.where(mask, column, np.nan) for name, column in rows.items()}
    curve = jax.device_get(kaplan_meier(**spoilt, mask=mask))
    expected = jax.device_get(kaplan_meier(**rows | {"weights": rows["weights"] * mask}))
    np.testing.assert_allclose(
        curve.survival[curve.events > 0], expected.survival[expected.events > 0]
    )


def test_bad_input_is_refused_or_gives_nan():
    rows = hard_rows(0)
    with pytest.raises(DataError, match="0 or 1"):
        kaplan_meier(**rows | {"event": rows["event"] + 1})
    with pytest.raises(DataError, match="negative"):
        kaplan_meier(**rows | {"weights": -rows["weights"]})
    rows["time"][0] = np.nan
    assert np.isnan(kaplan_meier(**rows).survival).all()
    absent = survival_at(kaplan_meier(**hard_rows(0)), 6.0, group=np.array([0, 7, -1])).estimate
    assert list(np.isnan(absent)) == [False, True, True]
