"""Linear systems whose matrix is too large to form."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

_MOST_STEPS = 1000


def conjugate_gradients(
    multiply: Callable[[Array], Array], right: Array, diagonal: Array, tolerance: float
) -> tuple[Array, Array]:
    """Solves `A y = right` for each column of `right` (q, k), and returns y and `right - A y`.

    Unlike `jax.scipy.sparse.linalg.cg` under `vmap`, it keeps the columns on the last axis, where
    sums over risk sets treat them together.

    Args:
        multiply: Maps y to `A y`, for a positive definite A.
        right: The right sides.
        diagonal: Shape (q,). About A's, to precondition with.
        tolerance: The share of each right side that may be left.
    """

    def dot(a: Array, b: Array) -> Array:
        return jnp.sum(a * b, axis=0, keepdims=True)

    inverse = 1 / diagonal[:, None]
    first = dot(right, inverse * right)
    enough = tolerance**2 * first

    def step(state: tuple) -> tuple:
        count, solution, left, direction, size = state
        image = multiply(direction)
        length = jnp.where(size > enough, size / dot(direction, image), 0)
        left = left - length * image
        new_size = dot(left, inverse * left)
        turned = inverse * left + jnp.where(size > enough, new_size / size, 0) * direction
        return count + 1, solution + length * direction, left, turned, new_size

    def unfinished(state: tuple) -> Array:
        return (state[0] < _MOST_STEPS) & jnp.any(state[-1] > enough)

    start = 0, jnp.zeros_like(right), right, inverse * right, first
    return lax.while_loop(unfinished, step, start)[1:3]
