"""Refits a parametric model to many replicates at once: the bootstrap's fast path.

The replicate axis comes last, so a pass over the rows is two matrix products around the rows'
slopes. Whatever this path cannot vouch for comes back as NaN, for Newton's method to settle.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.linalg import aliased_columns, inverse, matmul
from jaxsurv.core.parametric.families import Family
from jaxsurv.core.parametric.fit import move_origin, solve_parametric
from jaxsurv.core.parametric.outcomes import Outcomes
from jaxsurv.core.parametric.regression import (
    ParametricData,
    evaluate,
    row_parameters,
    row_slopes,
    sum_by_scale,
)
from jaxsurv.core.parametric.standardise import Units, standardise
from jaxsurv.core.quasi_newton import find_roots, step_tolerance
from jaxsurv.core.status import Status

# A replicate that moves more standard errors than this may be on its way to infinity.
_LARGEST_MOVE = 6.0


class WarmStart(NamedTuple):
    """What all replicates share. Everything is standardised."""

    data: ParametricData  # its weights leave out the frequencies, which a replicate replaces
    units: Units
    parameters: Array  # (k,) the full-data estimate
    covariance: Array  # (k, k)
    witnesses: Array  # (m,) rows that should be enough to determine every parameter
    design: Array  # (m, k) their covariates, and indicators of their scales


def _witnesses(data: ParametricData, covariance: Array) -> tuple[Array, Array]:
    """A sample of failures, with chances in proportion to their leverage."""
    n, p = data.x.shape
    leverage = jnp.sum(matmul(data.x, covariance[:p, :p]) * data.x, axis=1)
    uniform = (jnp.arange(1, n + 1, dtype=leverage.dtype) * 0.6180339887) % 1 + 1 / n
    priority = jnp.where(data.outcomes.failed & (data.weights > 0), leverage / uniform, -1)
    _, rows = lax.top_k(priority, min(16 * (len(covariance) + 1), n))
    strata = jnp.zeros_like(rows) if data.strata is None else data.strata[rows]
    return rows, jax.nn.one_hot(strata, len(covariance) - p, dtype=leverage.dtype)


@functools.partial(jax.jit, static_argnames=("family", "intercept"))
def warm_start(
    data: ParametricData,
    weights: Array,
    parameters: Array,
    centre: Array,
    family: Family,
    intercept: bool,
) -> WarmStart:
    """Prepares to refit `data`, which has no aliased column, near its estimate `parameters`.

    `weights` are the case weights alone, and `centre` has been taken from the columns.
    """
    count = len(parameters) - data.x.shape[1]
    data, units, _, _ = standardise(data, family, intercept, count)
    start = (move_origin(parameters, -units.centre) - units.shift(count)) / units.factor(count)
    covariance = inverse(evaluate(start, data, family).information, jnp.zeros(len(start), bool))
    rows, scales = _witnesses(data, covariance)
    design = jnp.concatenate([data.x[rows], scales], axis=1)
    units = units._replace(centre=units.centre + centre)
    return WarmStart(data._replace(weights=weights), units, start, covariance, rows, design)


def _identified(start: WarmStart, informative: Array) -> Array:
    """Whether each replicate is sure to determine every parameter.

    Gradients alone cannot show a lost level or stratum: its score is zero wherever it stands.
    """
    x, scales = jnp.split(start.design, [start.data.x.shape[1]], axis=1)
    kept = informative[start.witnesses].astype(x.dtype)
    grams = matmul(kept.T[:, None] * x.T[None], x)
    aliased = jax.vmap(aliased_columns, (0, None))(grams, 1e3 if x.itemsize == 8 else 1.0)
    return ~aliased.any(axis=1) & jnp.all(matmul(scales.T, kept) > 0, axis=0)


def _restate(parameters: Array, units: Units) -> Array:
    """Standardised parameters (k, B) in the user's units, with the replicates first."""
    count = len(parameters) - len(units.centre)
    centred = parameters * units.factor(count)[:, None] + units.shift(count)[:, None]
    return move_origin(centred, units.centre).T


def refit_batch(weights: Array, outcomes: Outcomes, start: WarmStart, family: Family) -> Array:
    """The estimates (B, k), NaN where in doubt. `weights` and `outcomes` broadcast to (n, B)."""
    data, transposed = start.data, start.data.x.T
    count = len(start.parameters) - len(transposed)
    informative = (weights > 0) & outcomes.failed

    def score(change: Array) -> Array:
        at = row_parameters(start.parameters[:, None] + change, data)
        _, slope, scale_slope = row_slopes(*at, outcomes, family)
        scales = sum_by_scale(weights * scale_slope, data, count)
        return jnp.concatenate([matmul(transposed, weights * slope), scales])

    tolerance = step_tolerance(1 / start.units.factor(count))
    change, converged = find_roots(score, start.covariance, tolerance, informative.shape[1])
    # In a sample of counts or of clusters, the model's own errors can be far too small.
    reach = jnp.maximum(_LARGEST_MOVE * jnp.sqrt(jnp.diagonal(start.covariance)), 0.2)
    modest = jnp.all(jnp.abs(change) < reach[:, None], axis=0)
    sure = converged & modest & _identified(start, informative)
    estimates = _restate(start.parameters[:, None] + change, start.units)
    return jnp.where(sure[:, None], estimates, jnp.nan)


def refit_slowly(data: ParametricData, start: WarmStart, family: Family, intercept: bool) -> Array:
    """The estimate (k,) for one replicate's data, by Newton's method. NaN if there is none."""
    fit = solve_parametric(data, family, intercept, len(start.parameters) - data.x.shape[1])
    exists = (fit.status == Status.CONVERGED.value) & ~fit.aliased.any()
    parameters = jnp.concatenate([fit.coef, fit.log_scale])
    return jnp.where(exists, _restate(parameters[:, None], start.units)[0], jnp.nan)


def refit(frequency: Array, start: WarmStart, family: Family, *_: object) -> Array:
    """The estimates (B, k) for frequencies of shape (n, B)."""
    weights = start.data.weights[:, None] * frequency.astype(start.parameters.dtype)
    outcomes = jax.tree.map(lambda values: values[:, None], start.data.outcomes)
    return refit_batch(weights, outcomes, start, family)


def refit_one(
    frequency: Array, start: WarmStart, family: Family, intercept: bool, *_: object
) -> Array:
    """A surer `refit`, for frequencies of shape (n,)."""
    weights = start.data.weights * frequency.astype(start.parameters.dtype)
    return refit_slowly(start.data._replace(weights=weights), start, family, intercept)
