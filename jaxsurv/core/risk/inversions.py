"""Sums over the earlier items that have a greater key, in O(n log n).

Both ways take the keys one bit at a time. In one, as in a wavelet matrix, each pass is a prefix sum
and a stable partition, which suits NumPy and accelerators. Compiled for a CPU, a tight loop that
keeps running totals in a table is faster.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxsurv.core.numerics.arrays import is_traced
from jaxsurv.core.numerics.host import namespace, running_sum, sum_by
from jaxsurv.core.numerics.named_axes import varying_like
from jaxsurv.core.numerics.platforms import choose
from jaxsurv.core.numerics.prefix import prefix_sum, read_row, write_row
from jaxsurv.core.risk.ranks import run_starts


def _partition(flag: Any) -> Any:
    """The stable order that puts the flagged items last."""
    if not is_traced(flag):
        return np.concatenate([np.flatnonzero(~flag), np.flatnonzero(flag)])
    position = jnp.arange(len(flag), dtype=jnp.int32)
    flagged = prefix_sum(flag.astype(jnp.int32))
    target = jnp.where(flag, len(flag) - flagged[-1] + flagged - 1, position - flagged)
    return jnp.zeros_like(position).at[target].set(position)


def _by_partitions(key: Any, values: Any, bits: int) -> Any:
    xp = namespace(key, values)

    def split(level: Any, state: tuple) -> tuple:
        # Items whose keys agree above this bit lie together, and still in their first order.
        key, values, total, item = state
        bit = bits - 1 - level
        high, group = key & (1 << bit) != 0, key >> (bit + 1)
        total = total + ~high * running_sum(values * high, run_starts(group))
        order = _partition(high)
        return tuple(array.take(order, mode="clip") for array in (key, values, total, item))

    state = (key, values, xp.zeros_like(values), xp.arange(len(key), dtype=np.int32))
    if xp is jnp:
        state = lax.fori_loop(0, bits, split, varying_like(state))
    else:
        for level in range(int(key.max()).bit_length() - 1, -1, -1):
            state = split(bits - 1 - level, state)
    return sum_by(state[2], state[3], len(key))


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _by_table(key: Array, values: Array, bits: int) -> Array:
    @sequential_vmap  # XLA compiles the loop tightly only when it handles scalars
    def tally(key: Array, values: Array) -> Array:
        def add_bit(bit: Array, total: Array) -> Array:
            def visit(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
                # The table holds the values so far that have this bit, for each of the bits above.
                table, total = state
                rest = read_row(key, i) >> bit.astype(key.dtype)
                group, high = rest >> 1, (rest & 1).astype(values.dtype)
                table = write_row(table, group, read_row(table, group) + high * read_row(values, i))
                found = read_row(total, i) + (1 - high) * read_row(table, group)
                return table, write_row(total, i, found)

            table = varying_like(jnp.zeros(1 << (bits - 1), values.dtype), values)
            return lax.fori_loop(0, len(key), visit, (table, total))[1]

        return lax.fori_loop(0, bits, add_bit, jnp.zeros_like(values))

    return tally(key, values)


@_by_table.defjvp
def _by_table_jvp(bits: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # The sums are linear in the values, and JAX cannot transpose the loop.
    return _by_table(*primals, bits), _by_partitions(primals[0], tangents[1], bits)


@functools.partial(jax.jit, static_argnames="bits")
def _compiled(key: Array, values: Array, bits: int) -> Array:
    return choose(
        *varying_like((key, values)),
        cpu=lambda key, values: _by_table(key, values, bits),
        default=functools.partial(_by_partitions, bits=bits),
    )


def inversions(key: Any, values: Any, bits: int) -> Any:
    """For each item, the sum of `values` over the earlier items with a greater key of `bits`."""
    return (_compiled if is_traced(key, values) else _by_partitions)(key, values, bits)
