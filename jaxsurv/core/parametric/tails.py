"""Elementwise functions whose values and first two derivatives stay right in the far tails.

A branch that `where` discards is still differentiated, so each is given a harmless input.
Comparisons are written so that a NaN passes through.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_NORMAL_TAIL = 6.0  # beyond this, 20 terms of Laplace's continued fraction are exact in float64


def finite_exp(z: Array) -> Array:
    """`exp(z)`, continued along its tangent from just short of overflow (80 in float32)."""
    limit = math.floor(math.log(jnp.finfo(z.dtype).max)) - 8
    beyond = z > limit
    return jnp.where(beyond, math.exp(limit) * (z - (limit - 1)), jnp.exp(jnp.where(beyond, 0, z)))


def log1mexp(a: Array) -> Array:
    """`log(1 - exp(a))` for a < 0 (Maechler 2012)."""
    near = a > -math.log(2)
    return jnp.where(
        near,
        jnp.log(-jnp.expm1(jnp.where(near, a, -1))),
        jnp.log1p(-jnp.exp(jnp.where(near, -1, a))),
    )


def extreme_value_log_cdf(z: Array) -> Array:
    """`log(1 - exp(-exp(z)))`."""
    hazard, early = jnp.exp(jnp.where(z > 7, 7, z)), z < -4
    series = z - hazard / 2 + hazard**2 / 24 - hazard**4 / 2880
    return jnp.where(early, series, log1mexp(-jnp.where(early, 1, hazard)))


@jax.custom_jvp
def logistic_log_survival(z: Array) -> Array:
    """`-log(1 + exp(z))`."""
    return -jnp.logaddexp(z, 0)


logistic_log_survival.defjvps(lambda dot, _, z: -dot * lax.logistic(z))


def _normal_log_density(z: Array) -> Array:
    return -z * z / 2 - _LOG_ROOT_TWO_PI


def _normal_tail(z: Array) -> Array:
    return lax.erfc(z * math.sqrt(0.5)) / 2


@jax.custom_jvp
def _normal_hazard(z: Array) -> tuple[Array, Array]:
    """The hazard, and its excess over z, which a subtraction would lose in the tail."""
    far, fraction = z > _NORMAL_TAIL, z
    for k in range(20, 1, -1):
        fraction = z + k / fraction
    hazard = jnp.exp(_normal_log_density(z)) / _normal_tail(z)
    return jnp.where(far, z + 1 / fraction, hazard), jnp.where(far, 1 / fraction, hazard - z)


@_normal_hazard.defjvp
def _normal_hazard_jvp(primals: tuple, tangents: tuple) -> tuple:
    hazard, excess = _normal_hazard(*primals)
    slope = hazard * excess
    return (hazard, excess), (slope * tangents[0], (slope - 1) * tangents[0])


@jax.custom_jvp
def normal_log_survival(z: Array) -> Array:
    """`log(1 - Phi(z))`."""
    tail = _normal_tail(jnp.abs(z))
    far = _normal_log_density(z) - jnp.log(_normal_hazard(z)[0])
    return jnp.where(z > _NORMAL_TAIL, far, jnp.where(z > 0, jnp.log(tail), jnp.log1p(-tail)))


normal_log_survival.defjvps(lambda dot, _, z: -dot * _normal_hazard(z)[0])


@jax.custom_jvp
def normal_log_hazard(z: Array) -> Array:
    """`log(phi(z) / (1 - Phi(z)))`."""
    early = _normal_log_density(z) - jnp.log1p(-_normal_tail(-z))
    return jnp.where(z > 0, jnp.log(_normal_hazard(z)[0]), early)


normal_log_hazard.defjvps(lambda dot, _, z: dot * _normal_hazard(z)[1])


def normal_mean_excess(z: Array) -> Array:
    """`E(e - z | e > z)`."""
    return _normal_hazard(z)[1]
