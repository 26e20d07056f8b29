"""Cox data and an elastic-net penalty, in the form that the path's solver takes."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.core.cox.fit import standardise
from jaxsurv.core.cox.likelihood import CoxData, cox_log_likelihood, denominator, tally
from jaxsurv.core.coxnet.descent import BLOCK, optimality_error
from jaxsurv.core.numerics.linalg import matmul


class Problem(NamedTuple):
    """Minimise `-log_likelihood / n + penalty * (lasso' |coef| + ridge' coef**2 / 2)`."""

    columns: Array  # (p, n) standardised; transposed, so that a subset is quick to gather
    rows: CoxData  # with no columns of its own
    lasso: Array  # (p,)
    ridge: Array  # (p,)
    n: Array  # the rows' summed weight
    information: Array  # the events' share of it, which is about a column's curvature
    saturated: Array  # the largest log likelihood that any model could have, over n


class Point(NamedTuple):
    """Coefficients, with the log likelihood over n and its derivatives."""

    coef: Array  # (p,)
    score: Array  # (p,)
    value: Array
    log_hazard: Array  # (n,)
    residual: Array  # (n,) the derivative in the log hazards


@jax.jit
def solver_columns(data: CoxData) -> tuple[Array, CoxData, Array]:
    """`Problem.columns`, padded with zeros to whole blocks, `Problem.rows`, and the scales."""
    data, scale = standardise(data)
    columns = jnp.pad(data.x.T, [(0, -len(scale) % BLOCK), (0, 0)])
    return columns, data._replace(x=data.x[:, :0]), scale


@jax.jit
def standard_deviations(x: Array, weights: Array) -> Array:
    """Of `x` (n, p) under each row of `weights` (F, n), with divisor n. 1 for a constant column."""
    weights /= weights.sum(axis=1, keepdims=True)
    x -= matmul(weights.mean(axis=0), x)[None]
    square = matmul(weights, x * x)
    variance = square - matmul(weights, x) ** 2
    return jnp.where(variance > 1e3 * jnp.finfo(x.dtype).eps * square, jnp.sqrt(variance), 1)


@functools.partial(jax.jit, static_argnames="ties")
def totals(rows: CoxData, ties: str) -> tuple[Array, Array, Array]:
    """`Problem.n`, `Problem.information` and `Problem.saturated`."""
    counts = tally(rows.sets, rows.weights, rows.frequency, rows.x.dtype)
    n = counts.weight.sum()
    # At best, each time's events have equal hazards and nobody else at risk has any.
    best = -denominator((counts.event_weight,) * (2 if ties == "efron" else 1), counts)
    return n, counts.event_weight.sum() / n, best / n


def log_hazard_at(coef: Array, problem: Problem) -> Array:
    log_hazard = matmul(coef, problem.columns)
    return log_hazard if problem.rows.offset is None else log_hazard + problem.rows.offset


def mean_log_likelihood(log_hazard: Array, problem: Problem, ties: str) -> Array:
    _, sets, weights, frequency, _ = problem.rows[:5]
    total = cox_log_likelihood(log_hazard, sets, weights=weights, frequency=frequency, ties=ties)
    return total / problem.n


@functools.partial(jax.jit, static_argnames="ties")
def point_at(coef: Array, problem: Problem, ties: str) -> Point:
    """Evaluates the likelihood and its score, in two passes over the columns."""
    log_hazard = log_hazard_at(coef, problem)
    value, residual = jax.value_and_grad(mean_log_likelihood)(log_hazard, problem, ties)
    return Point(coef, matmul(problem.columns, residual), value, log_hazard, residual)


def errors_at(point: Point, problem: Problem, penalty: Array) -> Array:
    """Each column's optimality error."""
    slope = point.score - penalty * problem.ridge * point.coef
    return optimality_error(point.coef, slope, penalty * problem.lasso)
