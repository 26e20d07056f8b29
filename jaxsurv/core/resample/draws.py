"""Random numbers for replicates. Each depends on a key and the replicate's index alone."""

import jax
import jax.numpy as jnp
from jax import Array

_ROTATIONS = (17, 29, 16, 24), (13, 15, 26, 6)


def replicate_keys(key: Array, indices: Array) -> Array:
    """The key of each replicate, which depends on `key` and its index alone."""
    return jax.vmap(jax.random.fold_in, (None, 0))(key, indices)


def _threefry(key: tuple[Array, Array], counter: Array) -> tuple[Array, Array]:
    """Threefry-2x32 of the counter's low word (Salmon, Moraes, Dror and Shaw 2011)."""
    schedule = (*key, key[0] ^ key[1] ^ 0x1BD11BDA)
    a, b = key[0], key[1] + counter
    for stage in range(1, 6):
        for turn in _ROTATIONS[stage % 2]:
            a = a + b
            b = ((b << turn) | (b >> (32 - turn))) ^ a
        a, b = a + schedule[stage % 3], b + schedule[(stage + 1) % 3] + stage
    return a, b


def replicate_words(key: Array, indices: Array) -> tuple[Array, Array]:
    """The two words, each of shape (B,), of `replicate_keys`."""
    if jax.random.key_impl(key) == "threefry2x32":  # its `fold_in` is one block of the cipher
        words = jax.random.key_data(key)
        return _threefry((words[0], words[1]), indices.astype(jnp.uint32))
    words = jax.random.key_data(replicate_keys(key, indices))
    return words[:, 0], words[:, -1]


def random_bits(words: tuple[Array, Array], size: int) -> Array:
    """Random uint32 of shape (B, size). A larger `size` only adds to the end of each row.

    For JAX's default keys these are JAX's own bits. Its CPU version makes a pass over memory for
    each stage, and would take a fifth of a bootstrap's time. This one is a single kernel, and no
    JAX setting can change what a seed or a checkpoint means.
    """
    a, b = _threefry(
        (words[0][:, None], words[1][:, None]), jnp.arange(size, dtype=jnp.uint32)[None]
    )
    return a ^ b


def below(bits: Array, size: Array) -> Array:
    """`floor(size * bits / 2**32)`, by halves: `lax.mulhi` does not compile under sharding."""
    (bits_high, bits_low), (size_high, size_low) = ((a >> 16, a & 0xFFFF) for a in (bits, size))
    first = bits_high * size_low + (bits_low * size_low >> 16)
    second = bits_low * size_high + (first & 0xFFFF)
    return bits_high * size_high + (first >> 16) + (second >> 16)
