"""Weighted sums over the rows of a large matrix, a block at a time.

Whole, the weighted rows would be a second matrix, written to memory only to be read back. On a
CPU that costs more than the sum itself, so the rows go through in blocks that stay in cache.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.numerics.named_axes import varying_like
from jaxsurv.core.numerics.platforms import choose

_BLOCK_ELEMENTS = 2**17


def fold_rows(add: Callable[..., Any], total: Any, weights: Any, *rows: Array) -> Any:
    """Computes `add(total, weights, *rows)`, where a row of weight zero must add nothing.

    `total` and `weights` may be tuples, to take several sums in one pass.
    """
    n = len(rows[0])
    size = max(_BLOCK_ELEMENTS * n // max(rows[0].size, 1), 512)
    if n <= 2 * size:
        return add(total, weights, *rows)
    count = -(-n // size)
    size = -(-n // count)

    def by_blocks(total: Any, *arrays: Any) -> Any:
        def step(k: Array, total: Any) -> Any:
            # The last block reaches back to be full, and gives the rows it repeats no weight.
            start = jnp.minimum(k * size, n - size)
            share, *block = jax.tree.map(
                lambda a: lax.dynamic_slice_in_dim(a, start, size, allow_negative_indices=False),
                arrays,
            )
            new = jnp.arange(size) >= k * size - start
            return add(total, jax.tree.map(lambda a: jnp.where(new, a, 0), share), *block)

        return lax.fori_loop(0, count, step, total)

    return choose(varying_like(total, weights, rows), weights, *rows, cpu=by_blocks, default=add)
