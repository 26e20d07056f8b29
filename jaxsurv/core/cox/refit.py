"""Refits a Cox model to many columns of frequencies at once: the bootstrap's fast path.

The replicate axis comes last, so each pass over the rows is two matrix products around prefix
sums that treat all replicates together. Whatever this path cannot vouch for comes back as NaN,
for `refit_one` to settle by Newton's method.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.cox.fit import solve_cox, standardise
from jaxsurv.core.cox.likelihood import (
    ROUGH_EFRON,
    CoxData,
    Tally,
    linear_predictor,
    residuals,
    tally,
)
from jaxsurv.core.cox.mm import solve_mm
from jaxsurv.core.cox.sensitivity import sensitivity
from jaxsurv.core.numerics.linalg import have_full_rank, matmul
from jaxsurv.core.risk.sums import Scaling, scale_risks
from jaxsurv.core.solvers.quasi_newton import (
    Score,
    find_roots,
    step_tolerance,
    to_float32,
)
from jaxsurv.core.solvers.sensitivity import Sensitivity, first_order, needs_rough_steps, repays
from jaxsurv.core.solvers.status import estimate_or_nan

# A replicate that moves a log hazard ratio further than this may be on its way to infinity.
LARGEST_MOVE = 8.0
_FLATTEST = 1e3  # the variance of a log hazard ratio


class WarmStart(NamedTuple):
    """What all replicates share."""

    data: CoxData  # standardised
    columns: Array  # (p, n) its covariates, transposed
    scale: Array  # (p,)
    coef: Array  # (p,) the full-data estimate, in the columns' own units
    covariance: Array  # (p, p) standardised
    scaling: Scaling  # at `coef`
    span: Array  # (p,) of each standardised column
    pairs: Array  # (2, m) events, each with a row that was at risk at the time
    contrasts: Array  # (m, p) the differences within those pairs
    sensitivity: Sensitivity | None  # where it saves time

    @property
    def padding(self) -> Array:
        """Shape (p,). The columns of zeros that are there only to share a program."""
        return jnp.diagonal(self.covariance) == 0


class ColumnShifts(NamedTuple):
    """Columns whose values differ a little from one replicate to the next."""

    columns: Array  # (q,) their positions
    shift: Array  # (q, n, B) what each replicate adds to them, standardised


def _compared_pairs(data: CoxData, active: Array, covariance: Array) -> tuple[Array, Array]:
    """The pairs of neighbours in time that say most about the rarest directions."""
    sets, p = data.sets, data.x.shape[1]
    order = jnp.argsort(2 * jnp.where(active, sets.last, sets.slots) + ~sets.event)
    row, other = order, jnp.roll(order, -1)
    overlap = (sets.first[other] <= sets.last[row]) & (sets.last[row] <= sets.last[other])
    usable = sets.event[row] & active[row] & active[other] & overlap
    contrasts = jnp.where(usable[:, None], data.x[row] - data.x[other], 0)
    leverage = jnp.sum(matmul(contrasts, covariance) * contrasts, axis=1)
    _, best = lax.top_k(leverage, min(16 * (p + 1), len(order)))
    return jnp.stack([row[best], other[best]]), contrasts[best]


@jax.jit
def warm_start(data: CoxData, coef: Array, covariance: Array) -> WarmStart:
    """Prepares to refit `data` near its estimate `coef`, whose inverse information is `covariance`.

    No column is aliased, except for padding, which is zero in all three.
    """
    data, scale = standardise(data)
    counts = tally(data.sets, data.weights, data.frequency, scale.dtype)
    active = counts.weight != 0
    covariance = covariance * scale[:, None] * scale[None]
    scaling = scale_risks(linear_predictor(coef * scale, data), data.sets, active)
    pairs, contrasts = _compared_pairs(data, active, covariance)
    span = data.x.max(axis=0) - data.x.min(axis=0)
    # A start that is itself on the way to infinity vouches for nothing.
    span = jnp.where(span**2 * jnp.diagonal(covariance) > _FLATTEST, jnp.inf, span)
    effects = sensitivity(data, counts, scaling) if repays(*data.x.shape) else None
    return WarmStart(
        data, data.x.T, scale, coef, covariance, scaling, span, pairs, contrasts, effects
    )


def _identified(start: WarmStart, frequency: Array) -> Array:
    """Whether each replicate is sure to have no aliased column.

    Gradients alone cannot show a lost level: its score is zero wherever it stands. But the
    information has full rank if the contrasts of the pairs that a replicate kept have.
    """
    kept = jnp.all(frequency[start.pairs] > 0, axis=0)
    return have_full_rank(start.contrasts, kept, start.padding)


def trustworthy(start: WarmStart, frequency: Array, change: Array) -> Array:
    """Whether each root, `change` (p, B) away from the start, is sure to be a finite maximum."""
    modest = jnp.all(jnp.abs(change) * start.span[:, None] < LARGEST_MOVE, axis=0)
    return modest & _identified(start, frequency)


def batch_score(
    start: WarmStart, counts: Tally, shifts: ColumnShifts | None, ties: str, change: Array
) -> Array:
    """The scores (p, B) at standardised coefficients that are `change` (p, B) from the start."""
    sets, log_ratio = start.data.sets, matmul(start.data.x, change)
    if shifts is not None:
        coef = (change + (start.coef * start.scale)[:, None])[shifts.columns]
        log_ratio += sum(shift * row[None] for shift, row in zip(shifts.shift, coef, strict=True))
    risk = counts.weight * jnp.exp(log_ratio)
    residual = residuals(risk, sets, start.scaling, counts, ties)
    score = matmul(start.columns, residual)
    if shifts is None:
        return score
    # On a CPU, a product sums columns many times faster than a reduction does.
    ones = jnp.ones(len(residual), residual.dtype)
    sums = [matmul(ones, shift * residual) for shift in shifts.shift]
    return score.at[shifts.columns].add(jnp.stack(sums))


def rough_score(start: WarmStart, counts: Tally, shifts: ColumnShifts | None, ties: str) -> Score:
    """`batch_score` in float32, and with a cheap form of Efron's correction."""
    narrowed: tuple[WarmStart, Tally, ColumnShifts | None] = to_float32((start, counts, shifts))
    return functools.partial(batch_score, *narrowed, ROUGH_EFRON if ties == "efron" else ties)


