"""The rows that outlive each event time, against which the tied events compete."""

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.risk.chains import build_chains
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.core.risk.sums import Scaling, scale_risks, sum_at_risk


def survivor_sets(sets: RiskSets) -> RiskSets:
    """The risk sets without their own events, so that `S - D` needs no subtraction."""
    last = sets.last - sets.event.astype(sets.last.dtype)
    first, last = (jnp.where(sets.first <= last, end, sets.slots) for end in (sets.first, last))
    chains = None if sets.chains is None else build_chains(first, last, sets.slots)
    return sets._replace(event=jnp.zeros_like(sets.event), first=first, last=last, chains=chains)


def scaled_risks(log_hazard: Array, sets: RiskSets, weight: Array) -> tuple[Array, Scaling]:
    """The values and the scaling whose risk sums are those of `weight * exp(log_hazard)`."""
    risk = weight * jnp.exp(log_hazard - lax.stop_gradient(log_hazard))
    return risk, scale_risks(log_hazard, sets, weight != 0)


def log_total_risk(log_hazard: Array, sets: RiskSets, weight: Array) -> tuple[Array, Array]:
    """The log of each slot's summed risk (0 if it is empty), and whether anybody is at risk."""
    risk, scaling = scaled_risks(log_hazard, sets, weight)
    total = sum_at_risk(risk, sets, scaling)
    return jnp.log(jnp.where(total == 0, 1, total)) + scaling.shift, total != 0


def log_failure(log_cumulative: Array) -> tuple[Array, Array, Array]:
    """`log(1 - exp(-H))`, with its first and second derivatives in `log H`."""
    # Outside these bounds the function is linear, or zero, to the last digit.
    clipped = jnp.clip(log_cumulative, -40, 4.25)
    cumulative = jnp.exp(clipped)
    failure = -jnp.expm1(-cumulative)
    slope = cumulative * jnp.exp(-cumulative) / failure
    value = jnp.log(failure) + jnp.minimum(log_cumulative + 40, 0)
    return value, slope, slope * (1 - cumulative - slope)
