"""The weights, the mask and the reduction, which every loss has."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.numerics.checks import column, refuse_if_concrete

REDUCTIONS = ("mean", "sum", "none")


def read_rows(n: int, weights: Any, mask: Any) -> tuple[Any, Any]:
    """The checked weights and boolean mask, each with shape (n,) or None."""
    weights, mask = column("weights", weights, n), column("mask", mask, n)
    if mask is not None and mask.dtype != bool:
        fractional = (mask != 0) & (mask != 1)
        refuse_if_concrete(fractional, "`mask` must be True or False (or use `weights`)")
        mask = mask != 0
    if weights is not None:
        refuse_if_concrete(weights < 0, "`weights` must not be negative", mask)
    return weights, mask


def per_unit(total: Array, units: Array) -> Array:
    """`total / units`, with a finite gradient when a batch has nothing to average over."""
    return total / jnp.where(units == 0, 1, units)


def shares(weights: Array) -> Array:
    """Each weight over their total. A mean that sums these overflows only if a term does."""
    weights = per_unit(weights, lax.stop_gradient(weights.max()))
    return per_unit(weights, weights.sum())


@functools.partial(jax.jit, static_argnames="reduction")
def reduce_rows(
    log_likelihood: Array, weights: Array | None, mask: Array | None, reduction: str
) -> Array:
    """The loss from each row's log likelihood (n,), which must be finite where masked."""
    weights = jnp.ones_like(log_likelihood) if weights is None else weights
    weights = weights.astype(log_likelihood.dtype)
    weights = weights if mask is None else jnp.where(mask, weights, 0)
    valid = jnp.where(weights >= 0, 1, jnp.nan)
    losses = 0 - (shares(weights) if reduction == "mean" else weights) * log_likelihood * valid
    return losses if reduction == "none" else losses.sum()
