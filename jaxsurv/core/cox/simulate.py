"""The parametric bootstrap of a Cox fit: new outcomes for the same rows.

Event times come from the fitted model and its estimated baseline. A censored row keeps its
censoring time; any other draws one from its stratum's Kaplan-Meier estimate of the censoring
distribution, given that it exceeds the row's own time (Davison and Hinkley 1997, section 7.3).
The baseline steps only at the observed event times, so a replicate needs no sort.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.core.cox.baseline import default_baseline, log_cumulative_baseline
from jaxsurv.core.cox.likelihood import CoxData, linear_predictor, tally
from jaxsurv.core.numerics.loops import first_above
from jaxsurv.core.numerics.prefix import prefix_sum
from jaxsurv.core.risk.chains import build_chains
from jaxsurv.core.risk.product_limit import log_product_limit
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.core.risk.sums import sum_at_risk, sum_events, take

# Stands for the infinite hazard of a slot at which every survivor is censored.
_CERTAIN = 40.0


class FittedModel(NamedTuple):
    """What all replicates share."""

    data: CoxData  # each row is one subject: it has no frequencies
    log_hazard: Array  # (n,)
    log_baseline: Array  # (T,) the log cumulative hazard of the event
    censoring: Array  # (T,) the cumulative hazard of being censored before the next slot
    end: Array  # (n,) the last slot of the row's stratum


def _censoring_hazard(sets: RiskSets, weight: Array) -> Array:
    censored = sum_events(weight, sets._replace(event=~sets.event))
    survivors = sum_at_risk(weight, sets) - sum_events(weight, sets)
    share = jnp.where(censored > 0, censored / jnp.maximum(survivors, censored), 0)
    return -log_product_limit(share, sets.start, -_CERTAIN)


@functools.partial(jax.jit, static_argnames="ties")
def fitted_model(data: CoxData, coef: Array, ties: str) -> FittedModel:
    """Estimates the two distributions to draw from."""
    sets, log_hazard = data.sets, linear_predictor(coef, data)
    baseline = log_cumulative_baseline(log_hazard, sets, data.weights, None, default_baseline(ties))
    censoring = _censoring_hazard(sets, tally(sets, data.weights, None, log_hazard.dtype).weight)
    stratum = prefix_sum(sets.start.astype(jnp.int32))
    end = jnp.searchsorted(stratum, stratum, side="right") - 1
    return FittedModel(data, log_hazard, baseline, censoring, take(end, sets.last, -1))


def draw_outcomes(key: Array, model: FittedModel) -> CoxData:
    """The model's rows, with new times and events."""
    sets = model.data.sets
    with jax.threefry_partitionable(True):  # so that padding the rows changes no draw
        draws = jax.random.exponential(key, (len(sets.last), 2), model.log_hazard.dtype)

    def before(table: Array, slot: Array, nothing: float) -> Array:
        return jnp.where(take(sets.start, slot, True), nothing, table[slot - 1])

    target = before(model.censoring, sets.last, 0) + draws[:, 0]
    censored = jnp.minimum(
        first_above(model.censoring, target, sets.last, model.end + 1), model.end
    )
    censored = jnp.where(sets.event, censored, sets.last)
    target = jnp.logaddexp(
        before(model.log_baseline, sets.first, -jnp.inf), jnp.log(draws[:, 1]) - model.log_hazard
    )
    failed = first_above(model.log_baseline, target, sets.first, censored + 1)
    last = jnp.minimum(failed, censored).astype(sets.last.dtype)
    event = (failed <= censored) & (sets.last < sets.slots)
    chains = None if sets.chains is None else build_chains(sets.first, last, sets.slots)
    return model.data._replace(sets=sets._replace(event=event, last=last, chains=chains))
