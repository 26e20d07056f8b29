"""The order that sorts traced keys.

XLA's CPU sort calls a comparator for every pair that it looks at, and would take most of a Cox
loss's time. A radix sort is three tight loops for each 32 bits of key. Other platforms keep their
own sort.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxsurv.core.numerics.named_axes import varying_like
from jaxsurv.core.numerics.platforms import choose
from jaxsurv.core.numerics.prefix import prefix_sum, read_row, write_row

_FEW = 128  # up to here, one kernel that compares all pairs beats the passes' overhead


def _digit_bits(n: int) -> int:
    """Few rows do better with one more pass than with many empty buckets."""
    return 9 if n <= 1024 else 11


def _unsigned(key: Array) -> Array:
    """Unsigned integers in the order of `key`, with the two zeros equal and NaN last."""
    if key.dtype == bool or jnp.issubdtype(key.dtype, jnp.unsignedinteger):
        return key if key.dtype.itemsize >= 4 else key.astype(jnp.uint32)
    floating = jnp.issubdtype(key.dtype, jnp.floating)
    if key.dtype.itemsize < 4:
        key = key.astype(jnp.float32 if floating else jnp.int32)
    bits = lax.bitcast_convert_type(key, jnp.uint64 if key.dtype.itemsize == 8 else jnp.uint32)
    ones = ~jnp.zeros_like(bits)
    sign = ~(ones >> 1)
    if not floating:
        return bits ^ sign
    return jnp.where(key != key, ones, jnp.where(key < 0, ~bits, bits | sign))


def _digits(keys: tuple[Array, ...], late: Array | None) -> Array:
    """Shape (passes, n), least significant first. The first digit has a bit to spare for `late`."""
    digits, bits = [], _digit_bits(len(keys[0]))
    for given in keys[::-1]:
        key = _unsigned(given)
        # A short unsigned key has only zeros in the bits that it gains.
        width = 8 * (given if given.dtype.kind == "u" else key).dtype.itemsize
        for top in range(width, 0, -bits)[::-1]:
            low = max(top - bits, 0)
            digits.append(((key >> low) & ((1 << (top - low)) - 1)).astype(jnp.uint16))
    if late is not None:
        digits[0] = 2 * digits[0] + late
    return jnp.stack(digits)


@sequential_vmap  # XLA compiles the loops tightly only when they handle scalars
def _radix_order(digits: Array) -> Array:
    passes, n = digits.shape
    cell = digits.astype(jnp.int32) * passes + jnp.arange(passes, dtype=jnp.int32)[:, None]
    sizes = jnp.zeros(passes << _digit_bits(n), jnp.int32)
    sizes = sizes.at[cell.ravel()].add(1, wrap_negative_indices=False).reshape(-1, passes)

    def distribute(order: Array, each: tuple[Array, Array]) -> tuple[Array, None]:
        digit, ends = each

        def place(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            ends, placed = state
            row = read_row(order, n - 1 - i)
            bucket = read_row(digit, row)
            # Reading the end back after the update lets XLA update it in place.
            ends = write_row(ends, bucket, read_row(ends, bucket) - 1)
            return ends, write_row(placed, read_row(ends, bucket), row)

        return lax.fori_loop(0, n, place, (ends, jnp.zeros_like(order)))[1], None

    order = varying_like(jnp.arange(n, dtype=jnp.int32), digits)
    return lax.scan(distribute, order, (digits, prefix_sum(sizes).T))[0]


def _counted_order(keys: tuple[Array, ...]) -> Array:
    position = jnp.arange(len(keys[0]), dtype=jnp.int32)
    before = position[:, None] < position[None]
    for key in map(_unsigned, keys[::-1]):
        before = (key[:, None] < key[None]) | ((key[:, None] == key[None]) & before)
    return jnp.zeros_like(position).at[before.sum(axis=0, dtype=jnp.int32)].set(position)


@jax.jit
def stable_order(keys: tuple[Array, ...], late: Array | None = None) -> Array:
    """The order (n,) that sorts by `keys`, the first foremost, with `late` rows last in a tie."""

    def native(keys: tuple[Array, ...], late: Array | None) -> Array:
        columns = keys if late is None else (*keys, late)
        position = jnp.arange(len(keys[0]), dtype=jnp.int32)
        return lax.sort((*columns, position), num_keys=len(columns))[-1]

    def radix(keys: tuple[Array, ...], late: Array | None) -> Array:
        if len(keys[0]) <= _FEW:
            return _counted_order(keys if late is None else (*keys, late))
        return _radix_order(_digits(keys, late))

    keys, late = varying_like((lax.stop_gradient(keys), late))
    return choose(keys, late, cpu=radix, default=native)
