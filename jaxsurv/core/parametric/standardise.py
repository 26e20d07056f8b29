"""Puts a regression on the scale of its own data, and finds a point to start from."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.numerics.linalg import matmul, sum_and_gram, sweep
from jaxsurv.core.parametric.families import ExtremeValue, Family
from jaxsurv.core.parametric.outcomes import Outcomes, Window
from jaxsurv.core.parametric.regression import ParametricData, sum_by_scale


class Units(NamedTuple):
    """Standardised columns are `(x - centre) / spread`, and log times are in units of `time`."""

    centre: Array  # (p,) zero for the intercept, and throughout if there is none
    spread: Array  # (p,)
    time: Array  # ()

    def factor(self, count: int) -> Array:
        """What multiplies each standardised parameter, with `count` free scales."""
        return jnp.pad(self.time / self.spread, (0, count), constant_values=1)

    def shift(self, count: int) -> Array:
        """What is then added, to give the parameters for the centred columns."""
        return jnp.pad(jnp.full(count, jnp.log(self.time)), (len(self.spread), 0))


class Standardised(NamedTuple):
    data: ParametricData
    units: Units
    start: Array  # (k,)
    aliased: Array  # (k,)


def standardise_columns(x: Array, weights: Array, centred: Array) -> tuple[Array, Array, Array]:
    """The columns at unit spread, with their centres and spreads. Only `centred` (p,) move.

    One row is subtracted first, so that a constant column becomes exactly zero.
    """
    fixed, share = lax.stop_gradient((x, weights / weights.sum()))
    origin = jnp.where(centred, fixed[jnp.argmax(share)], 0)
    fixed = jnp.where(weights[:, None] == 0, 0, fixed - origin[None])
    mean = jnp.where(centred, matmul(share, fixed), 0)
    spread = jnp.sqrt(matmul(share, (fixed - mean[None]) ** 2))
    spread = jnp.where(spread > 0, spread, 1)
    return (x - origin[None] - mean[None]) * (1 / spread)[None], origin + mean, spread


def _typical_log_time(seen: Window) -> Array:
    """A point in each row's window; infinite if the row says nothing."""
    if seen.upper is None:
        return seen.lower
    middle = jnp.where(jnp.isinf(seen.lower), seen.upper, (seen.lower + seen.upper) / 2)
    return jnp.where(jnp.isinf(seen.upper), seen.lower, middle)


def _least_squares(data: ParametricData) -> tuple[Array, Array, Array, Array]:
    """Ignores censoring. Returns the coefficients, the aliased columns, residuals and weights."""
    y = _typical_log_time(data.outcomes.seen) - (0 if data.offset is None else data.offset)
    weights = jnp.where(jnp.isinf(y), 0, data.weights)
    y, weights = jnp.where(weights == 0, 0, y), weights / weights.sum()
    moments, gram = sum_and_gram(data.x, weights * y, weights)
    swept = sweep(gram, jnp.zeros(len(gram), bool), drop=True)
    coef = matmul(swept.inverse, moments)
    return coef, swept.singular, jnp.where(weights == 0, 0, y - matmul(data.x, coef)), weights


def in_units(outcomes: Outcomes, unit: Array) -> Outcomes:
    """The outcomes with their log times divided by `unit`."""

    def divide(values: Array) -> Array:
        # Dividing an open end would give it an infinite derivative.
        is_open = jnp.isinf(values)
        return jnp.where(is_open, lax.stop_gradient(values), jnp.where(is_open, 0, values) / unit)

    return Outcomes(outcomes.event, *jax.tree.map(divide, outcomes[1:]))


def standardise(data: ParametricData, family: Family, intercept: bool, count: int) -> Standardised:
    """Standardises a regression with `count` free scales. The units are constants to autodiff."""
    first = jnp.arange(data.x.shape[1]) == 0
    x, centre, spread = standardise_columns(data.x, data.weights, ~first & intercept)
    data = data._replace(x=x)
    fixed = lax.stop_gradient(data)
    coef, aliased, residual, weights = _least_squares(fixed)

    # Newton's method crawls out of an exponential tail, so no row may start far into one.
    unit = jnp.maximum(jnp.sqrt(matmul(weights, residual**2)), jnp.abs(residual).max() / 10)
    least = jnp.finfo(x.dtype).eps ** 0.75
    exact = (unit <= least) & jnp.any(fixed.outcomes.event)
    unit = jnp.where(unit <= least, 1, unit)
    if intercept and isinstance(family, ExtremeValue):
        # This intercept makes the expected number of failures equal the observed one.
        free = jnp.where(exact, least, unit)
        scale = free if fixed.log_scale is None else jnp.exp(fixed.log_scale)
        expected = jax.nn.logsumexp(residual / scale, b=weights)
        observed = jnp.sum(jnp.where(fixed.outcomes.failed, weights, 0))
        coef = coef + jnp.where(first, scale * (expected - jnp.log(observed)), 0)
    start = jnp.pad(coef / unit, (0, count), constant_values=jnp.where(exact, jnp.log(least), 0))
    offset = None if data.offset is None else data.offset / unit
    log_scale = None if data.log_scale is None else data.log_scale - jnp.log(unit)
    data = data._replace(outcomes=in_units(data.outcomes, unit), offset=offset, log_scale=log_scale)
    unused = sum_by_scale(fixed.weights, fixed, count) == 0
    return Standardised(data, Units(centre, spread, unit), start, jnp.append(aliased, unused))
