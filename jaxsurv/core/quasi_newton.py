"""Solves many nearby score equations at once, from gradients alone.

A bootstrap replicate's information is close to the full data's. Starting there, BFGS needs a
handful of gradients where Newton's method would need three or four information matrices.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

_MAX_PASSES = 30


class _State(NamedTuple):
    passes: Array
    change: Array  # (p, B) from the starting point
    step: Array  # (p, B) the last one taken
    score: Array  # (p, B) before that step
    covariance: Array  # (p, p, B) the running estimate of the inverse information
    done: Array  # (B,)


def step_tolerance(scale: Array) -> Array:
    """The standardised step at which to stop, for columns that were divided by `scale`.

    The error left after a step is about a tenth of it. Coefficients come out within 1e-6 both in
    their own units and in standardised ones, as far as the dtype allows.
    """
    if scale.dtype != jnp.float64:
        return jnp.full_like(scale, 3e-5)
    return jnp.clip(5e-7 * scale, 1e-11, 5e-7)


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


def find_roots(
    score: Callable[[Array], Array], covariance: Array, tolerance: Array, batch: int
) -> tuple[Array, Array]:
    """Finds a zero of each of `batch` scores. No column's result depends on the others.

    There is no line search, so the caller needs a surer method for the columns that fail.

    Args:
        score: Maps changes from the starting point, of shape (p, B), to the scores there.
        covariance: Shape (p, p). About the inverse information of every column.
        tolerance: Shape (p,). A column is done once a whole step is within this.
        batch: B.

    Returns:
        The changes, of shape (p, B), and whether each column converged, of shape (B,).
    """

    def advance(state: _State) -> _State:
        slope = score(state.change)
        covariance = _update(state.covariance, state.step, state.score - slope)
        step = jnp.where(state.done[None], 0, _apply(covariance, slope))
        done = ~jnp.any(jnp.abs(step) > tolerance[:, None], axis=0)  # a NaN ends a column too
        return _State(state.passes + 1, state.change + step, step, slope, covariance, done)

    zero = jnp.zeros((len(covariance), batch), covariance.dtype)
    start = jnp.broadcast_to(covariance[:, :, None], (*covariance.shape, batch))
    state = _State(jnp.int32(0), zero, zero, zero, start, jnp.zeros(batch, bool))
    state = lax.while_loop(lambda s: (s.passes < _MAX_PASSES) & ~s.done.all(), advance, state)
    return state.change, state.done & jnp.isfinite(state.change).all(axis=0)
