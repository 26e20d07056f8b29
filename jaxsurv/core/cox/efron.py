"""Efron's correction for ties, at a cost that does not depend on how many there are.

A frequency can make one row any number of tied events, so their terms cannot be laid out in an
array of known size. The sum is taken in closed form instead. Its textbook form, a difference of
two log gamma functions, cancels badly in a large risk set; the Euler-Maclaurin formula does not.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

# The midpoint rule's end correction is the sum of these times u, u^3, u^5 and u^7.
_END_TERMS = (1 / 24, -7 / 2880, 31 / 40320, -127 / 215040)


class _Split(NamedTuple):
    """The sum over k of log(1 - k h): terms near the pole one by one, the rest as an integral."""

    h: Array
    product: Array  # of the direct terms' 1 - k h
    fall: Array  # the product's derivative in h, negated
    rest: Array  # the number of other terms
    span: Array  # the share by which 1 - k h falls across them
    ends: tuple[Array, Array]  # 1 / (1 - k h) half a step before and after them
    tiny: Array  # where the integral is too flat for its closed form


@jax.jit
def _split(share: Array, count: Array) -> _Split:
    h = share * (1 / count)
    direct = 6 if h.dtype == jnp.float64 else 3  # leaves a remainder of 1e-10 or 1e-8
    product, fall = jnp.ones_like(h), jnp.zeros_like(h)
    for j in range(1, direct + 1):
        k = jnp.maximum(count - j, 0)
        product, fall = product * (1 - k * h), fall * (1 - k * h) + k * product
    rest = jnp.maximum(count - direct, 0)
    before, after = 1 + h / 2, 1 - (rest - 0.5) * h
    inverse = 1 / (before * after)
    span = rest * h * after * inverse
    tiny = span < jnp.finfo(h.dtype).eps ** 0.5
    ends = after * inverse, before * inverse
    return _Split(h, product, fall, rest, jnp.where(tiny, 0.5, span), ends, tiny)


def _polynomial(coefficients: list[float] | tuple[float, ...], x: Array) -> Array:
    return coefficients[0] + (x * _polynomial(coefficients[1:], x) if coefficients[1:] else 0 * x)


@jax.jit
def _value(share: Array, count: Array) -> Array:
    h, product, _, rest, span, ends, tiny = _split(share, count)
    mean_log = jnp.log1p(h / 2) + (1 - 1 / span) * jnp.log1p(-span) - 1
    integral = rest * jnp.where(tiny, (1 - rest) * h / 2, mean_log)
    before, after = (h * end * _polynomial(_END_TERMS, (h * end) ** 2) for end in ends)
    return (jnp.log(product) + jnp.where(rest > 0, integral + after - before, 0)) / count


@jax.jit
def _slope(share: Array, count: Array) -> Array:
    """The derivative simplifies, as digamma does, to a third of the work that autodiff finds."""
    h, product, fall, rest, span, ends, tiny = _split(share, count)
    closed = (rest * h + jnp.log1p(-span)) / jnp.where(tiny, 1, h) ** 2
    integral = jnp.where(tiny, rest * (1 - rest) / 2, closed)
    slopes = [(2 * j + 1) * term for j, term in enumerate(_END_TERMS)]
    before, after = (end**2 * _polynomial(slopes, (h * end) ** 2) for end in ends)
    return (integral + after - before - fall / product) * (1 / count) ** 2


@jax.jit
def _curvature(share: Array, count: Array) -> Array:
    return jax.jvp(functools.partial(_slope, count=count), (share,), (jnp.ones_like(share),))[1]


def _with_derivative(function: Callable, derivative: Callable) -> Callable:
    """Differentiating in the share then costs one product, however many directions there are."""
    wrapped = jax.custom_jvp(function)
    wrapped.defjvps(lambda tangent, _, *primals: tangent * derivative(*primals), None)
    return wrapped


_correction = _with_derivative(_value, _with_derivative(_slope, _curvature))


def efron_correction(share: Array, count: Array) -> Array:
    """The mean over `k = 0 .. count - 1` of `log(1 - share * k / count)`.

    Args:
        share: The tied events' share of the risk set's total risk, between 0 and 1.
        count: The number of tied events, a whole number of at least 1.
    """
    return _correction(share, count)
