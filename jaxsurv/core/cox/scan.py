"""Adds each of a block of features, in turn, to one Cox model.

There are several ways, each slower and surer than the one before. All but the last mark what they
cannot vouch for as doubtful. All estimate a feature's coefficient and its variance; a score test's
coefficient is the first Newton step from 0.
"""

import functools
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.core.cox.expansion import expand
from jaxsurv.core.cox.fit import solve_cox, standardise, total_events
from jaxsurv.core.cox.likelihood import CoxData, evaluate, linear_predictor, tally
from jaxsurv.core.cox.refit import (
    LARGEST_MOVE,
    ColumnShifts,
    WarmStart,
    batch_score,
    rough_score,
    warm_start,
)
from jaxsurv.core.cox.residuals import diagnose
from jaxsurv.core.curves.estimators import ratio
from jaxsurv.core.numerics.linalg import matmul, sweep
from jaxsurv.core.numerics.platforms import map_unevenly
from jaxsurv.core.solvers.quasi_newton import (
    at_the_start,
    find_roots,
    is_within,
    step_tolerance,
    to_float32,
)
from jaxsurv.core.solvers.status import Status

_CLEAR = 5e-7  # the least share of a feature's sum of squares that is information, and not rounding


class Outcome(IntEnum):
    OK = 0
    DOUBTFUL = 1
    NOT_FINITE = 2
    CONSTANT = 3
    ALIASED = 4
    NO_EVENTS = 5
    INFINITE = 6
    NOT_CONVERGED = 7


class Base(NamedTuple):
    """The fit without any feature. Its last column is zero, and is the place for one."""

    start: WarmStart
    log_hazard: Array  # (n,)
    weight: Array  # (n,) times frequency; zero for padding
    residual: Array  # (n,) the derivative of the likelihood in the log hazards
    expected: Array  # (n,) the weighted number of events expected
    coupling: Array  # (p, n) times a feature, the information that it shares with the columns
    loading: Array  # (n,) what multiplies a row's score residual in a robust variance
    cluster: Array | None


class Tests(NamedTuple):
    """Each has shape (B,)."""

    coef: Array
    variance: Array
    n: Array
    events: Array
    outcome: Array


def prepare(
    data: CoxData, coef: Array, covariance: Array, loading: Array, cluster: Any, ties: str
) -> Base:
    """The arguments are those of `warm_start`, and the last of `Base`."""
    start = warm_start(data, coef, covariance)._replace(sensitivity=None)
    data, log_hazard = start.data, linear_predictor(coef * start.scale, start.data)
    weight = tally(data.sets, data.weights, data.frequency, coef.dtype).weight

    def score(log_hazard: Array) -> Array:
        return evaluate(jnp.zeros_like(coef), data._replace(offset=log_hazard), ties).score

    coupling = -jax.jacrev(score)(log_hazard)
    expected = weight * _diagnose(log_hazard, data, ties, "expected")
    residual = weight * data.sets.event - expected
    return Base(start, log_hazard, weight, residual, expected, coupling, loading, cluster)


def _diagnose(log_hazard: Array, data: CoxData, ties: str, field: str) -> Array:
    emphasis = jnp.ones((1, data.sets.slots), log_hazard.dtype)
    return getattr(diagnose(log_hazard, data, emphasis, ties, (field,)), field)


def _by_unit(base: Base, residuals: Array) -> Array:
    """Score residuals (n, B), weighted and summed within any clusters."""
    values = residuals * base.loading[:, None]
    if base.cluster is None:
        return values
    return jax.ops.segment_sum(values, base.cluster, len(values))


def _copies(base: Base) -> Array:
    """Shape (2, n). How many rows, and how many events, each row stands for."""
    data = base.start.data
    copies = (base.weight != 0) * (1.0 if data.frequency is None else data.frequency)
    return jnp.stack([copies, copies * data.sets.event]).astype(base.weight.dtype)


def _projected(base: Base, z: Array) -> Array:
    """`z` (n, B) less the combination of the columns that is nearest to it."""
    return z - matmul(base.start.data.x, matmul(base.start.covariance, matmul(base.coupling, z)))


class _Block(NamedTuple):
    z: Array  # (n, B) standardised, less its projection on the columns; the mean where missing
    scale: Array  # (B,)
    seen: Array  # (n, B)
    tests: Tests  # with the outcomes that need no fit


