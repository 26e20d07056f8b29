"""Student's t distribution, in forms whose values and derivatives stay right in the far tails.

JAX's incomplete beta function would underflow there, and loops until its slowest element is done.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_TERMS = 60  # enough for 13 digits on both sides of the switch, at any degrees of freedom


def _log_peak(df: float) -> float:
    if df > 1000:  # the two log gammas would cancel
        return -math.log(2 * math.pi) / 2 - 1 / (4 * df) + df**-3 / 24
    return math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2


def _log_growth(z: Array, df: float) -> Array:
    """`log(1 + z**2 / df)`, also where the square would overflow."""
    u = z / math.sqrt(df)
    far = jnp.abs(u) > 1
    large = jnp.where(far, jnp.abs(u), 1)
    return 2 * jnp.log(large) + jnp.log1p(jnp.where(far, 1 / large, u) ** 2)


def log_density(z: Array, df: float) -> Array:
    return _log_peak(df) - (df + 1) / 2 * _log_growth(z, df)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def log_survival_and_hazard(z: Array, df: float) -> tuple[Array, Array]:
    """`log S(z)` and `log(f(z) / S(z))`.

    Near 0, `S = 1/2 - z f F((df + 1)/2, 1; 3/2; z**2 / (df + z**2))`, by that hypergeometric
    series. Further out, `S = f (1/z + z/df) F(1/2, 1; df/2 + 1; -df / z**2)`, by Gauss's continued
    fraction. Every term of both is positive.
    """
    far = z * z > 4 * df / (df + 4)
    inner, outer = jnp.where(far, 0, z), jnp.where(far, jnp.abs(z), 1)
    share, inverse_square = inner**2 / (df + inner**2), outer**-2

    def add_term(sums: tuple[Array, Array], factors: Array) -> tuple[tuple[Array, Array], None]:
        return (1 + factors[0] * share * sums[0], 1 + factors[1] * inverse_square / sums[1]), None

    k = np.arange(_TERMS, 0, -1)
    factors = [
        (df + 2 * k - 1) / (2 * k + 1),
        k * (df + k - 1) / (df + 2 * k - 2) * df / (df + 2 * k),
    ]
    ones = jnp.ones_like(share)
    steps = jnp.asarray(np.transpose(factors), share.dtype)
    (series, fraction), _ = lax.scan(add_term, (ones, ones), steps, unroll=4)

    density = log_density(z, df)
    tail_hazard = jnp.log(fraction / (1 / outer + outer / df))
    tail, late = density - tail_hazard, far & (z > 0)
    failed = jnp.where(far, jnp.exp(tail), 0.5 + inner * jnp.exp(density) * series)
    survival = jnp.where(late, tail, jnp.log1p(-failed))
    return survival, jnp.where(late, tail_hazard, density - survival)


@log_survival_and_hazard.defjvp
def _slopes(df: float, primals: tuple, tangents: tuple) -> tuple:
    values = log_survival_and_hazard(primals[0], df)
    rise = jnp.exp(values[1]) * tangents[0]
    _, density = jax.jvp(functools.partial(log_density, df=df), primals, tangents)
    return values, (-rise, density + rise)
