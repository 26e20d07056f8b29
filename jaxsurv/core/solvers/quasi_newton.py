"""Solves many nearby score equations at once, from gradients alone.

A bootstrap replicate's information is close to the full data's. Starting there, BFGS needs a
handful of gradients where Newton's method would need three or four information matrices.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_MAX_PASSES = 30
_ROUGH_ERROR = 3e-7
# Up to this many rows, steps in float32 save less time than a second score takes to compile.
FEW_ROWS = 1024

Score = Callable[[Array], Array]


class _State(NamedTuple):
    passes: Array
    change: Array  # (p, B) from the starting point
    step: Array  # (p, B) the last one taken
    score: Array  # (p, B) before that step
    covariance: Array  # (p, p, B) the running estimate of the inverse information
    done: Array  # (B,)


def step_tolerance(scale: Array, variance: Array | float = 0.0) -> Array:
    """The standardised step at which to stop, for columns that were divided by `scale`.

    The error left after a step is about a tenth of it. Coefficients come out within 1e-6 both in
    their own units and in standardised ones, as far as the dtype allows.

    `variance` is that of each column's effect across its range. Where it is large, as for a rare
    level, a replicate's curvature can be far from the guess, and the error several times the step.
    """
    if scale.dtype != jnp.float64:
        return jnp.full_like(scale, 3e-5)
    return jnp.clip(1e-6 * scale, 1e-11, 1e-6) * jnp.where(variance > 0.1, 0.1, 1)


def _apply(matrices: Array, vectors: Array) -> Array:
    return jnp.sum(matrices * vectors[None], axis=1)


def _update(covariance: Array, step: Array, fall: Array) -> Array:
    """The BFGS update for a step over which the score fell by `fall`."""
    curvature = jnp.sum(step * fall, axis=0, keepdims=True)
    rate = jnp.where(curvature > 0, 1 / curvature, 0)
    pulled = _apply(covariance, fall)
    stretch = 1 + rate * jnp.sum(fall * pulled, axis=0, keepdims=True)
    other = rate * (stretch * step / 2 - pulled)
    return covariance + step[:, None] * other[None] + other[:, None] * step[None]


def _is_small(tolerance: Array, step: Array, _: Array) -> Array:
    return ~jnp.any(jnp.abs(step) > tolerance[:, None], axis=0)  # a NaN ends a column too


def _is_near(step: Array, before: Array) -> Array:
    """Whether the next step will be negligible, if it shrinks as this one did."""
    size, last = (jnp.abs(each).max(axis=0) for each in (step, before))
    return ~(size * size > _ROUGH_ERROR * jnp.maximum(last, 30 * _ROUGH_ERROR))


def _iterate(
    score: Score,
    change: Array,
    covariance: Array,
    is_done: Callable[[Array, Array], Array],
    origin: Array | None = None,
) -> _State:
    """`is_done` takes a step and the one before. `origin` is the score at no change, if known."""

    def advance(state: _State) -> _State:
        slope = score(state.change)
        revised = _update(state.covariance, state.step, state.score - slope)
        covariance = jnp.where(state.done[None, None], state.covariance, revised)
        step = jnp.where(state.done[None], 0, _apply(covariance, slope))
        done = is_done(step, jnp.where(state.passes == 0, state.change, state.step))
        return _State(state.passes + 1, state.change + step, step, slope, covariance, done)

    zero, none = jnp.zeros_like(change), jnp.zeros(change.shape[1], bool)
    state = _State(jnp.int32(0), change, zero, zero, covariance, none)
    if origin is not None:
        state = state._replace(step=change, score=origin)
    state = lax.while_loop(lambda s: (s.passes < _MAX_PASSES) & ~s.done.all(), advance, state)
    return state._replace(done=state.done & jnp.isfinite(state.change).all(axis=0))


def is_within(covariance: Array, score: Array, tolerance: Array) -> Array:
    """Whether the step that each `score` (p, B) calls for is within the `tolerance` (p,)."""
    return jnp.all(jnp.abs(_apply(covariance, score)) <= tolerance[:, None], axis=0)


def at_the_start(covariance: Array, batch: int) -> tuple[Array, Array]:
    """No change, and the same `covariance` (p, p), for each of `batch` columns of `find_roots`."""
    change = jnp.zeros((len(covariance), batch), covariance.dtype)
    return change, jnp.broadcast_to(covariance[:, :, None], (*covariance.shape, batch))


def find_roots(
    score: Score, change: Array, covariance: Array, tolerance: Array, *, rough: Score | None = None
) -> tuple[Array, Array]:
    """Finds a zero of each of B scores. No column's result depends on the others.

    There is no line search, so the caller needs a surer method for the columns that fail.

    Args:
        score: Maps changes from the starting point, of shape (p, B), to the scores there.
        change: Shape (p, B). The first guess.
        covariance: Shape (p, p, B). About the inverse information of each column.
        tolerance: Shape (p,). A column is done once a whole step is within this.
        rough: About the same score, in float32. It takes the steps, at half the cost, until `score`
            has little to do but confirm the last.

    Returns:
        The changes, of shape (p, B), and whether each column converged, of shape (B,).
    """
    if rough is not None and change.dtype != jnp.float32:
        near = _iterate(rough, to_float32(change), to_float32(covariance), _is_near)
        change = jnp.where(near.done[None], near.change, change)
        covariance = jnp.where(near.done[None, None], near.covariance, covariance)
    state = _iterate(score, change, covariance, functools.partial(_is_small, tolerance))
    return state.change, state.done


def follow_step(
    score: Score, start: Array, step: Array, origin: Array, covariance: Array, tolerance: Array
) -> Array:
    """Continues a Newton `step` from `start`, whose score is `origin`, to the root if it can."""
    state = _iterate(
        lambda change: score(start + change[:, 0])[:, None],
        step[:, None],
        covariance[:, :, None],
        functools.partial(_is_small, tolerance[None]),
        origin[:, None],
    )
    return jnp.where(state.done[0], state.change[:, 0], step)


def to_float32(tree: Any) -> Any:
    """Casts a pytree's floating-point arrays to float32."""
    return jax.tree.map(
        lambda a: a.astype(jnp.float32) if jnp.issubdtype(a.dtype, jnp.floating) else a, tree
    )
