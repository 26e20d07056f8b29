"""The partial likelihood of rows that come in batches, in any order.

Each event time's sums add over the batches, and give the likelihood, the score and the baseline.
The information also needs a second pass, which weights each row by its expected events.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.cox.baseline import Baseline, baseline_from
from jaxsurv.core.cox.expansion import Expansion, slot_terms, to_rows
from jaxsurv.core.cox.likelihood import CoxData, Tally, linear_predictor, tally
from jaxsurv.core.numerics.linalg import matmul, weighted_gram
from jaxsurv.core.numerics.prefix import by_row
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.core.risk.sums import Scaling, scale_risks, sum_at_risk_and_events, take
from jaxsurv.core.solvers.newton import Evaluation


class Sums(NamedTuple):
    """Once two of these have the same `shift`, their other fields add."""

    shift: Any  # (T,) the largest log hazard at risk; -inf if nobody is
    totals: Any  # (2, T, 1 + p) of 1 and x, times the risk, over the risk set and over its events
    counts: Any  # (2, T) the events' summed weight, and their number
    observed: Any  # (1 + p,) the events' weighted sum of the log hazard, and of x

    def at(self, shift: np.ndarray) -> Self:
        """Relative to a `shift` that is no smaller. For NumPy arrays."""
        with np.errstate(invalid="ignore"):
            factor = np.where(self.shift == shift, 1, np.exp(self.shift - shift))
        return self._replace(shift=shift, totals=self.totals * factor[:, None])

    def plus(self, other: Self) -> Self:
        """The sums of both batches, in float64. For NumPy arrays."""
        shift = np.maximum(self.shift, other.shift, dtype=float)
        pairs = zip(self.at(shift)[1:], other.at(shift)[1:], strict=True)
        return type(self)(shift, *(np.add(a, b, dtype=float) for a, b in pairs))


def _risks(coef: Array, data: CoxData) -> tuple[Array, Tally, Scaling]:
    counts = tally(data.sets, data.weights, data.frequency, coef.dtype)
    log_hazard = linear_predictor(coef, data)
    return log_hazard, counts, scale_risks(log_hazard, data.sets, counts.weight != 0)


def batch_sums(coef: Array, data: CoxData) -> Sums:
    """For one batch, whose risk sets have the slots of all the rows."""
    log_hazard, counts, scaling = _risks(coef, data)
    values = jnp.pad(data.x, [(0, 0), (1, 0)], constant_values=1)
    totals = jnp.stack(sum_at_risk_and_events(values, data.sets, scaling, counts.weight))
    events = counts.weight * data.sets.event
    return Sums(
        jnp.where(totals[0, :, 0] == 0, -jnp.inf, scaling.shift),
        totals,
        jnp.stack(counts[1:]),
        jnp.append(matmul(events, log_hazard), matmul(events, data.x)),
    )


def _expand(sums: Sums, ties: str) -> tuple[Array, Expansion]:
    """The log denominator, and an expansion that has no rows."""
    parts, none = sums.totals[: 1 + (ties == "efron")], sums.shift[:0]
    counts, moments = Tally(none, *sums.counts), tuple(parts[:, :, 1:])
    terms = slot_terms(tuple(parts[:, :, 0]), counts)
    scaling = Scaling(jnp.where(sums.shift == -jnp.inf, 0, sums.shift), none, none, None, None)
    variance, drifts = -terms.hessian[0][0], terms.drifts(moments)
    return terms.value, Expansion(counts, scaling, terms.slopes, variance, moments, drifts)


def summarise(sums: Sums, sets: RiskSets, ties: str) -> tuple[Evaluation, Expansion, Baseline]:
    """From the sums of all the rows. The information still lacks each `batch_information`."""
    denominator, terms = _expand(sums, ties)
    weight = terms.counts.event_weight
    pairs = zip(terms.moments, terms.drifts, strict=True)
    evaluation = Evaluation(
        sums.observed[0] - matmul(weight, terms.scaling.shift) - denominator,
        sums.observed[1:] - matmul(weight, terms.event_mean),
        jnp.asarray(sum(matmul(moment.T, drift) for moment, drift in pairs)),
    )
    return evaluation, terms, baseline_from(terms, weight[:0], sets, ties)


def _to_rows(
    values: tuple[Array, ...], terms: Expansion, sets: RiskSets, own: Scaling, ties: str
) -> Array:
    """`to_rows`, for `values` that go with the shift of all the rows and not the batch's `own`."""
    factor = jnp.exp(jnp.minimum(own.shift - terms.scaling.shift, 0))
    return to_rows(tuple(each * by_row(factor, each) for each in values), sets, own, ties)


def batch_information(coef: Array, data: CoxData, terms: Expansion, ties: str) -> Array:
    """One batch's part of the information."""
    _, counts, scaling = _risks(coef, data)
    expected = _to_rows(terms.slopes, terms, data.sets, scaling, ties)
    return weighted_gram(data.x, counts.weight * expected)


def batch_score_variance(coef: Array, data: CoxData, terms: Expansion, ties: str) -> Array:
    """One batch's part of the middle of the sandwich, for rows that are independent."""
    (_, counts, scaling), x, sets = _risks(coef, data), data.x, data.sets
    expected, drift = (
        _to_rows(each, terms, sets, scaling, ties) for each in (terms.slopes, terms.drifts)
    )
    scores = jnp.where(sets.event[:, None], x - take(terms.event_mean, sets.last), 0)
    weights = counts.weight if data.weights is None else counts.weight * data.weights
    return weighted_gram(scores - expected[:, None] * x - drift, weights)
