"""Newton's method on a prepared regression, and what its ending says about the maximum."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.numerics.host import namespace
from jaxsurv.core.numerics.linalg import matmul, sweep
from jaxsurv.core.parametric.families import Family, Student
from jaxsurv.core.parametric.likelihood import log_jacobian
from jaxsurv.core.parametric.regression import ParametricData, evaluate, weighted_score
from jaxsurv.core.parametric.standardise import Units, standardise
from jaxsurv.core.solvers.newton import MANY_ELEMENTS, Solution, maximize
from jaxsurv.core.solvers.quasi_newton import Score
from jaxsurv.core.solvers.status import Status

MAX_ITERATIONS = 50


class ParametricSolution(NamedTuple):
    """A parametric fit. Read its fields by name: later releases may add more.

    Its k parameters are the p coefficients, any intercept first, then the log scale unless that
    is fixed.

    Attributes:
        coef: Shape (p,). NaN where aliased.
        log_scale: Shape (1,), or (0,) if the scale is fixed.
        covariance: Shape (k, k). The inverse observed information, with zeros where aliased.
        log_likelihood: At the estimate.
        iterations: The number of steps taken.
        status: A `Status`.
        aliased: Shape (k,). Columns that the earlier ones determine, and that were left out.
        direction: Shape (k,). Zero at a maximum; otherwise, a way in which the likelihood never
            falls. A negative entry for the log scale means that the scale tends to zero.
    """

    coef: Array
    log_scale: Array
    covariance: Array
    log_likelihood: Array
    iterations: Array
    status: Array
    aliased: Array
    direction: Array

    @property
    def infinite(self) -> Array:
        """Shape (k,). The parameters that have no finite estimate."""
        return self.direction != 0


def move_origin(values: Any, centre: Any) -> Any:
    """Turns parameters (k, ...) for the columns `x - centre` into parameters for `x`."""
    xp, axes = namespace(values, centre), tuple(range(1, values.ndim))
    first, centre = (xp.expand_dims(a, axes) for a in (xp.arange(len(values)) == 0, centre))
    return values - xp.where(first, (centre * values[: len(centre)]).sum(0, keepdims=True), 0)


def uncentre(solution: ParametricSolution, centre: Any) -> ParametricSolution:
    """Restates a fit to the columns `x - centre` as a fit to `x`."""
    xp, aliased = namespace(solution, centre), solution.aliased[: len(centre)]
    direction = move_origin(solution.direction, centre)
    # Where the intercept only makes up for the centring of other columns, it is finite.
    cancelled = abs(direction) < 1e-2 * abs(solution.direction)
    return solution._replace(
        coef=xp.where(aliased, xp.nan, move_origin(xp.where(aliased, 0, solution.coef), centre)),
        covariance=move_origin(move_origin(solution.covariance, centre).T, centre),
        direction=xp.where(cancelled, 0, direction),
    )


def _direction(solution: Solution, data: ParametricData, units: Units) -> Array:
    """The way to infinity, in standardised parameters; zero at a maximum."""
    is_scale = jnp.arange(len(solution.coef)) >= data.x.shape[1]
    step = jnp.where(solution.infinite, matmul(solution.covariance, solution.score), 0)
    # On a ridge the step is only rounding error, but the information is singular or nearly so.
    lightest = jnp.min(jnp.where(data.weights > 0, data.weights, jnp.inf))
    flat = sweep(solution.information, solution.aliased, drop=True).singular
    flat |= is_scale & (jnp.diagonal(solution.covariance) * lightest > 1e4)
    direction = jnp.where(step == 0, (flat | solution.infinite).astype(step.dtype), step)
    shrunk = jnp.where(solution.coef < -2, -1, 1)
    direction = jnp.where(is_scale & (direction != 0), shrunk, direction)
    # An exact fit's likelihood rises until the residuals' rounding errors stop it.
    eps = jnp.finfo(step.dtype).eps
    rounding = jnp.maximum(eps**0.5, 4 * eps * jnp.abs(units.origin) / units.time)
    vanished = is_scale & ~solution.aliased & (solution.coef < jnp.log(rounding))
    return jnp.where(vanished.any(), -vanished.astype(step.dtype), direction)


@functools.partial(jax.jit, static_argnames=("family", "intercept", "count"))
def solve_parametric(
    data: ParametricData,
    family: Family,
    intercept: bool,
    count: int,
    init: Array | None = None,
    max_iterations: Array | int = MAX_ITERATIONS,
    lre_min: Array | float = 9.0,
) -> ParametricSolution:
    """`fit_parametric` on prepared data with `count` free scales. NaN in `init` is the default."""
    problem = standardise(data, family, intercept, count)
    units, start, p = problem.units, problem.start, data.x.shape[1]
    factor, shift = units.factor(count), units.shift(count)
    if init is not None:
        default = move_origin(factor * start + shift, units.centre)
        init = jnp.where(jnp.isnan(init) | problem.aliased, default, init.astype(start.dtype))
        start = (move_origin(init, -units.centre) - shift) / factor

    def score_function(data: ParametricData) -> Score:
        return functools.partial(weighted_score, data=data, family=family)

    # The t family's likelihood is not concave, and needs the halving of Newton's steps.
    is_large = data.x.size >= MANY_ELEMENTS and not isinstance(family, Student)
    solution = maximize(
        functools.partial(evaluate, family=family),
        problem.data,
        start,
        aliased=problem.aliased,
        score_function=score_function if is_large else None,
        max_iterations=max_iterations,
        lre_min=lre_min,
    )

    broken = solution.status == Status.NOT_FINITE.value
    direction = _direction(*lax.stop_gradient((solution, data, units)))
    direction = jnp.where(broken | (max_iterations == 0), 0, direction)
    status = jnp.where(jnp.any(direction != 0), Status.INFINITE.value, solution.status)
    if isinstance(family, Student):
        # Symmetric data can hold the steps at a saddle, where `covariance` is not the inverse.
        saddle = jnp.any(jnp.sum(solution.covariance * solution.information, axis=1) < -0.5)
        status = jnp.where(saddle, Status.MAX_ITERATIONS.value, status)
    failures = jnp.any(data.outcomes.failed & (data.weights != 0))
    jacobian = log_jacobian(data.outcomes, family)
    jacobian -= jnp.where(data.outcomes.event, jnp.log(units.time), 0)
    parameters = jnp.where(broken | ~failures, jnp.nan, factor * solution.coef + shift)
    centred = ParametricSolution(
        coef=parameters[:p],
        log_scale=parameters[p:],
        covariance=solution.covariance * factor[:, None] * factor[None],
        log_likelihood=solution.log_likelihood + jnp.sum(data.weights * jacobian),
        iterations=solution.iterations,
        status=jnp.where(failures, status, Status.NO_EVENTS.value),
        aliased=solution.aliased,
        direction=direction * factor,
    )
    return uncentre(centred, units.centre)
