"""A confounder's distinct values, and the rows' totals at each.

Tied rows become one point, so ties cost nothing, and a replicate needs no new sort.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.core.numerics.arrays import bucket, is_traced, pad_rows
from jaxsurv.core.numerics.prefix import prefix_sum


class Points(NamedTuple):
    value: Array  # (m,) ascending from zero; unused places repeat the largest
    of_row: Any  # (n,) each row's point


class Sample(NamedTuple):
    """The rows to smooth. One whose weight or frequency is zero does not count."""

    values: Array  # (n,)
    weights: Array  # (n,)
    frequency: Array  # (n,)


class Totals(NamedTuple):
    position: Array  # (m,) ascending, on the scale that is smoothed
    weight: Array  # (m,) the sum of weight times frequency
    total: Array  # (m,) the weighted sum of the values


def find_points(confounder: Any) -> Points:
    """Sorts a confounder of shape (n,). Concrete values are compared in their own dtype."""
    if is_traced(confounder):
        return _find_traced(lax.stop_gradient(confounder))
    value, index = np.unique(np.asarray(confounder), return_inverse=True)
    value = value.astype(float) - float(value[0])
    return Points(pad_rows(value, bucket(len(value)), value[-1]), index.astype(np.int32))


def _find_traced(confounder: Array) -> Points:
    ordered, order = lax.sort_key_val(confounder, jnp.arange(len(confounder), dtype=jnp.int32))
    place = prefix_sum(jnp.pad(ordered[1:] != ordered[:-1], (1, 0)).astype(jnp.int32))
    ordered = ordered * 1 - ordered[0]
    value = jnp.full_like(ordered, ordered[-1]).at[place].set(ordered)
    return Points(value, jnp.zeros_like(place).at[order].set(place))


def collect(sample: Sample, points: Points, scale: str) -> Totals:
    """Sums the rows at each point. On the "rank" scale a point lies at its mid-rank, in (0, 1)."""
    mass = sample.weights * sample.frequency
    rows = jnp.stack([mass, mass * sample.values], axis=1)
    weight, total = jax.ops.segment_sum(rows, points.of_row, len(points.value)).T
    if scale == "raw":
        return Totals(points.value.astype(weight.dtype), weight, total)
    reached = prefix_sum(weight)
    return Totals((reached + jnp.pad(reached[:-1], (1, 0))) / (2 * reached[-1]), weight, total)
