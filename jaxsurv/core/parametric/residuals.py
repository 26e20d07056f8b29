"""The best that a model could do for each row alone, from which residuals are measured."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.core.numerics.loops import bisect
from jaxsurv.core.parametric.families import Family
from jaxsurv.core.parametric.likelihood import row_terms
from jaxsurv.core.parametric.outcomes import Outcomes

_REACH = 16.0  # the mode of the error is taken to lie within this of 0


def _likeliest_start(width: Array, family: Family) -> Array:
    """Where a window of errors holds the most: the density is then equal at its two ends."""

    def should_rise(start: Array) -> Array:
        # At the ends of a narrow window, the densities would agree in every digit.
        _, slope = jax.jvp(family.log_density, (start + width / 2,), (jnp.ones_like(start),))
        low, high = family.log_density(jnp.stack([start, start + width]))
        return jnp.where(width < 1e-4, slope > 0, high > low)

    return bisect(should_rise, -width - _REACH, jnp.full_like(width, _REACH), 64)


def saturated(log_scale: Array, outcomes: Outcomes, family: Family) -> tuple[Array, Array]:
    """Each row's response, and the most that any location makes of its untruncated likelihood.

    The response is the time recorded, or for a closed interval the location that fits it best.
    """
    (lower, upper, width), scale = outcomes.seen, jnp.exp(log_scale)
    upper = jnp.where(outcomes.event, lower, jnp.inf) if upper is None else upper
    closed = jnp.isfinite(lower) & jnp.isfinite(upper)
    width = jnp.where(closed, 0.0 if width is None else width, 0) / scale
    best = lower - scale * _likeliest_start(width, family)
    peak = row_terms(best, log_scale, outcomes._replace(truncation=None), family)
    recorded = jnp.where(jnp.isinf(lower) & jnp.isfinite(upper), upper, lower)
    return jnp.where(closed & ~outcomes.event, best, recorded), jnp.where(closed, peak, 0)
