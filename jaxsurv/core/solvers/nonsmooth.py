"""Minimises a convex function that has kinks.

With a weak Wolfe line search, BFGS learns each kink as a direction of very high curvature, and
converges linearly to the minimum itself (Lewis and Overton 2013, Mathematical Programming 141,
135-163). Each turn of the loop evaluates once, so under `vmap` no search waits for another.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.numerics.linalg import matmul

_ARMIJO, _WOLFE = 1e-4, 0.9


class _State(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    inverse: Array  # of the curvature
    fraction: Array  # of the step, to try next
    low: Array  # the bracket that holds an acceptable fraction
    high: Array
    evaluations: Array


def _revise(inverse: Array, step: Array, rise: Array) -> Array:
    """The BFGS update, as a product that stays positive semidefinite under rounding."""
    curvature = jnp.sum(step * rise)
    rate = jnp.where(curvature > 0, 1 / curvature, 0)
    keep = jnp.eye(len(step), dtype=step.dtype) - rate * jnp.outer(step, rise)
    return matmul(matmul(keep, inverse), keep.T) + rate * jnp.outer(step, step)


def minimize(
    function: Callable[[Array], tuple[Array, Array]], start: Array, inverse: Array, tolerance: float
) -> tuple[Array, Array]:
    """Returns the minimiser, and whether it was reached.

    Args:
        function: Maps a point of shape (p,) to the value and a subgradient.
        start: Shape (p,).
        inverse: Shape (p, p). About the inverse curvature; zero along directions to hold fixed.
        tolerance: Stop when a whole step is within this.
    """

    def moving(state: _State) -> Array:
        return jnp.any(jnp.abs(matmul(state.inverse, state.gradient)) > tolerance)

    def advance(old: _State) -> _State:
        step = -old.fraction * matmul(old.inverse, old.gradient)
        value, gradient = function(old.point + step)
        promise = jnp.sum(step * old.gradient)
        falls = value <= old.value + _ARMIJO * promise
        flattens = jnp.sum(step * gradient) >= _WOLFE * promise
        low, high = (
            jnp.where(falls, old.fraction, old.low),
            jnp.where(falls, old.high, old.fraction),
        )
        # A search that closes in on its own start has met a kink, which is worth learning too.
        stuck = jnp.all((high - low) * jnp.abs(step) <= old.fraction * tolerance / 16)
        count = old.evaluations + 1
        revised = _revise(old.inverse, step, gradient - old.gradient)
        moved = _State(old.point + step, value, gradient, revised, one, 0 * one, never, count)
        fraction = jnp.where(high < never, (low + high) / 2, 2 * low)
        searching = old._replace(fraction=fraction, low=low, high=high, evaluations=count)
        accept = (falls & flattens) | stuck
        return jax.tree.map(lambda a, b: jnp.where(accept, a, b), moved, searching)

    one, never = jnp.ones((), start.dtype), jnp.full((), jnp.inf, start.dtype)
    state = _State(start, *function(start), inverse, one, 0 * one, never, jnp.int32(0))
    most = 500 * (len(start) + 1)
    state = lax.while_loop(lambda s: moving(s) & (s.evaluations < most), advance, state)
    return state.point, ~moving(state) & jnp.isfinite(state.value)
