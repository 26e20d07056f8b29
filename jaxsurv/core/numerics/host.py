"""Steps that run in NumPy on concrete arrays and in JAX on traced ones.

A statistic that is computed once costs far less than its compilation would. Written with these,
it is compiled only where it has to be.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.core.numerics.arrays import is_traced
from jaxsurv.core.numerics.prefix import prefix_sum


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any of `arrays` is traced, and otherwise `numpy`."""
    return jnp if is_traced(arrays) else np


def running_sum(values: Any, restart: Any = None) -> Any:
    """Running sums of `values` (n,) that start again wherever `restart` is True."""
    if is_traced(values, restart):
        return prefix_sum(values, None if restart is None else ~restart)
    total = np.cumsum(values)
    if restart is not None:
        edges = np.concatenate([np.flatnonzero(restart[1:]) + 1, [len(values)]])
        total[edges[0] :] -= np.repeat(total.take(edges[:-1] - 1), edges[1:] - edges[:-1])
    return total


def remaining_sum(values: Any, restart: Any = None) -> Any:
    """The sums of `values` (n,) from each place to the end of its run."""
    ends = None if restart is None else namespace(restart).roll(restart, -1)[::-1]
    return running_sum(values[::-1], ends)[::-1]


def sum_by(values: Any, index: Any, size: int) -> Any:
    """The sum of `values` (n,) for each `index` below `size`."""
    if is_traced(values, index):
        return jax.ops.segment_sum(values, index, size)
    return np.bincount(index, values, size)