def _read(base: Base, features: Array) -> _Block:
    """Every sum over the rows is a matrix product, which a CPU runs far faster than a reduction."""
    seen, copies = (base.weight != 0)[:, None] & (features == features), _copies(base)
    n, events = matmul(copies, seen.astype(features.dtype))

    def mean(values: Array) -> Array:
        return ratio(matmul(copies[0], jnp.where(seen, values, 0)), n)[None]

    z = features - mean(features)
    size = mean(jnp.abs(z))
    z = ratio(z, size)  # a constant is left as 0, or as the sign of its mean's rounding error
    z -= mean(z)
    spread = jnp.sqrt(mean(z * z))
    outcome = jnp.where(spread[0] < 1e-6, Outcome.CONSTANT.value, Outcome.OK.value)
    outcome = jnp.where(events == 0, Outcome.NO_EVENTS.value, outcome)
    outcome = jnp.where(jnp.isfinite(size[0]), outcome, Outcome.NOT_FINITE.value)
    z = jnp.where(seen & (outcome == 0)[None], z / spread, 0)
    return _Block(_projected(base, z), (size * spread)[0], seen, Tests(n, n, n, events, outcome))


def _finish(block: _Block, coef: Array, variance: Array, outcome: Array) -> Tests:
    outcome = jnp.where(block.tests.outcome == 0, outcome, block.tests.outcome)
    coef, variance = (
        jnp.where(outcome == 0, v, jnp.nan) for v in (coef / block.scale, variance / block.scale**2)
    )
    return block.tests._replace(coef=coef, variance=variance, outcome=outcome)


def _information(base: Base, z: Array, ties: str) -> Array:
    """Of each column of `z` (n, B), at the base."""
    terms = expand(base.log_hazard, base.start.data._replace(x=z), ties)
    ones = jnp.ones(len(terms.variance), z.dtype)
    shared = sum(moment * drift for moment, drift in zip(terms.moments, terms.drifts, strict=True))
    return matmul(base.expected, z * z) + matmul(ones, jnp.asarray(shared))


def score_tests(features: Array, base: Base, ties: str, robust: bool) -> Tests:
    """Score tests from the base alone. A missing value, or any other flaw, leaves one in doubt."""
    data, counted = base.start.data, base.weight != 0
    z = jnp.where(counted[:, None], features - features[jnp.argmax(counted)][None], 0)
    size, sums = matmul(base.expected, z * z), matmul(jnp.vstack([base.residual, base.coupling]), z)
    nearest = matmul(base.start.covariance, sums[1:])
    score = sums[0] - matmul(matmul(base.residual, data.x), nearest)
    spread = information = _information(base, z, ties) - jnp.sum(nearest * sums[1:], axis=0)
    if robust:
        residuals = _diagnose(base.log_hazard, data._replace(x=_projected(base, z)), ties, "scores")
        spread = jnp.sum(_by_unit(base, residuals) ** 2, axis=0)
    variance = spread / information / information
    is_clear = (information > _CLEAR * size) & (variance > 0) & jnp.isfinite(variance)
    n, events = (jnp.full_like(size, each.sum()) for each in _copies(base))
    return Tests(score / information, variance, n, events, 1 * ~is_clear)


def _robust_variance(
    base: Base, ties: str, data: CoxData, log_hazard: Array, direction: Array
) -> Array:
    """Of one coefficient, whose row of the covariance times the columns is `direction` (n,)."""
    residuals = _diagnose(log_hazard, data._replace(x=direction[:, None]), ties, "scores")
    return jnp.sum(_by_unit(base, jnp.where(data.frequency[:, None] > 0, residuals, 0)) ** 2)  # type: ignore[index]


def _frequencies(base: Base, block: _Block) -> Array:
    frequency = base.start.data.frequency
    return block.seen * (1 if frequency is None else frequency[:, None])


