"""Confidence limits for a survival probability, on four scales."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.errors import check_choice

INTERVALS = ("log-log", "log", "linear", "arcsine")


@functools.partial(jax.jit, static_argnames="interval")
def survival_limits(
    survival: Array, margin: Array, *, interval: str = "log-log"
) -> tuple[Array, Array]:
    """The lower and upper limits, symmetric on the scale `interval` and cut to [0, 1].

    Both are 1 where the survival is 1. A transformed scale has none, NaN, where it is 0.

    Args:
        survival: Any shape.
        margin: The same shape. A critical value times the standard error of log survival, as in
            `1.96 * sqrt(curve.variance)`.
        interval: "log-log", "log", "linear" or "arcsine" (of the square root).

    References:
        Klein and Moeschberger (2003), Survival Analysis, section 4.3.
    """
    check_choice("interval", interval, INTERVALS)

    def limit(step: Array) -> Array:
        if interval == "linear":
            return survival * (1 + step)
        if interval == "log":
            moved = survival * jnp.exp(step)
        elif interval == "log-log":
            log = jnp.log(survival)
            moved = jnp.exp(log * jnp.exp(step / log))
        else:
            angle = jnp.arcsin(jnp.sqrt(survival)) + step / 2 * jnp.sqrt(survival / (1 - survival))
            moved = jnp.sin(jnp.clip(angle, 0, jnp.pi / 2)) ** 2
        return jnp.where(survival == 0, jnp.nan, jnp.where(survival == 1, 1, moved))

    return jnp.clip(limit(-margin), 0, 1), jnp.clip(limit(margin), 0, 1)
