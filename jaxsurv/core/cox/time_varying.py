"""The partial likelihood when each column is multiplied by a function of time.

It equals that of rows split at every event time, without making those rows.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.cox.expansion import SlotTerms, slot_terms
from jaxsurv.core.cox.likelihood import CoxData, Tally, numerator, tally
from jaxsurv.core.cox.residuals import Diagnostics
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.risk.sums import sum_events, take
from jaxsurv.core.risk.tiles import ChangingRisks, Tiles
from jaxsurv.core.solvers.newton import Evaluation


class Clock(NamedTuple):
    """At slot t, column j is multiplied by `functions[t, which[j]]`."""

    functions: Array  # (T, m)
    which: Array  # (p,)
    tiles: Tiles

    @property
    def factors(self) -> Array:
        """Shape (T, p)."""
        return self.functions[:, self.which]


class Steps(NamedTuple):
    """The steps of the cumulative hazard at log hazard 0. Compare `Baseline`, which sums them."""

    log_step: Array  # (T,) -inf without an event
    variance: Array  # (T,) of that, were the coefficients known
    mean: Array  # (T, p) minus its derivative in the coefficients


class _Sums(NamedTuple):
    risks: ChangingRisks
    shift: Array  # (T,)
    counts: Tally
    own_x: Array  # (n, p) each event's columns at its own time
    own_log_hazard: Array  # (n,)
    own_risk: Array  # (n,) relative to the shift; zero if the row is no event
    terms: SlotTerms
    moments: tuple[Array, ...]  # (T, p) as in `Expansion`

    def to_rows(self, values: tuple[Array, ...]) -> Array:
        """As `expansion.to_rows`, for values of shape (T, k)."""
        total = self.risks.sum_while_at_risk(values[0], self.shift)
        for own in values[1:]:
            total += self.own_risk[:, None] * take(own, self.risks.sets.last)
        return total

    def expected_columns(self) -> Array:
        """Each slot's sum of the columns that the model expects of its events."""
        pairs = zip(self.terms.slopes, self.moments, strict=True)
        return jnp.asarray(sum(slope[:, None] * moment for slope, moment in pairs))


def _sums(coef: Array, data: CoxData, clock: Clock, ties: str) -> _Sums:
    x, sets, factors = data.x, data.sets, clock.factors
    counts = tally(sets, data.weights, data.frequency, x.dtype)
    offset = jnp.zeros_like(counts.weight) if data.offset is None else data.offset
    risks = ChangingRisks(x, factors * coef[None], offset, counts.weight != 0, sets, clock.tiles)
    shift, is_event = risks.shift(), sets.event & risks.active
    own_x = jnp.where(is_event[:, None], x * take(factors, sets.last), 0)
    own_log_hazard = matmul(own_x, coef) + offset
    own_risk = jnp.exp(jnp.where(is_event, own_log_hazard - take(shift, sets.last), -jnp.inf))

    values = counts.weight[:, None] * jnp.pad(x, [(0, 0), (1, 0)], constant_values=1)
    sums = [risks.sum_at_risk(values, shift)]
    if ties == "efron":
        sums.append(sum_events(own_risk[:, None] * values, sets))
    terms = slot_terms(tuple(each[:, 0] for each in sums), counts)
    moments = tuple(each[:, 1:] * factors for each in sums)
    return _Sums(risks, shift, counts, own_x, own_log_hazard, own_risk, terms, moments)


def evaluate(coef: Array, data: CoxData, clock: Clock, ties: str) -> Evaluation:
    """The log likelihood, score and information."""
    sums, (functions, which, _) = _sums(coef, data, clock, ties), clock
    terms, weight, m = sums.terms, sums.counts.weight, functions.shape[1]
    # The second moments go through the pairs of functions, which are fewer than those of columns.
    products = (functions[:, :, None] * functions[:, None]).reshape(len(functions), -1)
    exposure = sums.to_rows(tuple(slope[:, None] * products for slope in terms.slopes))
    exposure = (weight[:, None] * exposure).T.reshape(m, m, -1)
    grams = lax.map(lambda each: matmul(each[which] * data.x.T, data.x), exposure)
    information = grams[which, :, jnp.arange(len(which))]
    for moment, drift in zip(sums.moments, terms.drifts(sums.moments), strict=True):
        information += matmul(moment.T, drift)
    return Evaluation(
        numerator(sums.own_log_hazard, data.sets, sums.shift, sums.counts) - terms.value,
        matmul(weight, sums.own_x) - sums.expected_columns().sum(axis=0),
        (information + information.T) / 2,
    )


def _steps(sums: _Sums) -> Steps:
    has_event, terms = sums.counts.event_weight != 0, sums.terms
    step = jnp.where(has_event, terms.slopes[0], 1)
    return Steps(
        jnp.where(has_event, jnp.log(step) - sums.shift, -jnp.inf),
        -terms.hessian[0][0] / step**2,
        -terms.drifts(sums.moments)[0] / step[:, None],
    )


def hazard_steps(coef: Array, data: CoxData, clock: Clock, method: str) -> Steps:
    """The baseline, by the `method` "breslow" or "efron"."""
    return _steps(_sums(coef, data, clock, method))


def diagnose(coef: Array, data: CoxData, clock: Clock, ties: str) -> Diagnostics:
    """Each row's residuals, which are the sums of its pieces', and the baseline's `Steps`."""
    sums, sets = _sums(coef, data, clock, ties), data.sets
    event_weight = sums.counts.event_weight
    mean = sums.expected_columns() / jnp.where(event_weight == 0, 1, event_weight)[:, None]
    schoenfeld = jnp.where(sets.event[:, None], sums.own_x - take(mean, sets.last), 0)
    factors = jnp.pad(clock.factors, [(0, 0), (1, 0)], constant_values=1)
    pairs = zip(sums.terms.slopes, sums.terms.drifts(sums.moments), strict=True)
    found = sums.to_rows(tuple(jnp.hstack([a[:, None] * factors, b]) for a, b in pairs))
    expected, exposure, drift = jnp.split(found, [1, factors.shape[1]], axis=1)
    scores = schoenfeld - exposure * data.x - drift
    return Diagnostics(expected[:, 0], scores, schoenfeld, baseline=_steps(sums))
