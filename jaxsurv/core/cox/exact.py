"""The two exact likelihoods for tied events. Neither has case weights; both have frequencies."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.core.cox.exact_discrete import discrete_terms
from jaxsurv.core.cox.exact_marginal import marginal_terms
from jaxsurv.core.numerics.named_axes import varying_like
from jaxsurv.core.risk.sets import RiskSets

_METHODS = {"discrete": discrete_terms, "marginal": marginal_terms}
EXACT_TIES = tuple(_METHODS)


class ExactTerms(NamedTuple):
    log_likelihood: Array  # ()
    score: Array  # (T, p) each slot's share
    information: Array  # (p, p)


@functools.partial(jax.jit, static_argnames="ties")
def exact_terms(
    log_hazard: Array, x: Array, count: Array, sets: RiskSets, emphasis: Array | None, ties: str
) -> ExactTerms:
    """The log likelihood, with its derivatives along the columns of `x`.

    Args:
        log_hazard: Shape (n,).
        x: Shape (n, p). With p = 0, only the likelihood is computed.
        count: Shape (n,). How many identical rows each row stands for; zero for padding.
        sets: The risk sets.
        emphasis: Shape (T,). Multiplies each slot's share of the information.
        ties: One of `EXACT_TIES`.
    """
    log_hazard = jnp.where(count != 0, log_hazard, 0)
    valid = sets.valid & jnp.all((count >= 0) & ~jnp.isnan(log_hazard))
    emphasis = jnp.ones(sets.slots, x.dtype) if emphasis is None else emphasis
    count = jax.lax.stop_gradient(count)
    log_hazard, x, count, emphasis = varying_like((log_hazard, x, count, emphasis), sets)
    terms, score, information = _METHODS[ties](log_hazard, x, count, sets, emphasis)
    total = terms.sum() * jnp.where(valid, 1, jnp.nan)
    return ExactTerms(total, score, (information + information.T) / 2)
