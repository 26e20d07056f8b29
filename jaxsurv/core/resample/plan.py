"""Plans of resampling. A replicate is a column of frequencies, so the data never move."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsurv.core.numerics.arrays import bucket, pad_rows
from jaxsurv.core.numerics.checks import check_rows
from jaxsurv.core.numerics.loops import own_kernel
from jaxsurv.core.resample.draws import below, random_bits, replicate_words
from jaxsurv.errors import DataError


class Plan(NamedTuple):
    """How to resample. A unit is a row or a cluster; the pool lists the units by stratum."""

    pool: Array  # (N,) the unit at each place; past the last unit for padding
    low: Array  # (N,) draw j picks one of `size[j]` places, starting at `low[j]`
    size: Array  # (N,)
    unit: Array  # (n,) each row's unit
    copies: Array  # (n,) what one draw of its unit adds to a row's frequency; 0 for padding


def _first_seen(labels: ArrayLike) -> np.ndarray:
    """Codes in order of first appearance, so that renaming the labels changes no replicate."""
    _, first, codes = np.unique(np.asarray(labels), return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]


def make_plan(
    n: int,
    *,
    cluster: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    frequency: ArrayLike | None = None,
    rows: int | None = None,
) -> Plan:
    """Plans the resampling of `n` rows, padded to `rows`. The arrays must be concrete.

    A row with a `frequency` is resampled as that many rows would be.
    """
    check_rows(n, cluster=cluster, strata=strata, frequency=frequency)
    copies = np.ones(n, np.int64) if frequency is None else np.asarray(frequency, np.int64)
    if cluster is None:
        unit = np.arange(n)
        pool, copies = np.repeat(unit, copies), np.ones_like(copies)
    else:
        unit = _first_seen(cluster)
        pool = np.arange(unit.max() + 1)

    low, size = np.zeros(len(pool)), np.full(len(pool), len(pool))
    if strata is not None:
        stratum, home = _first_seen(strata), np.zeros(n, np.intp)
        home[unit] = stratum
        if np.any(spans := home[unit] != stratum):
            raise DataError(
                "Clusters can be resampled within strata only if each lies in one stratum; the"
                f" cluster of row {np.argmax(spans)} does not."
            )
        pool = pool[np.argsort(home[pool], kind="stable")]
        sizes = np.bincount(home[pool])
        low, size = np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes)

    draws = len(pool) if rows is None else max(bucket(len(pool)), rows)
    rows = n if rows is None else rows
    columns = [(pool, draws, rows), (low, draws, len(pool)), (size, draws, 1)]
    columns += [(unit, rows, 0), (copies, rows, 0)]
    return Plan(*(pad_rows(array.astype(np.int32), *padding) for array, *padding in columns))


def draw_frequencies(key: Array, indices: Array, plan: Plan) -> Array:
    """How often the replicates `indices` (B,) draw each row. Integers of shape (n, B)."""
    rows, batch = len(plan.unit), len(indices)
    words = replicate_words(key, indices)

    @jax.jit
    def cells() -> Array:
        bits = random_bits(words, len(plan.pool))
        place = plan.low[None] + below(bits, plan.size[None].astype(jnp.uint32)).astype(jnp.int32)
        return place * batch + jnp.arange(batch, dtype=jnp.int32)[:, None]

    cell = own_kernel(cells, plan.size[0])
    by_place = jnp.zeros(cell.size, jnp.int32).at[cell.ravel()].add(1).reshape(-1, batch)
    by_unit = jax.ops.segment_sum(by_place, plan.pool, rows)
    return by_unit[plan.unit] * plan.copies[:, None]
