"""The centres and spreads by which columns are standardised."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.numerics.blocks import fold_rows
from jaxsurv.core.numerics.linalg import matmul


class Moments(NamedTuple):
    """Each has shape (p,), and is a constant to autodiff."""

    origin: Array  # one of the rows. Less that, a constant column is exactly zero.
    mean: Array  # less the origin
    spread: Array  # about the mean; 1 for a constant column

    def standardise(self, x: Array) -> Array:
        return (x - self.origin[None] - self.mean[None]) * (1 / self.spread)[None]


def column_moments(x: Array, weights: Array, centred: Array | bool = True) -> Moments:
    """In one pass over the rows. A column that is not `centred` (p,) is taken about zero."""
    x, weights = lax.stop_gradient((x, weights))
    share = weights / jnp.maximum(weights.sum(), jnp.finfo(x.dtype).tiny)
    origin = jnp.where(centred, x[jnp.argmax(share)], 0)

    def add(sums: tuple[Array, Array], share: Array, x: Array) -> tuple[Array, Array]:
        apart = jnp.where(share[:, None] == 0, 0, x - origin[None])
        return sums[0] + matmul(share, apart), sums[1] + matmul(share, apart**2)

    mean, square = fold_rows(add, (jnp.zeros_like(origin),) * 2, share, x)
    mean = jnp.where(centred, mean, 0)
    # The difference can cancel, but the origin's own share of the variance is a floor to it.
    spread = jnp.sqrt(jnp.maximum(square - mean**2, share.max() * mean**2))
    return Moments(origin, mean, jnp.where(spread > 0, spread, 1))
