"""Refits a parametric model to many replicates at once: the bootstrap's fast path.

The replicate axis comes last, so a pass over the rows is two matrix products around the rows'
slopes. Whatever this path cannot vouch for comes back as NaN, for Newton's method to settle.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.numerics.linalg import have_full_rank, inverse, matmul
from jaxsurv.core.parametric.families import Family
from jaxsurv.core.parametric.outcomes import Outcomes
from jaxsurv.core.parametric.regression import (
    ParametricData,
    evaluate,
    partials,
    row_derivatives,
    row_parameters,
    row_slopes,
    scale_design,
    sum_by_scale,
)
from jaxsurv.core.parametric.solver import move_origin, solve_parametric
from jaxsurv.core.parametric.standardise import Units, standardise
from jaxsurv.core.solvers.quasi_newton import (
    find_roots,
    step_tolerance,
    to_float32,
)
from jaxsurv.core.solvers.sensitivity import (
    Sensitivity,
    first_order,
    needs_rough_steps,
    outer_products,
    repays,
)
from jaxsurv.core.solvers.status import estimate_or_nan

# A replicate that moves more standard errors than this may be on its way to infinity.
_LARGEST_MOVE = 6.0


class _Witnesses(NamedTuple):
    """Rows that should be enough to determine every parameter."""

    rows: Array  # (m,)
    x: Array  # (m, p)
    scales: Array  # (m, k - p) indicators


class WarmStart(NamedTuple):
    """What all replicates share. Everything is standardised."""

    data: ParametricData  # its weights leave out the frequencies, which a replicate replaces
    transposed: Array  # (p, n) its columns
    units: Units
    parameters: Array  # (k,) the full-data estimate
    covariance: Array  # (k, k)
    tolerance: Array  # (k,) the step at which to stop
    witnesses: tuple[_Witnesses, _Witnesses]  # for each of `_bounds`
    sensitivity: Sensitivity | None  # where it saves time


def _bounds(outcomes: Outcomes) -> tuple[Array, Array]:
    """The rows that keep their location from rising for ever, and those that stop its fall."""
    return outcomes.failed, outcomes.seen.lower > -jnp.inf


def _witnesses(data: ParametricData, covariance: Array, eligible: Array) -> _Witnesses:
    """A sample of the `eligible` rows, with chances in proportion to their leverage."""
    n, p = data.x.shape
    leverage = jnp.sum(matmul(data.x, covariance[:p, :p]) * data.x, axis=1)
    uniform = (jnp.arange(1, n + 1, dtype=leverage.dtype) * 0.6180339887) % 1 + 1 / n
    priority = jnp.where(eligible & (data.weights > 0), leverage / uniform, -1)
    _, rows = lax.top_k(priority, min(16 * (len(covariance) + 1), n))
    strata = jnp.zeros_like(rows) if data.strata is None else data.strata[rows]
    scales = jax.nn.one_hot(strata, len(covariance) - p, dtype=leverage.dtype)
    return _Witnesses(rows, data.x[rows], scales)


def _sensitivity(parameters: Array, data: ParametricData, family: Family) -> Sensitivity:
    """A row's location is linear in the coefficients, and its log scale in the others."""
    count = len(parameters) - data.x.shape[1]
    x = jnp.pad(data.x.T, [(0, count), (0, 0)])
    z = jnp.pad(scale_design(data, count).T, [(data.x.shape[1], 0), (0, 0)])
    derivatives = functools.partial(row_derivatives, outcomes=data.outcomes, family=family)
    terms, by_location, by_scale = partials(derivatives, *row_parameters(parameters, data))

    def shares(terms: tuple) -> Array:
        curvature, mixed, scale_curvature = (-term[None] for term in terms[3:])
        by_x, by_z = curvature * x + mixed * z, mixed * x + scale_curvature * z
        return outer_products(x, by_x) + outer_products(z, by_z)

    third = sum(
        matmul(shares(slopes), (data.weights[None] * design).T)
        for slopes, design in ((by_location, x), (by_scale, z))
    )
    scores = terms[1][None] * x + terms[2][None] * z
    return Sensitivity.of(data.weights, scores, shares(terms), jnp.asarray(third))


