"""Running sums and maxima that restart at segment boundaries.

XLA's CPU backend compiles a sequential scan into one tight loop, several times faster than its
own `cumsum`. A GPU needs the logarithmic depth of an associative scan.
"""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsurv.core.numerics.named_axes import varying_like
from jaxsurv.core.numerics.platforms import choose

# XLA compiles a loop into one kernel only if each step touches rows of at most this size. Any other
# step takes as long to dispatch as some dozens of those take to run.
_TIGHT_BYTES, _MOST_PIECES = 128, 64


def by_row(factor: ArrayLike, values: Array) -> Array:
    """Gives `factor` trailing axes so that it broadcasts over the rows of `values`."""
    return jnp.expand_dims(factor, tuple(range(jnp.ndim(factor), values.ndim)))


def read_row(table: Array, i: Array) -> Array:
    """`table[i]`, in the form that XLA compiles into a tight loop."""
    return lax.dynamic_index_in_dim(table, i, keepdims=False, allow_negative_indices=False)


def write_row(table: Array, i: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(table, value, i, 0, allow_negative_indices=False)


def _sum_in_place(values: Array, decay: Array, *, reverse: bool) -> Array:
    """`_sequential_sum` for a table, whose rows are cut into pieces that each take one step."""
    width = math.prod(values.shape[1:])
    most = _TIGHT_BYTES // values.dtype.itemsize
    pieces = next(k for k in itertools.count(1) if width % k == 0 and width // k <= most)
    pieces = pieces if pieces <= _MOST_PIECES else 1
    table = values.reshape(len(values) * pieces, width // pieces)
    decay = jnp.repeat(decay.reshape(-1, 1), pieces, axis=0)

    def step(k: Array, table: Array) -> Array:
        i = len(table) - 1 - k if reverse else k
        before = read_row(table, i + pieces if reverse else i - pieces)
        return write_row(table, i, read_row(table, i) + read_row(decay, i) * before)

    return lax.fori_loop(pieces, len(table), step, table).reshape(values.shape)


def _sequential_sum(values: Array, decay: Array, *, reverse: bool) -> Array:
    def plain(total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        total = row[0] + row[1] * total
        return total, total

    def compensated(carry: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, Array]:
        # Kahan's summation: a million float32 terms would otherwise lose three digits.
        before, addend = row[1] * carry[0], row[0] + row[1] * carry[1]
        total = before + addend
        return (total, addend - (total - before)), total

    zero = varying_like(jnp.zeros(values.shape[1:], values.dtype), values)
    if values.dtype == jnp.float32 and len(values) > 4096:
        return lax.scan(compensated, (zero, zero), (values, decay), reverse=reverse)[1]
    if values.ndim > 1:  # twice as fast as filling a second table
        return _sum_in_place(values, decay, reverse=reverse)
    return lax.scan(plain, zero, (values, decay), reverse=reverse)[1]


def _parallel_sum(values: Array, decay: Array, *, reverse: bool) -> Array:
    def combine(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        return lax.add(b[0], lax.mul(b[1], a[0])), lax.mul(a[1], b[1])

    return lax.associative_scan(combine, (values, decay), reverse=reverse)[0]


@functools.partial(jax.jit, static_argnames="reverse")
def _sum(values: Array, decay: Array, *, reverse: bool) -> Array:
    return choose(
        values,
        decay,
        cpu=functools.partial(_sequential_sum, reverse=reverse),
        default=functools.partial(_parallel_sum, reverse=reverse),
    )


def _shift(values: Array, *, reverse: bool) -> Array:
    """Each row's predecessor in the direction of the scan, or zero."""
    edge = (-1, 1, 0) if reverse else (1, -1, 0)
    return lax.pad(values, jnp.zeros((), values.dtype), [edge] + [(0, 0, 0)] * (values.ndim - 1))


@functools.partial(jax.jit, static_argnames="reverse")
def prefix_sum(values: Array, decay: Array | None = None, *, reverse: bool = False) -> Array:
    """The recurrence `out[i] = values[i] + decay[i] * out[i - 1]`, along the first axis.

    Args:
        values: Shape (n, ...). They must be finite: a restart multiplies by zero.
        decay: Shape (n,). Zero or False restarts the sum. The default is a plain running sum.
        reverse: Run from the end, so that `out[i + 1]` is carried.
    """
    factor = jnp.ones(len(values), values.dtype) if decay is None else decay.astype(values.dtype)
    values, factor = varying_like((values, by_row(factor, values)))
    if not jnp.issubdtype(values.dtype, jnp.floating):
        return _sum(values, factor, reverse=reverse)
    # The recurrence solves a bidiagonal system. Saying so makes every derivative another prefix
    # sum, as fast and as accurate as this one, and spares autodiff both branches.
    return lax.custom_linear_solve(
        lambda out: out - factor * _shift(out, reverse=reverse),
        values,
        lambda _, rhs: _sum(rhs, factor, reverse=reverse),
        lambda _, rhs: _sum(rhs, _shift(factor, reverse=not reverse), reverse=not reverse),
    )


@functools.partial(jax.jit, static_argnames="reverse")
def prefix_max(values: Array, keep: Array | None = None, *, reverse: bool = False) -> Array:
    """The running maximum along the first axis, restarted wherever `keep` (n,) is False."""

    def combine(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        return lax.select(b[1], lax.max(a[0], b[0]), b[0]), lax.bitwise_and(a[1], b[1])

    def sequential(values: Array, keep: Array) -> Array:
        def step(largest: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            largest = lax.select(row[1], lax.max(largest, row[0]), row[0])
            return largest, largest

        return lax.scan(step, values[-1 if reverse else 0], (values, keep), reverse=reverse)[1]

    def parallel(values: Array, keep: Array) -> Array:
        return lax.associative_scan(combine, (values, keep), reverse=reverse)[0]

    keep = jnp.ones(len(values), bool) if keep is None else keep
    keep = jnp.broadcast_to(by_row(keep, values), values.shape)
    return choose(*varying_like((values, keep)), cpu=sequential, default=parallel)
