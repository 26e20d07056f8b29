"""Splits ranges of slots so that sums over them need no subtraction.

Under delayed entry a row is at risk over a range of slots. Adding it at one end and subtracting
it at the other would wipe out the small rows whenever a large one passes through. Instead, as in
a disjoint sparse table, the range is cut at the multiple of the highest power of two inside it.
All pieces that end at the same cut are nested, so they form a chain that one prefix sum adds up,
and a slot lies in one chain for each power of two.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.numerics.prefix import prefix_sum


class Chains(NamedTuple):
    """Rows add to cells, cells accumulate along chains, and slots read the cells.

    An index equal to the number of cells, C, means none.
    """

    cell: Array  # (2, n) the cells of each row's two pieces
    linked: Array  # (C,) whether the next cell belongs to the same chain
    lookup: Array  # (levels, T) the cell that holds each chain's total at each slot


def _counter(keys: Array, size: int) -> Callable[[Array], Array]:
    """Counts the distinct `keys` below any value up to `size`, from one bit for each value."""
    present = jnp.zeros((size // 32 + 1) * 32, bool).at[keys].set(True)
    words = lax.bitcast_convert_type(
        jnp.packbits(present, bitorder="little").reshape(-1, 4), jnp.int32
    )
    counts = lax.population_count(words)
    earlier = prefix_sum(counts) - counts
    return lambda at: earlier[at >> 5] + lax.population_count(words[at >> 5] & ~(-1 << (at & 31)))


@functools.partial(jax.jit, static_argnames="slots")
def build_chains(first: Array, last: Array, slots: int) -> Chains:
    """Builds the chains for the ranges `first` to `last`, ignoring those that start at `slots`."""
    levels = max((slots - 1).bit_length(), 1)
    size = levels << levels
    cells = min(2 * len(first), size)

    def key(level: Array, slot: Array) -> Array:
        # Left of a cut the order is mirrored, so that every chain accumulates backwards.
        mirrored = jnp.where((slot >> level) & 1, slot, slot ^ ((1 << level) - 1))
        return (level << levels) + mirrored

    def chain_end(level: Array, keys: Array) -> Array:
        return (keys | ((1 << level) - 1)) + 1

    level = jnp.maximum(31 - lax.clz(first ^ last), 0)[None]
    used = jnp.stack([first < slots, first < last])
    keys = jnp.where(used, key(level, jnp.stack([first, last])), size)
    before = _counter(keys, size)
    cell = jnp.where(used, before(keys), cells)
    has_next = before(chain_end(level, keys)) > cell + 1
    linked = jnp.zeros(cells, bool).at[cell].set(has_next, mode="drop")

    level = jnp.arange(levels, dtype=jnp.int32)[:, None]
    keys = key(level, jnp.arange(slots, dtype=jnp.int32)[None])
    lookup = jnp.where(before(chain_end(level, keys)) > before(keys), before(keys), cells)
    return Chains(cell, linked, lookup)