@functools.partial(jax.jit, static_argnames=("family", "intercept"))
def warm_start(
    data: ParametricData,
    weights: Array,
    parameters: Array,
    family: Family,
    intercept: bool,
) -> WarmStart:
    """Prepares to refit `data`, which has no aliased column, near its estimate `parameters`.

    `weights` are the case weights alone.
    """
    count = len(parameters) - data.x.shape[1]
    data, units, _, _ = standardise(data, family, intercept, count)
    start = (move_origin(parameters, -units.centre) - units.shift(count)) / units.factor(count)
    covariance = inverse(evaluate(start, data, family).information, jnp.zeros(len(start), bool))
    above, below = (_witnesses(data, covariance, rows) for rows in _bounds(data.outcomes))
    # The third derivatives of intervals take longer to compile than they would save.
    is_worth = repays(len(data.x), len(start)) and data.outcomes.seen.upper is None
    effects = _sensitivity(start, data, family) if is_worth else None
    span = jnp.pad(jnp.ptp(data.x, axis=0), (0, count), constant_values=1)
    tolerance = step_tolerance(1 / units.factor(count), span**2 * jnp.diagonal(covariance))
    return WarmStart(
        data._replace(weights=weights),
        data.x.T,
        units,
        start,
        covariance,
        tolerance,
        (above, below),
        effects,
    )


def _identified(witnesses: _Witnesses, informative: Array) -> Array:
    """Whether each replicate is sure to determine every parameter.

    Gradients alone cannot show a lost level or stratum: its score is zero wherever it stands.
    """
    rows, x, scales = witnesses
    kept = informative[rows].astype(x.dtype)
    has_scales = jnp.all(matmul(scales.T, kept) > 0, axis=0)
    return have_full_rank(x, kept, jnp.zeros(x.shape[1], bool)) & has_scales


def _restate(parameters: Array, units: Units) -> Array:
    """Standardised parameters (k, B) in the units of the data, with the replicates first."""
    count = len(parameters) - len(units.centre)
    centred = parameters * units.factor(count)[:, None] + units.shift(count)[:, None]
    return move_origin(centred, units.centre).T


def _score(
    family: Family, weights: Array, outcomes: Outcomes, start: WarmStart, change: Array
) -> Array:
    data, count = start.data, len(change) - len(start.transposed)
    at = row_parameters(start.parameters[:, None] + change, data)
    _, slope, scale_slope = row_slopes(*at, outcomes, family)
    scales = sum_by_scale(weights * scale_slope, data, count)
    return jnp.concatenate([matmul(start.transposed, weights * slope), scales])


def refit_batch(weights: Array, outcomes: Outcomes, start: WarmStart, family: Family) -> Array:
    """The estimates (B, k), NaN where in doubt. `weights` and `outcomes` broadcast to (n, B)."""
    above, below = ((weights > 0) & rows for rows in _bounds(outcomes))
    inputs, intervals = (weights, outcomes, start), outcomes.seen.upper is not None
    score = functools.partial(_score, family)
    change, converged = find_roots(
        functools.partial(score, *inputs),
        *first_order(start.sensitivity, start.covariance, jnp.broadcast_to(weights, above.shape)),
        start.tolerance,
        # The likelihood of intervals takes longer to compile again than float32 would save.
        rough=None
        if intervals or not needs_rough_steps(start.sensitivity, len(weights))
        else functools.partial(score, *to_float32(inputs)),
    )
    # In a sample of counts or of clusters, the model's own errors can be far too small.
    reach = jnp.maximum(_LARGEST_MOVE * jnp.sqrt(jnp.diagonal(start.covariance)), 0.2)
    modest = jnp.all(jnp.abs(change) < reach[:, None], axis=0)
    sure = converged & modest & _identified(start.witnesses[0], above)
    if intervals:  # otherwise every failure is bounded on both sides
        sure &= _identified(start.witnesses[1], below)
    estimates = _restate(start.parameters[:, None] + change, start.units)
    return jnp.where(sure[:, None], estimates, jnp.nan)


def refit_by_newton(
    data: ParametricData, start: WarmStart, family: Family, intercept: bool
) -> Array:
    """The estimate (k,) for one replicate's data, by Newton's method. NaN if there is none."""
    fit = solve_parametric(data, family, intercept, len(start.parameters) - data.x.shape[1])
    parameters = estimate_or_nan(fit, values=jnp.concatenate([fit.coef, fit.log_scale]))
    return _restate(parameters[:, None], start.units)[0]


def refit(frequency: Array, start: WarmStart, family: Family) -> Array:
    """The estimates (B, k) for frequencies of shape (n, B)."""
    weights = start.data.weights[:, None] * frequency.astype(start.parameters.dtype)
    outcomes = jax.tree.map(
        lambda values: jnp.broadcast_to(values[:, None], weights.shape), start.data.outcomes
    )
    # XLA's CPU loops vectorise only if the broadcast is made here, once, and not within each.
    return refit_batch(weights, lax.optimization_barrier(outcomes), start, family)
