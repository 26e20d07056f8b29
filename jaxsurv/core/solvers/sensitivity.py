"""How an estimate and its information change, to first order, with the weight of each row.

A replicate that starts where these say, with the curvature that they give, needs about half as
many passes over the rows. They only guide the steps, so float32 and approximations are enough.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.solvers.quasi_newton import FEW_ROWS, at_the_start


class Sensitivity(NamedTuple):
    """A symmetric matrix of k rows is held as the m entries of its upper triangle."""

    weight: Array  # (n,) in the full data
    slopes: Array  # (k + m, n) of the score, then of the information, in each row's weight
    third: Array  # (m, k) the slopes of the information in the parameters

    @classmethod
    def of(cls, weight: Array, scores: Array, shares: Array, third: Array) -> "Sensitivity":
        """From each row's part of the score (k, n) and of the information (m, n), unweighted."""
        return cls(weight, jnp.vstack([a.astype(jnp.float32) for a in (scores, shares)]), third)


def repays(rows: int, parameters: int) -> bool:
    """Whether the first order is close enough, and its table small enough, to save time."""
    is_close = rows > max(FEW_ROWS, 100 * parameters)
    return is_close and parameters <= 24 and rows * parameters**2 <= 2**25


def needs_rough_steps(effects: Sensitivity | None, rows: int) -> bool:
    """Whether steps in float32 repay compiling a second score. From a close start they do not."""
    is_close = effects is not None and rows > 1024 * effects.third.shape[1]
    return rows > FEW_ROWS and not is_close


def outer_products(a: Array, b: Array) -> Array:
    """The upper triangles (m, n) of the outer products of the columns of `a` and `b` (k, n)."""
    row, column = np.triu_indices(len(a))
    return a[row] * b[column]


def _symmetric(triangle: Array, k: int) -> Array:
    place = np.zeros((k, k), int)
    place[np.triu_indices(k)] = np.arange(len(triangle))
    return triangle[np.maximum(place, place.T)]


def first_order(
    effects: Sensitivity | None, covariance: Array, weight: Array
) -> tuple[Array, Array]:
    """The change in the parameters (k, B), and the covariance (k, k, B), at `weight` (n, B)."""
    if effects is None:
        return at_the_start(covariance, weight.shape[1])
    k, difference = len(covariance), (weight - effects.weight[:, None]).astype(jnp.float32)
    score, information = jnp.split(matmul(effects.slopes, difference).astype(weight.dtype), [k])
    change = matmul(covariance, score)
    information = _symmetric(information + matmul(effects.third, change), k)
    share = matmul(covariance, information.reshape(k, -1)).reshape(k, k, -1)
    first = matmul(covariance, share.swapaxes(0, 1).reshape(k, -1)).reshape(k, k, -1)
    # Written out, these sums are one kernel, and many times faster on a CPU than a reduction.
    second = sum(share[:, j, None] * first[None, j] for j in range(k))
    # The series for the inverse holds only for a small change, which a rare level can exceed.
    size = jnp.sum(share * share.swapaxes(0, 1), axis=(0, 1), keepdims=True)
    return change, covariance[:, :, None] + jnp.where(size < 0.5, second - first, 0)
