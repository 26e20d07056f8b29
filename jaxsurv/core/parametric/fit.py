"""Maximum likelihood for a parametric accelerated failure time model."""

import functools
import numbers
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsurv.core.numerics.arrays import as_array, float_dtype, is_traced, subtract_typical_row
from jaxsurv.core.numerics.checks import check_rows, checked_weights
from jaxsurv.core.numerics.host import namespace
from jaxsurv.core.numerics.linalg import matmul, sweep
from jaxsurv.core.numerics.pairing import paired_by_position
from jaxsurv.core.parametric.families import Family, as_family
from jaxsurv.core.parametric.likelihood import log_jacobian
from jaxsurv.core.parametric.outcomes import outcomes
from jaxsurv.core.parametric.regression import ParametricData, evaluate
from jaxsurv.core.parametric.standardise import standardise
from jaxsurv.core.solvers.newton import Solution, maximize
from jaxsurv.core.solvers.status import Status
from jaxsurv.errors import DataError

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


_uncentre = jax.jit(uncentre)


def _direction(solution: Solution, data: ParametricData) -> Array:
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
    vanished = (
        is_scale & ~solution.aliased & (solution.coef < jnp.log(jnp.finfo(step.dtype).eps) / 2)
    )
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
    solution = maximize(
        functools.partial(evaluate, family=family),
        problem.data,
        start,
        aliased=problem.aliased,
        max_iterations=max_iterations,
        lre_min=lre_min,
    )

    broken = solution.status == Status.NOT_FINITE.value
    direction = _direction(*lax.stop_gradient((solution, data)))
    direction = jnp.where(broken | (max_iterations == 0), 0, direction)
    status = jnp.where(jnp.any(direction != 0), Status.INFINITE.value, solution.status)
    failures = jnp.any(data.outcomes.failed & (data.weights != 0))
    jacobian = log_jacobian(data.outcomes) - jnp.where(data.outcomes.event, jnp.log(units.time), 0)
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


def fixed_scale(scale: Any, family: Family) -> Any:
    """The scale that the option or the family fixes, or None."""
    if scale is None or is_traced(scale):
        return family.scale if scale is None else scale
    if isinstance(scale, np.ndarray | jax.Array) and scale.ndim == 0:
        scale = scale.item()
    if not isinstance(scale, numbers.Real) or not 0 < float(scale) < np.inf:
        raise ValueError(f"scale must be a positive number, or None to estimate it; got {scale!r}.")
    if family.scale not in (None, scale):
        raise ValueError(f"The {family.name} family has scale {family.scale}; got {scale!r}.")
    return float(scale)


def design_arrays(x: Any, time: Any, offset: Any) -> tuple[Any, Any]:
    """Checks a caller's covariates and offset, and casts them to the dtype to compute in."""
    x, time, offset = map(as_array, (x, time, offset))
    if x.ndim != 2 or len(x) != time.size or not len(x):
        raise DataError(f"`x` must have shape ({time.size}, p), with some rows; got {x.shape}.")
    check_rows(len(x), time=time, offset=offset)
    dtype = float_dtype(x)
    return x.astype(dtype), None if offset is None else offset.astype(dtype)


def row_weights(x: Any, weights: Any, frequency: Any) -> Any:
    """Checks a caller's weights and frequencies, and multiplies them."""
    product = np.ones(len(x), x.dtype)
    for name, given in {"weights": weights, "frequency": frequency}.items():
        if (values := checked_weights(name, given, len(x))) is not None:
            product = values.astype(x.dtype) * product
    return product


@paired_by_position
def fit_parametric(
    x: ArrayLike,
    time: ArrayLike,
    event: ArrayLike | None = None,
    *,
    upper: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    right_truncation: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    frequency: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    family: str | Family = "weibull",
    scale: ArrayLike | None = None,
    intercept: bool = True,
    init: ArrayLike | None = None,
    max_iterations: int = MAX_ITERATIONS,
    lre_min: float = 9.0,
) -> ParametricSolution:
    """Fits `log T = intercept + x @ coef + offset + scale * e` by Newton's method.

    It goes under `jit` and `vmap`, and is differentiable in `x`, `weights` and `offset`. It
    computes in the dtype of `x`. Check `status`: compiled code cannot raise.

    Args:
        x: Shape (n, p). The covariates, without an intercept.
        time: Shape (n,). With `event`, `upper`, `entry`, `right_truncation` and `family`, as in
            `parametric_log_likelihood`.
        weights: Shape (n,). Case weights.
        frequency: Shape (n,). How many identical rows each row stands for.
        offset: Shape (n,). Added to the location.
        scale: A value at which to fix the scale.
        intercept: Whether to put an intercept before the coefficients of `x`.
        init: Shape (k,). The starting coefficients and log scale; from least squares by default.
        max_iterations: The most Newton steps to take.
        lre_min: Stop when `-log10(|change| / |log likelihood|)` reaches this.

    Example:
        >>> fit = fit_parametric(np.zeros((3, 0)), [1, 2, 5], [1, 0, 1], family="exponential")
        >>> print(f"{jnp.exp(-fit.coef[0]):.4f}")  # 2 events in a total time of 8
        0.2500

    References:
        Kalbfleisch and Prentice (2002), The Statistical Analysis of Failure Time Data, chapter 3.
    """
    family = as_family(family)
    x, origin = subtract_typical_row(as_array(x)) if intercept else (x, None)
    fixed, (design, shift) = fixed_scale(scale, family), design_arrays(x, time, offset)
    count, dtype = int(fixed is None), design.dtype
    if intercept:
        design = namespace(design).concatenate([np.ones((len(design), 1), dtype), design], axis=1)
    check_rows(design.shape[1] + count, init=init)
    data = ParametricData(
        design,
        outcomes(
            time, event, upper=upper, entry=entry, right_truncation=right_truncation, dtype=dtype
        ),
        row_weights(design, weights, frequency),
        shift,
        log_scale=None if fixed is None else namespace(fixed).log(fixed).astype(dtype),
    )
    centre = None if origin is None else np.append(0, origin).astype(dtype)
    start = (
        as_array(init) if init is None or centre is None else move_origin(as_array(init), -centre)
    )
    solution = solve_parametric(data, family, intercept, count, start, max_iterations, lre_min)
    return solution if centre is None else _uncentre(solution, centre)
