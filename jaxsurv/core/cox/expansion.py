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


def expand(log_hazard: Array, data: CoxData, ties: str) -> Expansion:
    """Differentiates each slot's denominator at `log_hazard`, which includes any offset."""
    sets = data.sets
    counts = tally(sets, data.weights, data.frequency, log_hazard.dtype)
    log_hazard = jnp.where(counts.weight != 0, log_hazard, 0)
    risk, scaling = scaled_risks(log_hazard, sets, counts.weight)
    totals = risk_totals(risk, sets, scaling, ties)
    moments = risk_totals(risk[:, None] * data.x, sets, scaling, ties)
    slopes, curve = jax.linearize(lambda totals: jax.grad(denominator)(totals, counts), totals)
    # Slots do not interact, so one product with ones gives a column of every slot's Hessian.
    parts = range(len(totals))
    hessian = [curve(tuple(jnp.full_like(totals[0], j == k) for j in parts)) for k in parts]
    drifts = tuple(
        jnp.asarray(sum(column[j][:, None] * moments[j] for j in parts)) for column in hessian
    )
    return Expansion(counts, scaling, slopes, -hessian[0][0], moments, drifts)
