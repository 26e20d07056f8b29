"""Matrix products at full precision, and the inverse of an information matrix."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.core.numerics.blocks import fold_rows
from jaxsurv.core.numerics.host import namespace
from jaxsurv.core.numerics.prefix import read_row, write_row


def matmul(a: Array, b: Array) -> Array:
    """`a @ b`, without the rounding that GPUs otherwise apply to float32 inputs."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def _product(x: Array, y: Array) -> Array:
    over_rows = ((0,), (0,)), ((), ())
    return lax.dot_general(x, y, over_rows, lax.Precision.HIGHEST)


def weighted_gram(x: Array, weights: Array, y: Array | None = None) -> Array:
    """`x' diag(weights) y`, for matrices of n rows. By default `y` is `x`."""

    def add(total: Array, weights: Array, *blocks: Array) -> Array:
        return total + _product(blocks[0] * weights[:, None], blocks[-1])

    matrices = (x,) if y is None else (x, y)
    total = jnp.zeros((x.shape[1], matrices[-1].shape[1]), jnp.result_type(*matrices, weights))
    return fold_rows(add, total, weights, *matrices)


@jax.custom_jvp
def positive_gram(x: Array, weights: Array) -> Array:
    """`weighted_gram` for weights of at least 0. Their roots spare a second copy of each block."""

    def add(total: Array, roots: Array, x: Array) -> Array:
        return total + _product(*[x * roots[:, None]] * 2)

    total = jnp.zeros((x.shape[1],) * 2, jnp.result_type(x, weights))
    return fold_rows(add, total, jnp.sqrt(jnp.maximum(weights, 0)), x)


@positive_gram.defjvp
def _positive_gram_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return jax.jvp(weighted_gram, primals, tangents)  # a root has no derivative at 0


def sum_and_gram(x: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """`x' first` and `x' diag(second) x`, as a score and an information need, in one pass."""

    def add(total: tuple[Array, Array], weights: tuple[Array, Array], x: Array) -> tuple:
        return total[0] + matmul(weights[0], x), total[1] + _product(x * weights[1][:, None], x)

    p, dtype = x.shape[1], jnp.result_type(x, first, second)
    return fold_rows(add, (jnp.zeros(p, dtype), jnp.zeros((p, p), dtype)), (first, second), x)


class Sweep(NamedTuple):
    inverse: Array  # (p, p), zero in the rows and columns left out
    singular: Array  # (p,), the columns that the earlier ones determine
    pivots: Array  # (p,), whose product is the determinant; 1 for a column left out


@jax.jit
def sweep(matrix: Array, skip: Array, *, drop: Array | bool, scale: Array | float = 0.0) -> Sweep:
    """Inverts a symmetric matrix column by column (Goodnight 1979), finding the singular ones.

    A negative pivot is replaced by its absolute value, so the inverse is positive semidefinite
    and turns any gradient into a direction of ascent.

    Args:
        matrix: Shape (p, p).
        skip: Shape (p,). Columns to leave out.
        drop: Whether a singular column is left out too. Otherwise its pivot is raised to the
            smallest that can be trusted.
        scale: The size of the terms that cancelled to give the diagonal, where that is larger
            than the diagonal itself.
    """
    if not len(matrix):
        return Sweep(matrix, skip, jnp.diagonal(matrix))
    info = jnp.finfo(matrix.dtype)
    floor = 8 * info.eps**0.75 * jnp.maximum(jnp.abs(jnp.diagonal(matrix)), scale) + info.tiny**0.5

    def eliminate(matrix: Array, k: Array) -> tuple[Array, Any]:
        pivot = jnp.abs(matrix[k, k])
        singular = pivot <= lax.stop_gradient(floor[k])
        out = skip[k] | (singular & drop)
        pivot = jnp.where(out, 1, jnp.maximum(pivot, floor[k]))
        factor = jnp.where(out, 0, 1 / pivot)
        # With masks in place of these writes, XLA would not vectorise the update.
        column = write_row(jnp.where(out, 0, matrix[k]), k, -jnp.ones_like(pivot))
        zeros = jnp.zeros_like(column)
        rest = lax.dynamic_update_index_in_dim(write_row(matrix, k, zeros), zeros, k, 1)
        return rest - factor * (column[:, None] * column[None, :]), (singular, pivot)

    swept, (singular, pivots) = lax.scan(eliminate, matrix, jnp.arange(len(matrix)))
    return Sweep(-swept, singular & ~skip, pivots)


def aliased_columns(information: Array, scale: Array | float = 0.0) -> Array:
    """Marks each column that is a linear combination of earlier ones."""
    return sweep(information, jnp.zeros(len(information), bool), drop=True, scale=scale).singular


def inverse(information: Array, aliased: Array) -> Array:
    """The inverse over the columns that are not `aliased`, with zeros for those that are."""
    return sweep(information, aliased, drop=False).inverse


def have_full_rank(x: Array, kept: Array, skip: Array) -> Array:
    """Whether the standardised `x` (m, p) surely has full rank in each column of `kept` (m, B).

    The columns `skip` (p,) are left out. The test is strict, for callers to whom a false alarm
    costs only time.
    """
    (m, p), kept = x.shape, kept.astype(x.dtype)
    # Of the two ways to the (p, p, B) products, this takes the one with the smaller operand.
    if p <= kept.shape[1]:
        grams = matmul((x.T[:, None] * x.T[None]).reshape(p * p, m), kept).reshape(p, p, -1)
    else:
        grams = matmul(x.T, (x[:, :, None] * kept[:, None]).reshape(m, -1)).reshape(p, p, -1)
    size = jnp.maximum(jnp.diagonal(grams).T, 1)
    floor = jnp.where(skip[:, None], -1, jnp.finfo(grams.dtype).eps ** 0.5 * size)

    def eliminate(state: tuple[Array, Array, Array], k: Array) -> tuple[tuple, Array]:
        # A row is taken one step ahead, since XLA would not vectorise a kernel that did both.
        grams = state[0] - state[1][:, None] * state[2][None]
        row = read_row(grams, k)
        pivot = read_row(row, k)
        return (grams, jnp.where(read_row(skip, k), 0, row / pivot[None]), row), pivot

    zeros = jnp.zeros_like(size)
    return jnp.all(lax.scan(eliminate, (grams, zeros, zeros), jnp.arange(p))[1] > floor, axis=0)


def quadratic_form(vector: Any, matrix: Any) -> Any:
    """`vector' inverse(matrix) vector`, whatever the units; NaN unless positive definite.

    Every Wald statistic is this. It runs in NumPy on concrete arrays.
    """
    xp = namespace(vector, matrix)
    with np.errstate(all="ignore"):
        scale = xp.sqrt(xp.diagonal(matrix))
        z, correlation = vector / scale, matrix / xp.outer(scale, scale)
    identity, finite = xp.eye(len(z), dtype=z.dtype), xp.isfinite(correlation).all()
    definite = finite & (xp.linalg.eigvalsh(xp.where(finite, correlation, identity)) >= 1e-13).all()
    value = xp.sum(
        z * xp.linalg.solve(xp.where(definite, correlation, identity), xp.where(definite, z, 0))
    )
    return xp.where(definite, value, np.nan)[()]
