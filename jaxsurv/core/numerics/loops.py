"""Loops that reverse-mode autodiff can go through in little memory."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.numerics.named_axes import varying_like

State = TypeVar("State")

_BLOCK = 48


@jax.custom_batching.custom_vmap
def _any_in_batch(flag: Array) -> Array:
    return flag


@_any_in_batch.def_vmap
def _reduce_batch(size: int, batched: Any, flag: Array) -> tuple[Array, bool]:
    # Under vmap, a `cond` on a batched flag would run every step for every member.
    return _any_in_batch(flag.any()), False


def repeat_while(
    unfinished: Callable[[State], Array], step: Callable[[State], State], state: State
) -> State:
    """Like `lax.while_loop`, but differentiable, and for at most 48 * 48 steps.

    Under `vmap` all members run until the last is finished, so extra steps must do no harm.
    """

    def block(advance: Callable[[State], State]) -> Callable[[State], State]:
        @jax.checkpoint
        def guarded(state: State, _: None) -> tuple[State, None]:
            return lax.cond(_any_in_batch(unfinished(state)), advance, lambda s: s, state), None

        return lambda state: lax.scan(guarded, state, length=_BLOCK)[0]

    return block(block(step))(state)


def sum_over(function: Callable[[Any], State], nodes: Any) -> State:
    """The sum of `function(node)`, a pytree, holding one term at a time even under `grad`."""

    @jax.checkpoint
    def add(total: State, node: Any) -> tuple[State, None]:
        return jax.tree.map(jnp.add, total, function(node)), None

    first = jax.tree.map(lambda leaf: leaf[0], nodes)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, first))
    return lax.scan(add, varying_like(zeros, nodes), nodes)[0]


def bisect(below: Callable[[Array], Array], lower: Array, upper: Array, steps: int) -> Array:
    """For each element, a point just past where `below` turns False. A constant to autodiff."""

    def halve(bracket: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        middle = (bracket[0] + bracket[1]) / 2
        low = below(middle)
        return (jnp.where(low, middle, bracket[0]), jnp.where(low, bracket[1], middle)), None

    return lax.scan(halve, varying_like(lax.stop_gradient((lower, upper))), length=steps)[0][1]


def own_kernel(function: Callable[[], State], unknown: Array) -> State:
    """`function()`, which XLA may not fuse into what uses it. `unknown` is any traced integer.

    A CPU kernel that computes a scatter's indices, or a gather's table, is not vectorised.
    XLA fuses through its own barriers there, but not through a branch that it cannot foresee.
    """
    shapes = jax.eval_shape(function)
    return lax.cond(unknown >= 0, function, lambda: jax.tree.map(jnp.zeros_like, shapes))


def first_above(table: Array, target: Array, low: Array, high: Array) -> Array:
    """For each target, the first place in `table[low:high]`, which ascends, that is above it.

    It is `high` if there is none. The last three arguments have one shape.
    """

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        middle = low + (high - low) // 2
        above = (low >= high) | (table[middle] > target)
        return jnp.where(above, low, middle + 1), jnp.where(above, middle, high)

    ends = varying_like((low, high.astype(low.dtype)), table, target)
    return lax.fori_loop(0, len(table).bit_length(), halve, ends)[0]
