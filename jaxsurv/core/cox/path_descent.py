"""Coordinate descent on a quadratic with a lasso penalty: the innermost loop of the path.

Coordinate descent soon finds which coefficients are zero, and then crawls if the others are
correlated, as they always are when their number nears that of the rows. So each sweep is followed
by conjugate gradients on the coefficients that it left free, as in Moré and Toraldo (1991).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.linalg import matmul

# XLA's CPU backend compiles a loop into one kernel only if its body touches very little memory.
BLOCK = 16
_MAX_SWEEPS = 50
_MAX_CONJUGATE_STEPS = 100


class Curvature(NamedTuple):
    """The symmetric matrix `left @ right.T`, which may be in a narrower dtype than the vectors.

    Without `left` it is `right` itself. Factors are the smaller form when m is far above n.
    """

    right: Array  # (m, m) or (m, n)
    left: Array | None = None  # (m, n)

    def times(self, vector: Array) -> Array:
        narrow = vector.astype(self.right.dtype)
        if self.left is None:
            return matmul(self.right, narrow).astype(vector.dtype)
        return matmul(self.left, matmul(narrow, self.right)).astype(vector.dtype)

    def diagonal_blocks(self) -> Array:
        count = len(self.right) // BLOCK
        if self.left is None:
            index = jnp.arange(count)
            return self.right.reshape(count, BLOCK, count, BLOCK)[index, :, index]
        return matmul(_in_blocks(self.left), _in_blocks(self.right).mT)


class _Iterate(NamedTuple):
    coef: Array
    slope: Array  # downhill, of the smooth part


def _in_blocks(values: Array) -> Array:
    return values.reshape(-1, BLOCK, *values.shape[1:])


def optimality_error(coef: Array, slope: Array, lasso: Array) -> Array:
    """How far each coordinate's `slope` is from what balances the lasso penalty at `coef`."""
    return jnp.abs(slope - jnp.where(coef == 0, slope.clip(-lasso, lasso), lasso * jnp.sign(coef)))


def _sweep(at: _Iterate, curvature: Curvature, blocks: Array, pivot: Array, lasso: Array) -> Array:
    """Minimises along each coordinate in turn. Returns the new coefficients."""
    dtype = at.coef.dtype

    def coordinate(moved: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        j, coupling, (coef, slope, reach, threshold) = row
        free = coef + (slope - moved[j].astype(dtype)) * reach
        new = free - free.clip(-threshold, threshold)
        return moved + coupling * (new - coef).astype(moved.dtype), new

    def block(image: Array, rows: tuple) -> tuple[Array, Array]:
        b, own, right, left, numbers = rows
        moved = _in_blocks(image)[b] if left is None else matmul(left, image)
        _, new = lax.scan(coordinate, moved, (jnp.arange(BLOCK), own, numbers))
        return image + matmul((new - numbers[:, 0]).astype(image.dtype), right), new

    right, left = (None if factor is None else _in_blocks(factor) for factor in curvature)
    numbers = _in_blocks(jnp.stack([at.coef, at.slope, 1 / pivot, lasso / pivot], axis=1))
    rows = jnp.arange(len(blocks)), blocks, right, left, numbers
    return lax.scan(block, jnp.zeros_like(curvature.right[0]), rows)[1].ravel()


def minimise_quadratic(
    curvature: Curvature,
    ridge: Array,
    lasso: Array,
    coef: Array,
    slope: Array,
    guess: Array,
    tolerance: Array,
) -> Array:
    """Minimises `d' (curvature + diag(ridge)) d / 2 - slope' d + lasso' |coef + d|`.

    Args:
        curvature: Positive semidefinite, of an order m that is a multiple of `BLOCK`.
        ridge: Shape (m,). Positive.
        lasso: Shape (m,).
        coef: Shape (m,).
        slope: Shape (m,).
        guess: Shape (m,). A value of d to try first.
        tolerance: The optimality error at which to stop.

    Returns:
        `coef + d`, with exact zeros.
    """
    blocks = curvature.diagonal_blocks()
    pivot = ridge + jnp.diagonal(blocks, axis1=1, axis2=2).ravel().clip(0)

    def times(vector: Array) -> Array:
        return curvature.times(vector) + ridge * vector

    def move(at: _Iterate, to: Array) -> _Iterate:
        return _Iterate(to, at.slope - times(to - at.coef))

    def follow(at: _Iterate, step: Array) -> _Iterate:
        """Goes downhill along `step`, holding at zero the coefficients that would change sign."""

        def attempt(search: tuple[Array, _Iterate]) -> tuple[Array, _Iterate]:
            to = at.coef + search[0] * step
            return search[0] / 4, move(at, jnp.where((to * at.coef > 0) | (lasso == 0), to, 0))

        def gain(to: _Iterate) -> Array:
            smooth = (at.slope + to.slope) / 2 * (to.coef - at.coef)
            return jnp.sum(smooth - lasso * (jnp.abs(to.coef) - jnp.abs(at.coef)))

        def searching(search: tuple[Array, _Iterate]) -> Array:
            return (search[0] == 1) | (~(gain(search[1]) >= 0) & (search[0] > 1e-6))

        _, to = lax.while_loop(searching, attempt, (jnp.ones((), step.dtype), at))
        return _Iterate(*jnp.where(gain(to) >= 0, jnp.stack(to), jnp.stack(at)))

    def conjugate_step(at: _Iterate) -> Array:
        """Most of the way to the minimum over the coefficients that are not zero."""
        free = at.coef != 0
        residual = jnp.where(free, at.slope - lasso * jnp.sign(at.coef), 0)
        error = optimality_error(*at, lasso).max()
        # The next sweep may free other coefficients, so one more digit is enough for now.
        target = jnp.where(error > tolerance, jnp.maximum(tolerance / 2, error / 10), jnp.inf)

        def advance(state: tuple) -> tuple:
            count, step, residual, direction, norm = state
            bent = jnp.where(free, times(direction), 0)
            bend = jnp.sum(direction * bent)
            length = jnp.where(bend > 0, norm / bend, 0)
            step, residual = step + length * direction, residual - length * bent
            new_norm = jnp.sum(residual**2 / pivot)
            count = jnp.where(bend > 0, count + 1, _MAX_CONJUGATE_STEPS)
            return count, step, residual, residual / pivot + new_norm / norm * direction, new_norm

        def unfinished(state: tuple) -> Array:
            return (state[0] < _MAX_CONJUGATE_STEPS) & (jnp.abs(state[2]).max() > target)

        start = 0, jnp.zeros_like(coef), residual, residual / pivot, jnp.sum(residual**2 / pivot)
        return lax.while_loop(unfinished, advance, start)[1]

    def cycle(state: tuple[Array, _Iterate, Array]) -> tuple[Array, _Iterate, Array]:
        count, at, step = state
        at = follow(at, step)
        at = move(at, _sweep(at, curvature, blocks, pivot, lasso))
        return count + 1, at, conjugate_step(at)

    def unfinished(state: tuple[Array, _Iterate, Array]) -> Array:
        return (state[0] < _MAX_SWEEPS) & (optimality_error(*state[1], lasso).max() > tolerance)

    return lax.while_loop(unfinished, cycle, (0, _Iterate(coef, slope), guess))[1].coef