def batched_tests(
    features: Array, base: Base, ties: str, robust: bool, wald: bool, rough: bool, complete: bool
) -> Tests:
    """Refits all features' own rows together, from gradients: with the feature only if `wald`.

    If `rough`, the steps follow `rough_score`. Either way, one exact pass checks where they end.
    If `complete`, all share one tally of the rows, and a missing value leaves a feature in doubt.
    """
    block, start = _read(base, features), base.start
    information, frequency = _information(base, block.z, ties), _frequencies(base, block)
    is_clear = information > _CLEAR * base.expected.sum()
    counted = frequency
    if complete:
        counted = _copies(base)[0][:, None]
        is_clear &= block.tests.n == counted.sum()
    counts = tally(start.data.sets, start.data.weights, counted, block.z.dtype)
    last = jnp.arange(len(start.coef)) == len(start.coef) - 1
    problem = start, counts, ColumnShifts(jnp.array([len(last) - 1]), block.z[None]), ties
    score = functools.partial(batch_score, *problem)
    guide = rough_score(*problem) if rough else score
    narrow = to_float32 if rough else lambda arrays: arrays
    zero, known = at_the_start(start.covariance, features.shape[1])
    guess = known.at[-1, -1].set(jnp.where(is_clear, 1 / information, 0))
    first = zero.at[-1].set(wald * guess[-1, -1] * matmul(base.residual, block.z))
    tolerance, covariance = 3 * step_tolerance(jnp.ones_like(start.scale)), guess if wald else known
    change, found = find_roots(
        guide, *narrow((first, covariance, 3 * tolerance if rough else tolerance))
    )

    # The feature's row of the covariance solves a linear system, whose products cost a pass each.
    # In these units it is about 1, and the error of the variance is the square of the row's.
    loose = (10 if robust else 1000) * tolerance
    target = last[:, None] * jnp.where(is_clear, information, 0)[None]
    row, solved = find_roots(
        lambda row: narrow(target) + jax.jvp(guide, (change,), (row,))[1],
        *narrow((zero + last[:, None], guess, loose)),
    )
    change, row = change.astype(zero.dtype), row.astype(zero.dtype)
    slope, bend = jax.jvp(score, (change,), (row,))
    found &= is_within(covariance, slope, tolerance) & is_within(guess, target + bend, loose)
    variance = (2 * row[-1] + jnp.sum(row * bend, axis=0) / information) / information
    coef = change[-1] + slope[-1] * variance
    coef += jnp.sum(row[:-1] * slope[:-1], axis=0) / information
    if robust:
        moved, direction = (
            matmul(start.data.x, v) + block.z * v[-1:] for v in (change, row / information[None])
        )

        def of_feature(each: tuple[Array, ...]) -> Array:
            return _robust_variance(base, ties, start.data._replace(frequency=each[0]), *each[1:])

        variance = map_unevenly(
            of_feature, (frequency.T, base.log_hazard[None] + moved.T, direction.T)
        )
    spans = jnp.where(last[:, None], jnp.ptp(block.z, axis=0)[None], start.span[:, None])
    is_modest = jnp.all(jnp.abs(change) * spans < LARGEST_MOVE, axis=0) & (row[-1] < 1e3)
    return _finish(block, coef, variance, 1 * ~(found & solved & is_clear & is_modest))


def separate_tests(features: Array, base: Base, ties: str, robust: bool, wald: bool) -> Tests:
    """Fits each feature from scratch, by Newton's method, and says why one has no estimate."""
    block, start = _read(base, features), base.start

    def of_feature(each: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        feature, seen, frequency = each
        origin = feature[jnp.argmax(seen)]
        x = start.data.x.at[:, -1].set(
            jnp.where(seen & jnp.isfinite(feature - origin), feature - origin, 0)
        )
        data, scale = standardise(start.data._replace(x=x, frequency=frequency))
        fit = solve_cox(data if wald else data._replace(x=data.x.at[:, -1].set(0)), ties, None, 50)
        at = jnp.nan_to_num(fit.coef)
        _, score, information = evaluate(at, data, ties)
        skip = fit.aliased.at[-1].set(False)
        covariance, singular, _ = sweep(information, skip, drop=True, scale=total_events(data))
        coef, variance = at[-1] if wald else matmul(covariance[-1], score), covariance[-1, -1]
        if robust:
            direction = matmul(data.x, covariance[-1])
            variance = _robust_variance(base, ties, data, linear_predictor(at, data), direction)
        # Another column's infinite coefficient leaves this one's estimate as it is.
        has_ended = (fit.status == Status.CONVERGED.value) | (fit.status == Status.INFINITE.value)
        outcome = jnp.where(has_ended, Outcome.OK.value, Outcome.NOT_CONVERGED.value)
        outcome = jnp.where(
            fit.aliased[-1] if wald else singular[-1], Outcome.ALIASED.value, outcome
        )
        outcome = jnp.where(fit.infinite[-1], Outcome.INFINITE.value, outcome)
        return coef / scale[-1], variance / scale[-1] ** 2, outcome

    found = map_unevenly(of_feature, (features.T, block.seen.T, _frequencies(base, block).T))
    return _finish(block._replace(scale=jnp.ones_like(block.scale)), *found)


def largest_statistics(features: Array, base: Base, ties: str, multipliers: Array) -> Array:
    """The largest absolute score statistic of the features, under each row of `multipliers` (R, n).

    Each multiplies the units' terms of every score, which keeps their correlation (Lin 2005).
    """
    block = _read(base, features)
    residuals = _diagnose(base.log_hazard, base.start.data._replace(x=block.z), ties, "scores")
    terms = _by_unit(base, jnp.where(block.seen, residuals, 0))
    is_tested = _information(base, block.z, ties) > _CLEAR * base.expected.sum()
    terms *= ratio(is_tested.astype(terms.dtype), jnp.linalg.norm(terms, axis=0))[None]
    return jnp.abs(matmul(multipliers, terms.astype(multipliers.dtype))).max(axis=1)
