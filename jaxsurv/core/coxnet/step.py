"""The penalised Cox likelihood at one penalty, minimised over a working set of columns.

Each step minimises a quadratic model, with its lasso penalty. The model's slope is exact, so its
curvature decides only how many steps are needed: it can be old, and in float32.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.cox.likelihood import denominator, risk_totals, tally
from jaxsurv.core.coxnet.descent import Curvature, minimise_quadratic
from jaxsurv.core.coxnet.problem import Point, Problem, errors_at, point_at
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.risk.sums import scale_risks

# A step that leaves more than this share of the error calls for a new curvature.
_SLOW = 0.2


class Attempt(NamedTuple):
    point: Point
    curvature: Curvature
    iterations: Array
    error: Array  # the largest optimality error
    stale: Array  # whether the last step gained so little that the curvature should be renewed


def curvature_at(point: Point, problem: Problem, ties: str, dtype: Any) -> Curvature:
    """The information over n: the columns, times the log hazards' information, times them again.

    The middle matrix is never formed. It is applied to the columns by sums over the risk sets.
    """
    rows, left = problem.rows, problem.columns.astype(dtype)
    counts = tally(rows.sets, rows.weights, rows.frequency, point.coef.dtype)
    scaling = scale_risks(point.log_hazard, rows.sets, counts.weight != 0)
    counts = counts._replace(
        weight=counts.weight / problem.n, event_weight=counts.event_weight / problem.n
    )
    counts, scaling = jax.tree.map(lambda values: values.astype(dtype), (counts, scaling))
    weight, x = counts.weight[:, None], left.T

    def totals(values: Array) -> tuple[Array, ...]:
        return risk_totals(values, rows.sets, scaling, ties)

    def slopes(sums: tuple[Array, ...]) -> tuple[Array, ...]:
        return jax.grad(denominator)(sums, counts)

    _, bend = jax.linearize(slopes, totals(counts.weight))
    moments, to_rows = jax.vjp(totals, weight * x)
    expected = counts.weight * rows.sets.event - point.residual.astype(dtype)
    response = expected[:, None] * x + weight * to_rows(jax.vmap(bend, 1, 1)(moments))[0]
    if len(left) > 2 * len(x):
        return Curvature(response.T, left)
    matrix = matmul(left, response)
    return Curvature((matrix + matrix.T) / 2)


def learn(curvature: Curvature, before: Point, after: Point) -> Curvature:
    """The BFGS update, unless the step was so short that it shows only rounding errors."""
    if curvature.left is not None:
        return curvature
    step, fall = after.coef - before.coef, before.score - after.score
    bent = curvature.times(step)
    seen, expected = jnp.sum(step * fall), jnp.sum(step * bent)
    plausible = (seen > expected / 10) & (seen < expected * 10)

    def square(vector: Array, norm: Array) -> Array:
        unit = jnp.where(plausible, vector * lax.rsqrt(norm), 0).astype(curvature.right.dtype)
        return unit[:, None] * unit[None]

    return Curvature(curvature.right + (square(fall, seen) - square(bent, expected)))


def _line_search(start: Point, coef: Array, problem: Problem, penalty: Array, ties: str) -> Point:
    """Halves the step from `start` to `coef` until the objective does not rise, or stays put."""

    def objective(point: Point) -> Array:
        size = problem.lasso * jnp.abs(point.coef) + problem.ridge * point.coef**2 / 2
        return penalty * size.sum() - point.value

    rounding = 64 * jnp.finfo(coef.dtype).eps * (jnp.abs(start.value) + problem.information)
    ceiling = objective(start) + rounding

    def searching(search: tuple[Array, Point]) -> Array:
        return (search[0] == 1) | (~(objective(search[1]) <= ceiling) & (search[0] > 1e-12))

    def attempt(search: tuple[Array, Point]) -> tuple[Array, Point]:
        trial = jnp.where(search[0] == 1, coef, start.coef + search[0] * (coef - start.coef))
        return search[0] / 2, point_at(trial, problem, ties)

    end = lax.while_loop(searching, attempt, (jnp.ones((), coef.dtype), start))[1]
    # Rounding can leave a float32 model with no minimum, and its step infinite.
    return lax.cond(objective(end) <= ceiling, lambda: end, lambda: start)


def descend(
    start: Attempt,
    guess: Array,
    problem: Problem,
    penalty: Array,
    tolerance: Array,
    max_iterations: Array,
    ties: str,
) -> Attempt:
    """Steps until the error is within `tolerance` or the curvature is stale.

    `guess` is a change of the coefficients from which to start on the first model.
    """
    lasso, ridge = penalty * problem.lasso, penalty * problem.ridge
    # This keeps the model strictly convex despite rounding and duplicated or empty columns.
    damping = 8 * float(jnp.finfo(start.curvature.right.dtype).eps) * problem.information
    # With many rows, it pays to solve each model closely and to be slow to renew its curvature.
    forcing, patience = (0.01, 4) if problem.columns.shape[1] > 4 * len(lasso) else (0.08, 0)

    def step(at: Attempt) -> Attempt:
        coef, first = at.point.coef, at.iterations == start.iterations
        coef = minimise_quadratic(
            at.curvature,
            ridge + damping,
            lasso,
            coef,
            at.point.score - ridge * coef,
            jnp.where(first, guess, 0),
            jnp.maximum(tolerance / 2, forcing * at.error),
        )
        point = _line_search(at.point, coef, problem, penalty, ties)
        error = errors_at(point, problem, penalty).max()
        slow = (error > _SLOW * at.error) & (at.iterations >= patience)
        stale = slow | jnp.isnan(error)
        return Attempt(point, learn(at.curvature, at.point, point), at.iterations + 1, error, stale)

    def unfinished(at: Attempt) -> Array:
        return (at.error > tolerance) & ~at.stale & (at.iterations < max_iterations)

    return lax.while_loop(unfinished, step, start)
