"""What a family predicts, elementwise in the location and the log scale.

Each quantity is given on a scale that has no bounds, where the delta method does best.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.numerics.loops import sum_over
from jaxsurv.core.parametric.families import Family, Untransformed
from jaxsurv.core.parametric.regression import partials

# The exp-sinh rule for an integral over (0, inf) (Takahasi and Mori 1974).
_STEP = 1 / 32
_GRID = np.arange(-120, 112) * _STEP
_NODES = np.exp(np.pi / 2 * np.sinh(_GRID))
_RULE = np.stack([_NODES, _STEP * np.pi / 2 * np.cosh(_GRID) * _NODES], axis=1)

_FAR = 30.0  # an error beyond which the hazard has settled to its limit


def error(location: Array, log_scale: Array, time: Array, family: Family) -> Array:
    """The value of `e` that ends at `time`. Survival is `exp(family.log_survival(error))`."""
    if not family.log_time:
        return (time - location) * jnp.exp(-log_scale)
    z = (jnp.log(jnp.where(time > 0, time, 1)) - location) * jnp.exp(-log_scale)
    return jnp.where(time > 0, z, -jnp.inf)


def log_hazard(location: Array, log_scale: Array, time: Array, family: Family) -> Array:
    """The log hazard. At log time's 0 it is the limit: finite only for an exponential start."""
    if not family.log_time:
        return family.log_hazard(error(location, log_scale, time, family)) - log_scale
    z = jnp.where(time > 0, error(location, log_scale, time, family), -_FAR)
    value, slope = jax.jvp(family.log_hazard, (z,), (jnp.ones_like(z),))
    scale = jnp.exp(log_scale)
    power = jnp.where(slope > _FAR / 2, jnp.inf, slope / scale - 1)  # the hazard is like t ** power
    limit = jnp.where((time > 0) | (jnp.abs(power) < 1e-9), 0, -jnp.sign(power) * jnp.inf)
    return value - log_scale - (location + scale * z) + limit


def quantile(location: Array, log_scale: Array, share: Array, family: Family) -> Array:
    """The time by which `share` of such rows have failed, or in a model of log time its log."""
    return location + jnp.exp(log_scale) * family.inverse_log_survival(jnp.log1p(-share))


def log_residual_life(location: Array, log_scale: Array, time: Array, family: Family) -> Array:
    """The log of `E(T - time | T > time)`; infinite where the tail is too heavy for a mean.

    The integral of S is split at `exp(location)`, so that each part is steep only at its ends.
    """
    scale, z = jnp.exp(log_scale), error(location, log_scale, time, family)
    if isinstance(family, Untransformed):
        return log_scale + jnp.log(family.mean_excess(z))
    split = jnp.where(z > 0, z, 0)
    start = jnp.where(z > 0, 1, time * jnp.exp(-location))  # as a share of the split time
    stride = jnp.exp(-jnp.maximum(family.log_hazard(split), 0))

    def term(rule: Array) -> tuple[Array, Array]:
        node, weight = rule
        step = stride * node
        # Far in a tail, two log survivals would agree in every digit.
        fall = jnp.where(
            step < 1e-4,
            -step * jnp.exp(family.log_hazard(split + step / 2)),
            family.log_survival(split + step) - family.log_survival(split),
        )
        late = weight * stride * scale * jnp.exp(scale * step + fall)
        point = jnp.log(start + (1 - start) * node / (1 + node)) / scale
        early = weight * (1 - start) / (1 + node) ** 2 * jnp.exp(family.log_survival(point))
        return early, jnp.where(late > 0, late, 0)

    early, late = sum_over(term, jnp.asarray(_RULE, z.dtype))
    at_time = jnp.where(time > 0, family.log_survival(jnp.where(time > 0, z, 0)), 0)
    whole = jnp.log(early + jnp.exp(family.log_survival(split)) * late) - at_time
    value = location + scale * split + jnp.where(z > 0, jnp.log(late), whole)
    endless = family.log_hazard(jnp.full_like(scale, _FAR)) <= log_scale
    return jnp.where(endless, jnp.inf + 0 * location, value)


@functools.partial(jax.jit, static_argnames=("quantity", "family"))
def with_slopes(
    location: Array, log_scale: Array, at: Array, quantity: Callable[..., Array], family: Family
) -> tuple[Array, Array, Array]:
    """One of the quantities above, and its derivatives in the location and the log scale."""
    return partials(lambda *point: quantity(*point, at, family), location, log_scale)


@functools.partial(jax.jit, static_argnames="family")
def cumulative_hazard(z: Array, family: Family) -> tuple[Array, Array]:
    """`-log P(e > z)` and its derivative, for infinite z too."""

    def value(z: Array) -> Array:
        return jnp.where(jnp.isinf(z), jnp.where(z > 0, jnp.inf, 0), -family.log_survival(z))

    return jax.jvp(value, (z,), (jnp.ones_like(z),))
