"""The likelihood as a function of the coefficients and log scales, with its derivatives.

A row's term depends on two numbers, its location and its log scale. Autodiff differentiates that
term, and matrix products carry the result to the parameters.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.core.numerics.linalg import matmul, sum_and_gram
from jaxsurv.core.numerics.prefix import by_row
from jaxsurv.core.parametric.families import Family
from jaxsurv.core.parametric.likelihood import row_terms
from jaxsurv.core.parametric.outcomes import Outcomes
from jaxsurv.core.solvers.newton import Evaluation


class ParametricData(NamedTuple):
    """The parameters are the p coefficients, then a log scale for each stratum unless fixed."""

    x: Array  # (n, p), any intercept first
    outcomes: Outcomes
    weights: Array  # (n,) times the frequencies; 0 for padding
    offset: Array | None = None  # (n,)
    strata: Array | None = None  # (n,) which scale each row has
    log_scale: Array | None = None  # () where it is fixed


def partials(function: Callable, location: Array, log_scale: Array) -> tuple:
    """An elementwise function's value, and its derivatives in its two arguments.

    Forward mode never lets a branch that `where` discards spoil a derivative.
    """
    _, by_location = jax.jvp(
        lambda location: function(location, log_scale), (location,), (jnp.ones_like(location),)
    )
    value, by_log_scale = jax.jvp(
        lambda log_scale: function(location, log_scale), (log_scale,), (jnp.ones_like(log_scale),)
    )
    return value, by_location, by_log_scale


def row_parameters(parameters: Array, data: ParametricData) -> tuple[Array, Array]:
    """Each row's location and log scale, for `parameters` of shape (k, ...)."""
    coef, log_scale = jnp.split(parameters, [data.x.shape[1]])
    location = matmul(data.x, coef)
    if data.offset is not None:
        location = location + by_row(data.offset, location)
    if data.log_scale is not None:
        return location, jnp.asarray(data.log_scale)
    return location, log_scale if data.strata is None else log_scale[data.strata]


def sum_by_scale(values: Array, data: ParametricData, count: int) -> Array:
    """The sum of `values` (n, ...) over the rows that have each of `count` free scales."""
    if data.strata is None or not count:
        # On a CPU, a product sums columns several times faster than a reduction does.
        return matmul(jnp.ones((count, len(values)), values.dtype), values)
    return jax.ops.segment_sum(values, data.strata, count)


def scale_design(data: ParametricData, count: int) -> Array:
    """Shape (n, count). Indicators of each row's free scale."""
    strata = jnp.zeros(len(data.x), jnp.int32) if data.strata is None else data.strata
    return jax.nn.one_hot(strata, count, dtype=data.x.dtype)


def row_slopes(location: Array, log_scale: Array, outcomes: Outcomes, family: Family) -> tuple:
    """Each row's term, and its derivatives in the location and the log scale."""
    return partials(functools.partial(row_terms, data=outcomes, family=family), location, log_scale)


def row_derivatives(location: Array, log_scale: Array, outcomes: Outcomes, family: Family) -> tuple:
    """`row_slopes`, then the second derivatives: in the location, in both, and in the log scale."""
    slopes = functools.partial(row_slopes, outcomes=outcomes, family=family)
    first, by_location, by_log_scale = partials(slopes, location, log_scale)
    return *first, by_location[1], *by_log_scale[1:]


def evaluate(parameters: Array, data: ParametricData, family: Family) -> Evaluation:
    """The log likelihood on the scale of the model, with its score and observed information."""
    count = len(parameters) - data.x.shape[1]
    value, slope, scale_slope, curvature, mixed, scale_curvature = (
        data.weights * term
        for term in row_derivatives(*row_parameters(parameters, data), data.outcomes, family)
    )
    score, gram = sum_and_gram(data.x, slope, curvature)
    cross = matmul(scale_design(data, count).T * mixed[None], data.x)
    corner = jnp.diag(sum_by_scale(scale_curvature, data, count))
    return Evaluation(
        value.sum(),
        jnp.concatenate([score, sum_by_scale(scale_slope, data, count)]),
        -jnp.block([[gram, cross.T], [cross, corner]]),
    )


def weighted_score(parameters: Array, data: ParametricData, family: Family) -> Array:
    """The score of `evaluate` alone, at a small part of its cost."""
    _, slope, scale_slope = row_slopes(*row_parameters(parameters, data), data.outcomes, family)
    scales = sum_by_scale(data.weights * scale_slope, data, len(parameters) - data.x.shape[1])
    return jnp.concatenate([matmul(data.weights * slope, data.x), scales])


def row_scores(parameters: Array, data: ParametricData, family: Family) -> Array:
    """Each row's contribution to the score, before weighting. Shape (n, k)."""
    _, slope, scale_slope = row_slopes(*row_parameters(parameters, data), data.outcomes, family)
    design = scale_design(data, len(parameters) - data.x.shape[1])
    return jnp.concatenate([slope[:, None] * data.x, scale_slope[:, None] * design], axis=1)
