"""The log-rank test with a sandwich covariance, for sampling weights and clusters."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.core.curves.estimators import ratio
from jaxsurv.core.curves.logrank import LogRank, Weighting, chi_square, time_weights
from jaxsurv.core.numerics.linalg import matmul, weighted_gram
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.core.risk.sums import sum_at_risk, sum_at_risk_and_events, sum_while_at_risk, take


@functools.partial(jax.jit, static_argnames=("groups", "weighting"))
def compare_robustly(
    sets: RiskSets,
    group: Array,
    frequency: Array,
    groups: int,
    weights: Array,
    cluster: Array | None,
    weighting: Weighting,
) -> LogRank:
    """The test whose covariance adds up the squares of the clusters' shares of the scores.

    Row i's share of group j's score is its weight times the sum over slots of
    `W (z_ij - Y_j / Y) (dN_i - Y_i d / Y)`, where z marks its group, and Y and d are weighted.
    With W = 1 this is the robust score test of a Cox model with Breslow's ties (Lin and Wei 1989).

    Args:
        sets: The risk sets.
        group: Shape (n,). Integers from 0 to K - 1.
        frequency: Shape (n,). How many rows each row stands for; 0 for padding.
        groups: K.
        weights: Shape (n,). The case weights.
        cluster: Shape (n,). Integers below n. By default each copy of each row is a cluster.
        weighting: How to weight the slots.
    """
    mass, own = weights * frequency, group[:, None] == jnp.arange(groups)[None]
    at_risk, events = sum_at_risk_and_events(mass, sets)
    rows, failures = sum_at_risk_and_events(frequency, sets)
    # Peto's weights add one row to the risk set. An average one leaves them free of the scale.
    one = jnp.where(rows > 0, ratio(at_risk, rows), 1)
    weight = time_weights(at_risk, events, sets.start, weighting, one)
    counts = sum_at_risk(jnp.where(own, mass[:, None], 0), sets)
    hazard = ratio(events, at_risk)
    observed = matmul(
        jnp.where(sets.event, mass * take(weight, sets.last), 0), own.astype(mass.dtype)
    )
    expected = matmul(weight * hazard, counts)

    # A slot at which everybody fails adds nothing, and rounding must not pass for a variance.
    mean = jnp.where(failures < rows, ratio(weight, at_risk), 0)[:, None] * counts
    shares = sum_while_at_risk(hazard[:, None] * mean, sets)
    shares = jnp.where(own, 0, shares - jnp.where(sets.event[:, None], take(mean, sets.last), 0))
    # A row's shares sum to zero, which leaves an exact zero if it never meets another group.
    shares = jnp.where(own, -shares.sum(axis=1, keepdims=True), shares)
    if cluster is None:
        covariance = weighted_gram(shares, weights * mass)
    else:
        totals = jax.ops.segment_sum(mass[:, None] * shares, cluster, len(cluster))
        covariance = weighted_gram(totals, jnp.ones_like(mass))
    return chi_square(observed, expected, covariance, sets, group, mass)
