"""Sums over risk sets, in linear time and without cancellation.

Each function is linear in its values, which may have trailing axes and must be finite. With a
`Scaling`, row i enters slot t multiplied by `exp(log_hazard[i] - shift[t])`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.prefix import by_row, prefix_max, prefix_sum
from jaxsurv.core.risk_sets import RiskSets


class Scaling(NamedTuple):
    """Relative risks, held so that no range of log hazards can overflow or vanish."""

    shift: Array  # (T,) the largest log hazard at risk; 0 if nobody is
    exit: Array  # (n,) each row's multiplier at its last slot
    decay: Array  # what carries each slot, or each cell of the cover, to the one before
    piece: Array | None  # (2, n) each row's multiplier in its cells
    lookup: Array | None  # (levels, T) each cell's multiplier in a slot


def take(table: Array, index: Array, fill: float = 0) -> Array:
    """`table[index]`, with `fill` for the index just past the end that means none."""
    return table.at[index].get(mode="fill", fill_value=fill, wrap_negative_indices=False)


def _add(values: Array, index: Array, size: int) -> Array:
    table = jnp.zeros((size, *values.shape[index.ndim :]), values.dtype)
    return table.at[index].add(values, mode="drop", wrap_negative_indices=False)


def _times(values: Array, factor: Array | None) -> Array:
    return values if factor is None else values * by_row(factor, values)


def _linked(sets: RiskSets) -> Array:
    return ~jnp.roll(sets.start, -1) if sets.cover is None else sets.cover.linked


def scale_risks(log_hazard: Array, sets: RiskSets, active: Array | None = None) -> Scaling:
    """Prepares sums of `exp(log_hazard)`, each relative to the largest term in its risk set.

    The result is a constant to autodiff. To differentiate in the log hazards, multiply the
    values by `exp(log_hazard - stop_gradient(log_hazard))`.

    Args:
        log_hazard: Shape (n,).
        sets: The risk sets.
        active: Shape (n,). False for rows whose values will all be zero.
    """
    lowest = float(jnp.finfo(log_hazard.dtype).min) / 2
    active = sets.last < sets.slots if active is None else active & (sets.last < sets.slots)
    log_hazard = jnp.where(active, lax.stop_gradient(log_hazard), lowest)

    linked, cover = _linked(sets), sets.cover
    cell = sets.last[None] if cover is None else cover.cell
    largest = jnp.full(len(linked), lowest, log_hazard.dtype)
    for index in cell:
        largest = largest.at[index].max(log_hazard, mode="drop", wrap_negative_indices=False)
    largest = prefix_max(largest, linked, reverse=True)
    decay = jnp.where(linked, jnp.exp(jnp.roll(largest, -1) - largest), 0)

    shift, piece, lookup = largest, None, None
    if cover is not None:
        piece = jnp.exp(log_hazard[None] - take(largest, cell, -lowest))
        seen = take(largest, cover.lookup, lowest)
        shift = seen.max(axis=0)
        lookup = jnp.exp(seen - shift[None])
    shift = jnp.where(shift == lowest, 0, shift)
    return Scaling(shift, jnp.exp(log_hazard - take(shift, sets.last)), decay, piece, lookup)


def _accumulate(table: Array, sets: RiskSets, scaling: Scaling | None) -> Array:
    return prefix_sum(table, _linked(sets) if scaling is None else scaling.decay, reverse=True)


def sum_at_risk(values: Array, sets: RiskSets, scaling: Scaling | None = None) -> Array:
    """For each slot, the sum of `values` (n, ...) over the rows at risk. Shape (T, ...)."""
    cover = sets.cover
    if cover is None:
        exits = _add(_times(values, scaling and scaling.exit), sets.last, sets.slots)
        return _accumulate(exits, sets, scaling)
    pieces = _times(jnp.stack([values, values]), scaling and scaling.piece)
    cells = _accumulate(_add(pieces, cover.cell, len(cover.linked)), sets, scaling)

    def add_level(total: Array, level: tuple[Array, Array | None]) -> tuple[Array, None]:
        return total + _times(take(cells, level[0]), level[1]), None

    total = jnp.zeros((sets.slots, *values.shape[1:]), values.dtype)
    return lax.scan(add_level, total, (cover.lookup, scaling and scaling.lookup))[0]


def sum_events(values: Array, sets: RiskSets, scaling: Scaling | None = None) -> Array:
    """For each slot, the sum of `values` (n, ...) over its events. Shape (T, ...)."""
    slot = jnp.where(sets.event, sets.last, sets.slots)
    return _add(_times(values, scaling and scaling.exit), slot, sets.slots)


def sum_at_risk_and_events(
    values: Array, sets: RiskSets, scaling: Scaling | None = None
) -> tuple[Array, Array]:
    """`sum_at_risk` and `sum_events`, in one pass over the rows where that is possible."""
    if sets.cover is not None:
        return sum_at_risk(values, sets, scaling), sum_events(values, sets, scaling)
    index = sets.last + jnp.where(sets.event, 0, sets.slots).astype(sets.last.dtype)
    table = _add(_times(values, scaling and scaling.exit), index, 2 * sets.slots)
    events, censored = jnp.split(table, 2)
    return _accumulate(events + censored, sets, scaling), events


def sum_while_at_risk(values: Array, sets: RiskSets, scaling: Scaling | None = None) -> Array:
    """For each row, the sum of `values` (T, ...) over the slots where it is at risk."""
    rows = jnp.zeros((len(sets.last), *values.shape[1:]), values.dtype)
    return jax.vjp(lambda rows: sum_at_risk(rows, sets, scaling), rows)[1](values)[0]
