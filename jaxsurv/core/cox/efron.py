"""Efron's correction for ties, at a cost that does not depend on how many there are.

A frequency can make one row any number of tied events, so their terms cannot be laid out in an
array of known size. The sum is taken in closed form instead. Its textbook form, a difference of
two log gamma functions, cancels badly in a large risk set; the Euler-Maclaurin formula does not.
"""

import jax.numpy as jnp
from jax import Array

# Terms near the logarithm's pole are summed directly. Six leave a remainder under 1e-10.
_DIRECT_TERMS = 6


def _mean_log(x: Array) -> Array:
    """The mean of `log(1 - s)` over `0 < s < x`."""
    tiny = x < jnp.finfo(x.dtype).eps ** 0.5
    safe = jnp.where(tiny, 0.5, x)
    return jnp.where(tiny, -x / 2, (1 - 1 / safe) * jnp.log1p(-safe) - 1)


def _end_correction(u: Array) -> Array:
    square = u * u
    return u * (1 / 24 - square * (7 / 2880 - square * (31 / 40320 - square * (127 / 215040))))


def efron_correction(share: Array, count: Array) -> Array:
    """The mean over `k = 0 .. count - 1` of `log(1 - share * k / count)`.

    Args:
        share: The tied events' share of the risk set's total risk, between 0 and 1.
        count: The number of tied events, a whole number of at least 1.
    """
    h = share / count
    product = jnp.ones_like(h)
    direct = jnp.zeros_like(h)
    for j in range(1, _DIRECT_TERMS + 1):
        product = product * (1 - jnp.maximum(count - j, 0) * h)
        # Each factor is at least 1 / count, so float32 can hold the product of only a few.
        if j == _DIRECT_TERMS or (h.dtype != jnp.float64 and j % 2 == 0):
            direct, product = direct + jnp.log(product), jnp.ones_like(h)

    rest = jnp.maximum(count - _DIRECT_TERMS, 0)
    u = h / (1 + h / 2)
    integral = rest * (jnp.log1p(h / 2) + _mean_log(rest * u))
    ends = _end_correction(u / (1 - rest * u)) - _end_correction(u)
    return (direct + integral + ends) / count
