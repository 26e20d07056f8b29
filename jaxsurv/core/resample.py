"""The bootstrap. A replicate is a column of frequencies, so the data never move."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsurv.core.arrays import bucket, check_rows, is_traced, pad_rows
from jaxsurv.core.checkpoint import Checkpoint, fingerprint
from jaxsurv.core.chunks import check_count, map_chunks
from jaxsurv.core.devices import chunk_limits, require_memory
from jaxsurv.core.draws import below, replicate_bits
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
    check_count("n", n)
    check_rows(n, cluster=cluster, strata=strata, frequency=frequency)
    copies = np.ones(n, np.int64) if frequency is None else np.asarray(frequency, np.int64)
    if cluster is None:
        require_memory(64 * copies.sum(dtype=float), f"Resampling {copies.sum():,} rows")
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
    bits = replicate_bits(key, indices, len(plan.pool))
    place = plan.low[None] + below(bits, plan.size[None].astype(jnp.uint32)).astype(jnp.int32)
    cell = place * batch + jnp.arange(batch, dtype=jnp.int32)[:, None]
    by_place = jnp.zeros(cell.size, jnp.int32).at[cell.ravel()].add(1).reshape(-1, batch)
    by_unit = jax.ops.segment_sum(by_place, plan.pool, rows)
    return by_unit[plan.unit] * plan.copies[:, None]


def _estimate(indices: Array, key: Array, plan: Plan, estimator: Callable[[Array], Any]) -> Any:
    return jax.vmap(estimator)(draw_frequencies(key, indices, plan).T.astype(float))


def bootstrap(
    key: Array,
    estimator: Callable[[Array], Any],
    n: int,
    replicates: int,
    *,
    cluster: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Any:
    """Bootstraps any estimator, in vmapped chunks on all cores, devices and hosts.

    Replicate b depends on `key` and b alone. As with `jax.jit`, an estimator is traced once, and
    what it closes over is fixed from then on; `jax.tree_util.Partial` passes arrays afresh. Called
    under `jit`, the chunks run one after another on one device, with no bar or checkpoint.

    Args:
        key: A JAX random key.
        estimator: Maps frequencies of shape (n,), how often each row was drawn, to a pytree.
        n: The number of rows.
        replicates: The number of replicates.
        cluster: Shape (n,), concrete. Rows with the same label are drawn together.
        strata: Shape (n,), concrete. Each stratum is resampled by itself, and keeps its size.
        chunk_size: Replicates per device per call. By default it follows the device's memory.
        progress: Whether to show a bar. By default, on long runs in a terminal or a notebook.
        checkpoint: A file in which to keep the finished replicates, and to resume from.

    Returns:
        The estimator's pytree, with a leading axis of replicates.

    Example:
        >>> values = jnp.array([1.0, 2.0, 6.0])
        >>> bootstrap(jax.random.key(0), lambda frequency: frequency @ values / 3, 3, 100).shape
        (100,)

    References:
        Efron and Tibshirani (1993), An Introduction to the Bootstrap.
    """
    check_count("replicates", replicates)
    args = (key, make_plan(n, cluster=cluster, strata=strata), estimator)
    if is_traced(args, jnp.add(0, 0)):
        if checkpoint is not None:
            raise ValueError("A bootstrap cannot keep a checkpoint under a JAX transformation.")

        def one(index: Array) -> Any:
            return jax.tree.map(lambda leaf: leaf[0], _estimate(index[None], *args))

        size = chunk_size or chunk_limits(jax.local_devices()[0], 256 * n, replicates)[0]
        return lax.map(one, jnp.arange(replicates, dtype=jnp.int32), batch_size=size)
    results = map_chunks(
        _estimate,
        args,
        replicates,
        chunk_size=chunk_size,
        progress=progress,
        checkpoint=None if checkpoint is None else Checkpoint(checkpoint, fingerprint(args)),
    )
    return jax.device_put(results)
