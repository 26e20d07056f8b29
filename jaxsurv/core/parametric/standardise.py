"""Puts a regression on the scale of its own data, and finds a point to start from."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.numerics.linalg import matmul, sum_and_gram, sweep
from jaxsurv.core.numerics.moments import column_moments
from jaxsurv.core.parametric.families import ExtremeValue, Family, Student
from jaxsurv.core.parametric.likelihood import row_terms
from jaxsurv.core.parametric.outcomes import Outcomes, Window
from jaxsurv.core.parametric.regression import ParametricData, sum_by_scale


class Units(NamedTuple):
    """Standardised columns are `(x - centre) / spread`, and responses `(y - origin) / time`."""

    centre: Array  # (p,) zero for the intercept, and throughout if there is none
    spread: Array  # (p,)
    time: Array  # ()
    origin: Array  # () zero for log times, and if there is no intercept

    def factor(self, count: int) -> Array:
        """What multiplies each standardised parameter, with `count` free scales."""
        return jnp.pad(self.time / self.spread, (0, count), constant_values=1)

    def shift(self, count: int) -> Array:
        """What is then added, to give the parameters for the centred columns."""
        intercept = jnp.where(jnp.arange(len(self.spread)) == 0, self.origin, 0)
        return jnp.append(intercept, jnp.full(count, jnp.log(self.time)))


class Standardised(NamedTuple):
    data: ParametricData
    units: Units
    start: Array  # (k,)
    aliased: Array  # (k,)


def standardise_columns(x: Array, weights: Array, centred: Array) -> tuple[Array, Array, Array]:
    """The columns at unit spread, with their centres and spreads. Only `centred` (p,) move."""
    moments = column_moments(x, weights, centred)
    return moments.standardise(x), moments.origin + moments.mean, moments.spread


def _typical_response(seen: Window) -> Array:
    """A point in each row's window; infinite if the row says nothing."""
    if seen.upper is None:
        return seen.lower
    middle = jnp.where(jnp.isinf(seen.lower), seen.upper, (seen.lower + seen.upper) / 2)
    return jnp.where(jnp.isinf(seen.upper), seen.lower, middle)


def _responses(data: ParametricData) -> tuple[Array, Array]:
    """What least squares takes, as it ignores censoring: responses, and weights that add to 1."""
    y = _typical_response(data.outcomes.seen) - (0 if data.offset is None else data.offset)
    weights = jnp.where(jnp.isinf(y), 0, data.weights)
    return jnp.where(weights == 0, 0, y), weights / weights.sum()


def _least_squares(x: Array, y: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The coefficients, the aliased columns and the residuals."""
    moments, gram = sum_and_gram(x, weights * y, weights)
    swept = sweep(gram, jnp.zeros(len(gram), bool), drop=True)
    coef = matmul(swept.inverse, moments)
    return coef, swept.singular, jnp.where(weights == 0, 0, y - matmul(x, coef))


def _discount_outliers(data: ParametricData, y: Array, weights: Array, family: Student) -> Array:
    """Weights with which least squares comes near the t family's maximum.

    That likelihood is not concave, and outliers can drag least squares far from where Newton's
    method works. These are the steps of the EM algorithm (Lange, Little and Taylor 1989). They
    ignore censoring, so they are taken only while the true likelihood rises.
    """

    def step(state: tuple) -> tuple:
        kept, trial, best, _, count = state
        coef, _, residual = _least_squares(data.x, y, trial)
        variance = matmul(trial, residual**2)
        location = matmul(data.x, coef) + (0 if data.offset is None else data.offset)
        terms = row_terms(location, jnp.log(variance) / 2, data.outcomes, family)
        value, following = matmul(weights, terms), weights / (family.df + residual**2 / variance)
        rose = value > best + 1e-4
        return jnp.where(rose, trial, kept), following / following.sum(), value, rose, count + 1

    start = weights, weights, jnp.array(-jnp.inf, y.dtype), jnp.bool_(True), jnp.int32(0)
    return lax.while_loop(lambda state: state[3] & (state[4] < 64), step, start)[0]


def _origin_and_size(y: Array, weights: Array, intercept: bool) -> tuple[Array, Array]:
    """The centre of untransformed times, and the size against which a residual is negligible."""
    origin = matmul(weights, y) * intercept
    spread = jnp.sqrt(matmul(weights, (y - origin) ** 2))
    # Times far from 0 carry rounding errors, however small their spread.
    size = jnp.maximum(spread, jnp.abs(origin) * jnp.finfo(y.dtype).eps ** 0.25)
    return origin, jnp.where(size > 0, size, 1)


def in_units(outcomes: Outcomes, units: Units) -> Outcomes:
    """The standardised outcomes."""

    def divide(values: Array) -> Array:
        # Dividing an open end would give it an infinite derivative.
        is_open = jnp.isinf(values)
        return jnp.where(
            is_open, lax.stop_gradient(values), jnp.where(is_open, 0, values) / units.time
        )

    def move(window: Window) -> Window:
        upper = None if window.upper is None else window.upper - units.origin
        return jax.tree.map(divide, Window(window.lower - units.origin, upper, window.width))

    event, seen, truncation = outcomes
    return Outcomes(event, move(seen), truncation and move(truncation))


def standardise(data: ParametricData, family: Family, intercept: bool, count: int) -> Standardised:
    """Standardises a regression with `count` free scales. The units are constants to autodiff."""
    first = jnp.arange(data.x.shape[1]) == 0
    x, centre, spread = standardise_columns(data.x, data.weights, ~first & intercept)
    data = data._replace(x=x)
    fixed = lax.stop_gradient(data)
    y, weights = _responses(fixed)
    trusted = weights
    if isinstance(family, Student):
        trusted = _discount_outliers(fixed, y, weights, family)
    origin, size = jnp.zeros((), x.dtype), jnp.ones((), x.dtype)
    if not family.log_time:
        origin, size = _origin_and_size(y, trusted, intercept)
    coef, aliased, residual = _least_squares(fixed.x, y - origin, trusted)

    unit = jnp.sqrt(matmul(trusted, residual**2))
    if isinstance(family, Student):  # a column that rests on discounted rows is not aliased
        aliased = _least_squares(fixed.x, y, weights)[1]
    else:  # Newton's method crawls out of an exponential tail, so no row may start far into one.
        unit = jnp.maximum(unit, jnp.abs(residual).max() / 10)
    least = jnp.finfo(x.dtype).eps ** 0.75
    exact = (unit <= least * size) & jnp.any(fixed.outcomes.event)
    unit = jnp.where(unit <= least * size, size, unit)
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
    units = Units(centre, spread, unit, origin)
    data = data._replace(
        outcomes=in_units(data.outcomes, units), offset=offset, log_scale=log_scale
    )
    unused = sum_by_scale(fixed.weights, fixed, count) == 0
    return Standardised(data, units, start, jnp.append(aliased, unused))
