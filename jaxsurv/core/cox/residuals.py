"""Residuals of a Cox fit, in time and memory linear in the rows.

A row's residual is that of one copy of it at weight 1, whatever its frequency and case weight.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.core.cox.exact import EXACT_TIES, exact_terms
from jaxsurv.core.cox.expansion import Expansion, expand
from jaxsurv.core.cox.likelihood import CoxData, risk_totals, tally
from jaxsurv.core.linalg import matmul, weighted_gram
from jaxsurv.core.risk_sets import RiskSets
from jaxsurv.core.risk_sums import sum_events, take


class TimeScores(NamedTuple):
    score: Array  # (T, p) each slot's share of the score
    information: Array  # (p, p) the sum of the slots' shares, each times its emphasis


def _to_rows(values: tuple[Array, ...], terms: Expansion, sets: RiskSets, ties: str) -> Array:
    """Each row's risk times the sum of the slots' `values`, over the totals that it is in."""
    rows = jnp.zeros((len(sets.last), *values[0].shape[1:]), values[0].dtype)
    return jax.vjp(lambda rows: risk_totals(rows, sets, terms.scaling, ties), rows)[1](values)[0]


@functools.partial(jax.jit, static_argnames="ties")
def expected_events(log_hazard: Array, data: CoxData, ties: str) -> Array:
    """Each row's cumulative hazard while at risk: its event less its martingale residual."""
    terms = expand(log_hazard, data, ties)
    return _to_rows(terms.slopes, terms, data.sets, ties)


@functools.partial(jax.jit, static_argnames="ties")
def score_residuals(log_hazard: Array, data: CoxData, ties: str) -> Array:
    """Each row's integral of `x - mean(t)` against its martingale. Shape (n, p).

    Args:
        log_hazard: Shape (n,). The linear predictor; `data.offset` is not added again.
        data: The rows of the fit, with centred columns.
        ties: "efron" or "breslow".
    """
    x, sets, terms = data.x, data.sets, expand(log_hazard, data, ties)
    observed = jnp.where(sets.event[:, None], x - take(terms.event_mean, sets.last), 0)
    expected = _to_rows(terms.slopes, terms, sets, ties)[:, None] * x
    return observed - expected - _to_rows(terms.drifts, terms, sets, ties)


@functools.partial(jax.jit, static_argnames="ties")
def time_scores(log_hazard: Array, data: CoxData, emphasis: Array, ties: str) -> TimeScores:
    """The score at each event time, and the information weighted by `emphasis` (T,)."""
    if ties in EXACT_TIES:
        count = tally(data.sets, None, data.frequency, log_hazard.dtype).weight
        return TimeScores(*exact_terms(log_hazard, data.x, count, data.sets, emphasis, ties)[1:])
    x, sets, terms = data.x, data.sets, expand(log_hazard, data, ties)
    weight = terms.counts.weight
    observed = sum_events(weight[:, None] * x, sets)
    expected = _to_rows(tuple(emphasis * slope for slope in terms.slopes), terms, sets, ties)
    information = weighted_gram(x, weight * expected)
    for moment, drift in zip(terms.moments, terms.drifts, strict=True):
        information += matmul(moment.T, emphasis[:, None] * drift)
    return TimeScores(observed - terms.counts.event_weight[:, None] * terms.event_mean, information)


@functools.partial(jax.jit, static_argnames="ties")
def schoenfeld_residuals(log_hazard: Array, data: CoxData, ties: str) -> Array:
    """Each event's covariates less those expected at its time. Shape (n, p); 0 if censored."""
    x, sets = data.x, data.sets
    counts = tally(sets, data.weights, data.frequency, x.dtype)
    score = time_scores(log_hazard, data, jnp.ones_like(counts.event_weight), ties).score
    expected = sum_events(x, sets, weights=counts.weight) - score
    expected /= jnp.where(counts.event_weight == 0, 1, counts.event_weight)[:, None]
    return jnp.where(sets.event[:, None], x - take(expected, sets.last), 0)
