"""Sums over risk sets when each row's risk changes with time.

No running sum then carries one event time to the next, and every pair of a row and a time must be
visited. They are visited a tile at a time, so memory stays linear, and empty tiles are left out.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.core.numerics.arrays import pad_rows
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.core.risk.sums import take

_ROWS, _SLOTS = 512, 256  # so that a tile stays in a CPU's cache
_LARGER = 8  # each way, to fill an accelerator


class Tiles(NamedTuple):
    """Blocks of rows and of slots. An index just past the end is padding."""

    rows: Array  # (R, height) in the order in which they leave
    slots: Array  # (S, width)
    pairs: Array  # (L, 2) the blocks that meet


def plan_tiles(sets: RiskSets, on_cpu: bool) -> Tiles:
    """For concrete risk sets."""
    times = 1 if on_cpu else _LARGER

    def in_blocks(indices: np.ndarray, size: int) -> np.ndarray:
        size = min(size, len(indices))
        return pad_rows(indices, -(-len(indices) // size) * size, len(indices)).reshape(-1, size)

    first, last = np.asarray(sets.first), np.asarray(sets.last)
    rows = in_blocks(np.argsort(last, kind="stable").astype(np.int32), times * _ROWS)
    slots = in_blocks(np.arange(sets.slots, dtype=np.int32), times * _SLOTS)
    begin = np.append(first, sets.slots)[rows].min(axis=1) // slots.shape[1]
    end = np.append(np.where(last < sets.slots, last, -1), -1)[rows].max(axis=1) // slots.shape[1]
    block = np.arange(len(slots))
    pairs = np.argwhere((begin[:, None] <= block) & (block <= end[:, None])).astype(np.int32)
    step = 1 << max(len(pairs).bit_length() - 4, 0)  # nearby counts then share a program
    return Tiles(rows, slots, pad_rows(pairs, -(-len(pairs) // step) * step, len(rows)))  # type: ignore[arg-type]


class ChangingRisks(NamedTuple):
    """Row i has the log hazard `x[i] @ coef[t] + offset[i]` at slot t."""

    x: Array  # (n, p)
    coef: Array  # (T, p)
    offset: Array  # (n,)
    active: Array  # (n,) False for rows whose values will all be zero
    sets: RiskSets
    tiles: Tiles

    def _fold(self, add: Callable[[Array, Array, Array, Array], Array], total: Array) -> Array:
        """Applies `add(total, log_hazard, rows, slots)` to each tile, which is slots by rows."""
        sets, tiles = self.sets, self.tiles
        last = jnp.where(self.active & (sets.last < sets.slots), sets.last, -1)

        @jax.checkpoint
        def step(total: Array, pair: Array) -> tuple[Array, None]:
            rows, slots = take(tiles.rows, pair[0], len(last)), tiles.slots[pair[1]]
            log_hazard = matmul(take(self.coef, slots), take(self.x, rows).T)
            log_hazard += take(self.offset, rows)[None]
            begun = take(sets.first, rows)[None] <= slots[:, None]
            at_risk = begun & (slots[:, None] <= take(last, rows, -1)[None])
            return add(total, jnp.where(at_risk, log_hazard, -jnp.inf), rows, slots), None

        return lax.scan(step, total, tiles.pairs)[0]

    def shift(self) -> Array:
        """Each slot's largest log hazard, or 0 if nobody is at risk. A constant to autodiff."""

        def add(largest: Array, log_hazard: Array, _: Array, slots: Array) -> Array:
            return largest.at[slots].max(log_hazard.max(axis=1), mode="drop")

        fixed = lax.stop_gradient(self)
        largest = fixed._fold(add, jnp.full_like(fixed.coef, -jnp.inf, shape=len(self.coef)))
        return jnp.where(largest == -jnp.inf, 0, largest)

    def sum_at_risk(self, values: Array, shift: Array) -> Array:
        """For each slot, the sum of `values` (n, k) times `exp(log hazard - shift)`."""

        def add(total: Array, log_hazard: Array, rows: Array, slots: Array) -> Array:
            risk = jnp.exp(log_hazard - take(shift, slots)[:, None])
            return total.at[slots].add(matmul(risk, take(values, rows)), mode="drop")

        return self._fold(add, jnp.zeros((len(shift), values.shape[1]), values.dtype))

    def sum_while_at_risk(self, values: Array, shift: Array) -> Array:
        """For each row, the sum of `values` (T, k) times the same."""

        def add(total: Array, log_hazard: Array, rows: Array, slots: Array) -> Array:
            risk = jnp.exp(log_hazard - take(shift, slots)[:, None])
            return total.at[rows].add(matmul(take(values, slots).T, risk).T, mode="drop")

        return self._fold(add, jnp.zeros((len(self.x), values.shape[1]), values.dtype))
