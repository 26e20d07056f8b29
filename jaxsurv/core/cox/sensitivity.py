"""How the estimate and its information change, to first order, with the weight of each row.

A replicate that starts where these say, with the curvature that they give, needs two or three
passes over the rows and not six. They only guide the steps, so Breslow's form serves for any ties.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsurv.core.cox.likelihood import CoxData, Tally
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.risk.sums import Scaling, sum_at_risk, sum_while_at_risk, take


class Sensitivity(NamedTuple):
    weight: Array  # (n,) in the full data
    slopes: Array  # (p + p², n) of the coefficients, then of the information


def repays(rows: int, columns: int) -> bool:
    """Whether the first order is close enough, and its table small enough, to save time."""
    return rows > 512 * max(columns, 2) and rows * columns**2 <= 2**24


def _outer(a: Array, b: Array) -> Array:
    return (a[:, :, None] * b[:, None]).reshape(len(a), -1)


def sensitivity(data: CoxData, counts: Tally, scaling: Scaling, covariance: Array) -> Sensitivity:
    """At the estimate that `scaling` holds, whose inverse information is `covariance`."""
    x, sets, ends = data.x, data.sets, [1, 1 + data.x.shape[1]]
    powers = jnp.concatenate([jnp.ones_like(x[:, :1]), x, _outer(x, x)], axis=1)
    sums = sum_at_risk(counts.weight[:, None] * powers, sets, scaling)
    total = jnp.where(sums[:, :1] > 0, sums[:, :1], 1)
    one, mean, square = jnp.split(sums / total, ends, axis=1)
    variance = square - _outer(mean, mean)

    # A row adds to the information at its own event, and changes it in each risk set it is in.
    moments = jnp.concatenate([one, mean, square - 2 * variance], axis=1)
    exposure = sum_while_at_risk(counts.event_weight[:, None] / total * moments, sets, scaling)
    expected, pull, spread = jnp.split(exposure, ends, axis=1)
    at_risk = _outer(expected * x - pull, x) - _outer(x, pull) + spread
    event = sets.event[:, None]
    coef = matmul(event * (x - take(mean, sets.last)) - expected * x + pull, covariance)
    # A change in the coefficients multiplies the rows' risks, just as a change in weights does.
    by_coef = matmul((counts.weight[:, None] * x).T, at_risk)
    information = event * take(variance, sets.last) + at_risk + matmul(coef, by_coef)
    slopes = jnp.concatenate([coef, information], axis=1).T
    return Sensitivity(counts.weight, slopes.astype(jnp.float32))


def first_order(effects: Sensitivity, covariance: Array, weight: Array) -> tuple[Array, Array]:
    """The change in the coefficients (p, B), and the covariance (p, p, B), at `weight` (n, B)."""
    p, difference = len(covariance), (weight - effects.weight[:, None]).astype(jnp.float32)
    change, information = jnp.split(matmul(effects.slopes, difference).astype(weight.dtype), [p])
    share = matmul(covariance, information.reshape(p, -1)).reshape(p, p, -1)
    # The series for the inverse holds only for a small change, which a rare level can exceed.
    share = jnp.where(
        jnp.abs(share).sum(axis=1, keepdims=True).max(axis=0, keepdims=True) < 0.7, share, 0
    )
    first = jnp.sum(share[:, :, None] * covariance[None, :, :, None], axis=1)
    second = jnp.sum(share[:, :, None] * first[None], axis=1)
    return change, covariance[:, :, None] - first + second