def refit(
    frequency: Array, start: WarmStart, ties: str, shifts: ColumnShifts | None = None
) -> Array:
    """The estimates, of shape (B, p), for frequencies of shape (n, B). NaN where in doubt."""
    counts = tally(start.data.sets, start.data.weights, frequency, start.scale.dtype)
    # The first order takes no account of any shifts.
    is_far = needs_rough_steps(start.sensitivity if shifts is None else None, len(frequency))
    change, converged = find_roots(
        functools.partial(batch_score, start, counts, shifts, ties),
        *first_order(start.sensitivity, start.covariance, counts.weight),
        step_tolerance(start.scale, start.span**2 * jnp.diagonal(start.covariance)),
        rough=rough_score(start, counts, shifts, ties) if is_far else None,
    )
    sure = converged & trustworthy(start, frequency, change)
    return jnp.where(sure[:, None], start.coef[None] + change.T / start.scale[None], jnp.nan)


def refit_from_scratch(
    data: CoxData, ties: str, bounds: Array | None, padding: Array | bool = False
) -> Array:
    """The estimate from scratch, by MM if there are bounds. NaN if there is none."""
    if bounds is None:
        return estimate_or_nan(solve_cox(data, ties, max_iterations=50), padding)
    return estimate_or_nan(solve_mm(data, ties, bounds=bounds), padding)


def refit_one(
    frequency: Array,
    start: WarmStart,
    ties: str,
    bounds: Array | None = None,
    shifts: ColumnShifts | None = None,
) -> Array:
    """`refit_from_scratch` for one replicate: `frequency` and `shifts` have no axis of them."""
    x = start.data.x if shifts is None else start.data.x.at[:, shifts.columns].add(shifts.shift.T)
    data = start.data._replace(x=x * start.scale[None], frequency=frequency)
    return refit_from_scratch(data, ties, bounds, start.padding)
