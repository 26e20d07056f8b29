"""Minimises a quadratic with a lasso penalty: the innermost loop of the path.

Coordinate descent soon finds which coefficients are zero, and then crawls if the others are
correlated, as they always are when their number nears that of the rows. So each sweep is followed
by conjugate gradients on the coefficients that it left free, as in Moré and Toraldo (1991).

An accelerator would launch kernels for every coordinate of a sweep. It takes a proximal gradient
step instead, so that all its work is in matrix products.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.numerics.platforms import choose

# XLA's CPU backend compiles a loop into one kernel only if its body touches very little memory.
BLOCK = 16
_MAX_CYCLES = 100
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


def _gain(at: _Iterate, to: _Iterate, lasso: Array) -> Array:
    """How much lower the objective is at `to`."""
    smooth = (at.slope + to.slope) / 2 * (to.coef - at.coef)
    return jnp.sum(smooth - lasso * (jnp.abs(to.coef) - jnp.abs(at.coef)))


def _proximal_step(
    at: _Iterate, move: Callable[[_Iterate, Array], _Iterate], pivot: Array, lasso: Array
) -> _Iterate:
    """Moves all coordinates at once, by the best of several lengths, which one product compares.

    A length of 1 is right for uncorrelated columns, and 1 / m gains even if all m are the same.
    The best move of a single coordinate competes too, as it gains more among collinear columns.
    """

    def shrunk(length: Array) -> Array:
        free, threshold = at.coef + length * at.slope / pivot, length * lasso / pivot
        return free - free.clip(-threshold, threshold)

    lengths = 0.5 ** jnp.arange(len(pivot).bit_length() + 1, dtype=pivot.dtype)
    together = jax.vmap(shrunk)(lengths)
    best = jnp.argmax(pivot * (together[0] - at.coef) ** 2)
    alone = jnp.where(jnp.arange(len(pivot)) == best, together[0], at.coef)
    tries = jax.vmap(move, (None, 0))(at, jnp.vstack([together, alone]))
    chosen = jnp.argmax(jax.vmap(_gain, (None, 0, None))(at, tries, lasso))
    return _Iterate(tries.coef[chosen], tries.slope[chosen])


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

    def follow(at: _Iterate, step: Array) -> tuple[_Iterate, Array]:
        """Goes downhill along `step`, holding at zero the coefficients that would change sign.

        The shortest try ends where the first of them gets there. Along a direction with next to
        no curvature, as among collinear columns, that is the only one that gains. Also returns
        whether the step was cut short.
        """
        step = jnp.where((at.coef == 0) & (lasso > 0), 0, step)
        crossing = jnp.where((step * at.coef < 0) & (lasso > 0), -at.coef / step, jnp.inf)
        shortest = crossing.min()

        def attempt(search: tuple) -> tuple:
            length = jnp.where(search[0] > 0.01, jnp.maximum(search[0] / 4, shortest), shortest)
            length = length.clip(max=1)
            to = move(at, jnp.where(crossing <= length, 0, at.coef + length * step))
            return length, to, ~(_gain(at, to, lasso) >= 0) & (length > shortest)

        start = jnp.full((), 4, step.dtype), at, jnp.bool(True)
        length, to, _ = lax.while_loop(lambda search: search[2], attempt, start)
        gained = _gain(at, to, lasso) >= 0
        return _Iterate(*jnp.where(gained, jnp.stack(to), jnp.stack(at))), gained & (length < 1)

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

    def sweep(at: _Iterate) -> _Iterate:
        return choose(
            at,
            cpu=lambda at: move(at, _sweep(at, curvature, blocks, pivot, lasso)),
            default=lambda at: _proximal_step(at, move, pivot, lasso),
        )

    def cycle(state: tuple[Array, _Iterate, Array]) -> tuple[Array, _Iterate, Array]:
        count, at, step = state
        at, cut = follow(at, step)
        # A sweep now would only bring back what cut the step short, and cut the next one short too.
        at = lax.cond(cut, lambda: at, lambda: sweep(at))
        return count + 1, at, conjugate_step(at)

    def unfinished(state: tuple[Array, _Iterate, Array]) -> Array:
        return (state[0] < _MAX_CYCLES) & (optimality_error(*state[1], lasso).max() > tolerance)

    start = jnp.zeros((), jnp.int32), _Iterate(coef, slope), guess
    return lax.while_loop(unfinished, cycle, start)[1].coef
