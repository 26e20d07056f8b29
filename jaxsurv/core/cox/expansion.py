"""The first two derivatives of each event time's Breslow or Efron term.

Hazard increments, their variances, the residuals and the proportional-hazards test are all sums
of these, so one formula for the denominator serves them and the likelihood alike.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.core.cox.likelihood import CoxData, Tally, denominator, risk_totals, tally
from jaxsurv.core.cox.survivors import scaled_risks
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.core.risk.sums import Scaling


class Expansion(NamedTuple):
    """Each tuple has an entry for the risk set's total and, under Efron, one for its events'."""

    counts: Tally
    scaling: Scaling
    slopes: tuple[Array, ...]  # (T,) the first is the hazard increment, times exp(shift)
    variance: Array  # (T,) of that increment
    moments: tuple[Array, ...]  # (T, p) the totals' derivatives in the coefficients
    drifts: tuple[Array, ...]  # (T, p) the slopes' derivatives in the coefficients

    @property
    def event_mean(self) -> Array:
        """The covariates that the model expects of each slot's events. Shape (T, p)."""
        total = sum(a[:, None] * b for a, b in zip(self.slopes, self.moments, strict=True))
        weight = self.counts.event_weight
        return total / jnp.where(weight == 0, 1, weight)[:, None]


class SlotTerms(NamedTuple):
    """The log denominator, and each slot's derivatives of it in that slot's totals."""

    value: Array
    slopes: tuple[Array, ...]
    hessian: list[tuple[Array, ...]]

    def drifts(self, moments: tuple[Array, ...]) -> tuple[Array, ...]:
        """How the slopes change as the totals change by `moments`, each (T, p)."""
        return tuple(
            jnp.asarray(sum(a[:, None] * b for a, b in zip(row, moments, strict=True)))
            for row in self.hessian
        )


def slot_terms(totals: tuple[Array, ...], counts: Tally) -> SlotTerms:
    """Differentiates `denominator` twice."""
    (value, slopes), curve = jax.linearize(
        lambda totals: jax.value_and_grad(denominator)(totals, counts), totals
    )
    # Slots do not interact, so one product with ones gives a column of every slot's Hessian.
    parts = range(len(totals))
    hessian = [curve(tuple(jnp.full_like(totals[0], j == k) for j in parts))[1] for k in parts]
    return SlotTerms(value, slopes, hessian)


def expand(log_hazard: Array, data: CoxData, ties: str) -> Expansion:
    """Differentiates each slot's denominator at `log_hazard`, which includes any offset."""
    sets = data.sets
    counts = tally(sets, data.weights, data.frequency, log_hazard.dtype)
    log_hazard = jnp.where(counts.weight != 0, log_hazard, 0)
    risk, scaling = scaled_risks(log_hazard, sets, counts.weight)
    terms = slot_terms(risk_totals(risk, sets, scaling, ties), counts)
    moments = risk_totals(data.x, sets, scaling, ties, risk)
    variance = -terms.hessian[0][0]
    return Expansion(counts, scaling, terms.slopes, variance, moments, terms.drifts(moments))


def to_rows(values: tuple[Array, ...], sets: RiskSets, scaling: Scaling, ties: str) -> Array:
    """Each row's risk times the sum of the slots' `values`, over the totals that it is in."""
    rows = jnp.zeros((len(sets.last), *values[0].shape[1:]), values[0].dtype)
    return jax.vjp(lambda rows: risk_totals(rows, sets, scaling, ties), rows)[1](values)[0]
