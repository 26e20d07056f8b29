"""Accelerates an MM algorithm by squared extrapolation (Varadhan and Roland 2008).

Coefficients lie along the first axis. Any further axes hold independent problems.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_FIRST_LIMIT = 16.0


class Slope(NamedTuple):
    """The objective at one point, and the step that its surrogate takes from there."""

    value: Array  # (...)
    score: Array  # (p, ...)
    step: Array  # (p, ...) no part of which, in any coordinate, lowers the objective


class Ascent(NamedTuple):
    coef: Array  # (p, ...)
    cycles: Array  # (...)
    converged: Array  # (...)


class _State(NamedTuple):
    evaluations: Array
    best: Ascent
    value: Array  # at `best`
    update: Array  # the MM update of `best`
    trial: Array  # the next point to evaluate
    length: Array  # of the last extrapolation
    limit: Array  # on the next one


def ascend(
    slope: Callable[[Array], Slope],
    init: Array,
    bounds: Array,
    tolerance: Array,
    max_cycles: Array | int,
) -> Ascent:
    """Maximises within a box. The objective never falls by more than its rounding error.

    A cycle evaluates three points: an MM update, an extrapolation through it, and the MM update
    of that. The last two are kept only if they are no worse than the first.

    Args:
        slope: Evaluates coefficients of shape (p, ...).
        init: Shape (p, ...). The starting point.
        bounds: Shape (2, p, ...), or with axes of length 1 to broadcast. Lower and upper.
        tolerance: Shape (...). Stop when no coefficient that is free to move has a larger score.
        max_cycles: The most cycles to run.
    """
    lower, upper = bounds

    def advance(state: _State) -> _State:
        # One point for each turn of the loop, so that `slope` is compiled only once.
        phase, coef, old = state.evaluations % 3, state.trial, state.best
        new = slope(coef)
        update = jnp.clip(coef + new.step, lower, upper)
        blocked = jnp.where(new.score > 0, coef >= upper, coef <= lower)
        flat = jnp.all(blocked | (jnp.abs(new.score) <= tolerance[None]), axis=0)
        noise = 16 * jnp.finfo(coef.dtype).eps * jnp.abs(state.value)
        sure = (phase == 1) | (state.evaluations == 0)
        better = jnp.isfinite(new.value) & (new.value >= state.value - noise)
        keep = (sure | better) & ~old.converged
        found = Ascent(coef, (state.evaluations + 2) // 3, flat | ~jnp.isfinite(new.value))
        best, value, next_update = jax.tree.map(
            lambda a, b: jnp.where(jnp.broadcast_to(keep, b.shape), a, b),
            (found, new.value, update),
            (old, state.value, state.update),
        )

        first = coef - old.coef
        bend = update - coef - first
        length = jnp.sqrt(jnp.sum(first**2, axis=0) / jnp.sum(bend**2, axis=0))
        length = jnp.where(phase == 1, jnp.fmin(jnp.fmax(length, 1), state.limit), state.length)
        leap = old.coef + length[None] * (2 * first + length[None] * bend)
        limit = jnp.where(keep, jnp.maximum(4 * length, state.limit), jnp.maximum(length / 4, 1))
        trial = lax.select_n(phase, next_update, jnp.clip(leap, lower, upper), update)
        limit = jnp.where(phase == 0, limit, state.limit)
        return _State(state.evaluations + 1, best, value, next_update, trial, length, limit)

    def unfinished(state: _State) -> Array:
        return ((state.evaluations + 2) // 3 <= max_cycles) & ~state.best.converged.all()

    init, zero = jnp.clip(init, lower, upper), jnp.zeros(init.shape[1:], init.dtype)
    best = Ascent(init, zero.astype(jnp.int32), zero.astype(bool))
    state = _State(jnp.int32(0), best, zero, init, init, zero + 1, zero + _FIRST_LIMIT)
    state = lax.while_loop(unfinished, advance, state)
    converged = state.best.converged & jnp.isfinite(state.value)
    cycles = jnp.where(state.best.converged, state.best.cycles, max_cycles).astype(jnp.int32)
    return Ascent(state.best.coef, cycles, converged)
