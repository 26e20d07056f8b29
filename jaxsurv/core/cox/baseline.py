"""The baseline hazard of a Cox model, held as a logarithm so that no risk can overflow it."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.cox.expansion import Expansion, expand
from jaxsurv.core.cox.likelihood import CoxData, Tally
from jaxsurv.core.cox.survivors import log_failure, log_total_risk, survivor_sets
from jaxsurv.core.numerics.arrays import float_dtype
from jaxsurv.core.numerics.loops import bisect, first_above
from jaxsurv.core.numerics.prefix import prefix_max, prefix_sum
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.core.risk.sums import sum_events, take

BASELINES = ("breslow", "efron", "kalbfleisch-prentice")


class Baseline(NamedTuple):
    """The cumulative hazard H at log hazard 0, for each slot of the risk sets.

    A row with covariates x has survival `exp(-exp(log_cumulative + log_hazard))`, and the log of
    its cumulative hazard has variance `variance + (x - mean)' vcov (x - mean)`.
    """

    log_cumulative: Array  # (T,) -inf before a stratum's first event; inf once survival is 0
    variance: Array  # (T,) of log H, were the coefficients known
    mean: Array  # (T, p) minus the derivative of log H in the coefficients


def default_baseline(ties: str) -> str:
    """The estimator that goes with a method for ties, as in R."""
    return "efron" if ties == "efron" else "breslow"


def _product_limit(
    log_hazard: Array, sets: RiskSets, counts: Tally, breslow: Array
) -> tuple[Array, Array, Array]:
    """Kalbfleisch and Prentice's log increments, their log variances, and who has survivors.

    The increment h solves `sum(w r / expm1(h r)) = R`, over the tied events and with R the
    survivors' risk. It lies between Breslow's `W / S` and `W / R`.
    """
    log_survivors, survived = log_total_risk(log_hazard, survivor_sets(sets), counts.weight)

    def excess(log_increment: Array) -> Array:
        slope = log_failure(log_hazard + take(log_increment, sets.last))[1]
        total = sum_events(counts.weight * slope, sets)
        return jnp.log(jnp.where(total > 0, total, 1)) - log_increment - log_survivors

    upper = jnp.log(jnp.where(counts.event_weight > 0, counts.event_weight, 1)) - log_survivors
    root = bisect(lambda guess: excess(guess) > 0, breslow, upper, 32)
    # A Newton step supplies the last digits, and the root's derivative.
    value, slope = jax.jvp(excess, (root,), (jnp.ones_like(root),))
    log_increment = jnp.where(survived, root - value / slope, breslow)
    return log_increment, jnp.where(survived, breslow - log_survivors, breslow), survived


def _running_sum(log_size: Array, values: Array, sets: RiskSets) -> tuple[Array, Array]:
    """Each stratum's running sum of `exp(log_size) * values`, as a log scale and a multiple."""
    scale = prefix_max(lax.stop_gradient(log_size), ~sets.start)
    decay = jnp.exp(jnp.where(sets.start, -jnp.inf, jnp.roll(scale, 1) - scale))
    return scale, prefix_sum(jnp.exp(log_size - scale)[:, None] * values, decay)


@functools.partial(jax.jit, static_argnames="method")
def estimate_baseline(log_hazard: Array, data: CoxData, method: str) -> Baseline:
    """The baseline, with what the errors of predictions need.

    Args:
        log_hazard: Shape (n,). The linear predictor; `data.offset` is not added again.
        data: The rows of the fit.
        method: One of `BASELINES`.
    """
    log_hazard = log_hazard.astype(float_dtype(log_hazard))
    return baseline_from(
        expand(log_hazard, data, default_baseline(method)), log_hazard, data.sets, method
    )


def baseline_from(terms: Expansion, log_hazard: Array, sets: RiskSets, method: str) -> Baseline:
    """`estimate_baseline`, from the expansion under Efron's ties for "efron", or else Breslow's."""
    has_event, shift = terms.counts.event_weight != 0, terms.scaling.shift
    increment = jnp.where(has_event, terms.slopes[0], 1)
    log_increment = jnp.log(increment) - shift
    log_variance = jnp.log(jnp.where(has_event, terms.variance, 1)) - 2 * shift
    ended = jnp.zeros_like(has_event)
    if method == "kalbfleisch-prentice":
        log_hazard = jnp.where(terms.counts.weight != 0, log_hazard, 0)
        log_increment, log_variance, survived = _product_limit(
            log_hazard, sets, terms.counts, log_increment
        )
        ended = prefix_max((has_event & ~survived).astype(jnp.int32), ~sets.start) > 0

    def accumulate(log_size: Array, values: Array) -> tuple[Array, Array]:
        log_size = jnp.where(has_event, log_size, jnp.finfo(log_size.dtype).min / 8)
        return _running_sum(log_size, jnp.where(has_event[:, None], values, 0), sets)

    ones = jnp.ones_like(increment)[:, None]
    mean = -terms.drifts[0] / increment[:, None]
    scale, sums = accumulate(log_increment, jnp.concatenate([ones, mean], axis=1))
    variance_scale, variance = accumulate(log_variance, ones)
    begun = sums[:, 0] != 0
    total = jnp.where(begun, sums[:, 0], 1)
    log_cumulative = jnp.where(begun, scale + jnp.log(total), -jnp.inf)
    return Baseline(
        jnp.where(sets.valid, jnp.where(ended, jnp.inf, log_cumulative), jnp.nan),
        variance[:, 0] * jnp.exp(jnp.where(begun, variance_scale - 2 * scale, 0)) / total**2,
        sums[:, 1:] / total[:, None],
    )


@functools.partial(jax.jit, static_argnames="method")
def log_cumulative_baseline(
    log_hazard: Array,
    sets: RiskSets,
    weights: Array | None = None,
    frequency: Array | None = None,
    method: str = "breslow",
) -> Array:
    """`Baseline.log_cumulative` for any model's log hazards (n,). Shape (T,)."""
    x = jnp.zeros((len(log_hazard), 0), float_dtype(log_hazard))
    return estimate_baseline(log_hazard, CoxData(x, sets, weights, frequency), method)[0]


def latest_slot(sets: RiskSets, times: Array, strata: Array | None = None) -> Array:
    """The last slot up to each time in its stratum, or T if there is none.

    `times` and `strata` broadcast. Read a baseline with `take(log_cumulative, slot, -inf)`.
    """
    labels = jnp.zeros(sets.slots, jnp.int32) if sets.stratum is None else sets.stratum
    times, strata = jnp.broadcast_arrays(times, 0 if strata is None else strata)
    begin, end = (jnp.searchsorted(labels, strata, side=side) for side in ("left", "right"))
    slot = first_above(sets.time, times, begin, end) - 1
    return jnp.where(slot < begin, sets.slots, slot)
