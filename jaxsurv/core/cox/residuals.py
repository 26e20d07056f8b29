"""Residuals of a Cox fit, in time and memory linear in the rows.

A row's residual is that of one copy of it at weight 1, whatever its frequency and case weight.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.cox.baseline import baseline_from, default_baseline
from jaxsurv.core.cox.exact import EXACT_TIES, exact_terms
from jaxsurv.core.cox.expansion import Expansion, expand, to_rows
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.numerics.linalg import matmul, weighted_gram
from jaxsurv.core.risk.sums import sum_events, take


class Diagnostics(NamedTuple):
    """What a fit's rows give at its estimate. A field that was not asked for is None."""

    expected: Any = None  # (n,) each row's event less its martingale residual
    scores: Any = None  # (n, p) each row's integral of `x - mean(t)` against its martingale
    schoenfeld: Any = None  # (n, p) an event's covariates less those expected then; 0 if censored
    time_scores: Any = None  # (T, p) each slot's share of the score
    information: Any = None  # (k, p, p) the sum of the slots' shares, times each row of emphasis
    baseline: Any = None  # the `Baseline` that goes with the method for ties


def _information(emphasis: Array, terms: Expansion, data: CoxData, ties: str) -> Array:
    slopes = tuple(emphasis * slope for slope in terms.slopes)
    expected = to_rows(slopes, data.sets, terms.scaling, ties)
    information = weighted_gram(data.x, terms.counts.weight * expected)
    for moment, drift in zip(terms.moments, terms.drifts, strict=True):
        information += matmul(moment.T, emphasis[:, None] * drift)
    return information


@functools.partial(jax.jit, static_argnames=("ties", "wanted"))
def diagnose(
    log_hazard: Array,
    data: CoxData,
    emphasis: Array,
    ties: str,
    wanted: tuple[str, ...] = Diagnostics._fields,
) -> Diagnostics:
    """The `wanted` fields. They share most of their work, and the compiler drops the rest.

    Under exact ties the expected events and the baseline are Breslow's, and `scores` means nothing.

    Args:
        log_hazard: Shape (n,). The linear predictor; `data.offset` is not added again.
        data: The rows of the fit, with centred columns.
        emphasis: Shape (k, T). Weights on the slots, for `information`.
        ties: The fit's method.
        wanted: Names of fields.
    """
    x, sets, approximate = data.x, data.sets, default_baseline(ties)
    terms = expand(log_hazard, data, approximate)
    weight, event_weight = terms.counts.weight, terms.counts.event_weight[:, None]
    observed, mean = sum_events(x, sets, weights=weight), terms.event_mean
    if ties in EXACT_TIES and not {"schoenfeld", "time_scores", "information"}.isdisjoint(wanted):
        exact = lax.map(lambda each: exact_terms(log_hazard, x, weight, sets, each, ties), emphasis)
        time_scores, information = exact.score[0], exact.information
        mean = (observed - time_scores) / jnp.where(event_weight == 0, 1, event_weight)
    else:
        time_scores = observed - event_weight * mean
        information = lax.map(lambda each: _information(each, terms, data, approximate), emphasis)
    expected = to_rows(terms.slopes, sets, terms.scaling, approximate)
    schoenfeld = jnp.where(sets.event[:, None], x - take(mean, sets.last), 0)
    drift = to_rows(terms.drifts, sets, terms.scaling, approximate)
    scores = schoenfeld - expected[:, None] * x - drift
    baseline = baseline_from(terms, log_hazard, sets, approximate)
    found = Diagnostics(expected, scores, schoenfeld, time_scores, information, baseline)
    return Diagnostics(**{name: getattr(found, name) for name in wanted})
