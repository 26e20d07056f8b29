"""Sums over risk sets, in linear time and without cancellation.

Each function is linear in its values, which may have trailing axes and must be finite. With a
`Scaling`, row i enters slot t multiplied by `exp(log_hazard[i] - shift[t])`. Row `weights`
multiply the values too, without a weighted copy of a large matrix.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.numerics.blocks import fold_rows
from jaxsurv.core.numerics.named_axes import varying_like
from jaxsurv.core.numerics.prefix import by_row, prefix_max, prefix_sum
from jaxsurv.core.risk.sets import RiskSets


class _Merge(NamedTuple):
    """The scaling of lingering rows, and what puts their sums and the others' on one scale."""

    piece: Array  # (n,) each row's multiplier at its last slot
    decay: Array  # (T,) what carries each slot to the next
    carried: Array  # (T,) the multiplier of the rows that ended by the slot before
    own: Array  # (T,) that of the rows at risk


class Scaling(NamedTuple):
    """Relative risks, held so that no range of log hazards can overflow or vanish."""

    shift: Array  # (T,) the largest log hazard at risk; 0 if nobody is
    exit: Array  # (n,) each row's multiplier at its last slot
    decay: Array  # what carries each slot, or each cell of a chain, to the one before
    piece: Array | None  # (2, n) each row's multiplier in its cells
    lookup: Array | None  # (levels, T) each cell's multiplier in a slot
    merge: _Merge | None = None


def take(table: Array, index: Array, fill: float = 0) -> Array:
    """`table[index]`, with `fill` for the index just past the end that means none."""
    return table.at[index].get(mode="fill", fill_value=fill, wrap_negative_indices=False)


def _zeros(size: int, like: Array) -> Array:
    return jnp.zeros((size, *like.shape[1:]), like.dtype)


def _add(
    table: Array, index: Array, values: Array, factor: Array | None, weights: Array | None
) -> Array:
    def add(table: Array, factor: Array | None, values: Array, index: Array) -> Array:
        return table.at[index].add(_times(values, factor), mode="drop", wrap_negative_indices=False)

    if weights is None:
        return add(table, factor, values, index)
    return fold_rows(add, table, _times(weights, factor), values, index)


def _times(values: Array, factor: Array | None) -> Array:
    return values if factor is None else values * by_row(factor, values)


def _linked(sets: RiskSets) -> Array:
    return ~jnp.roll(sets.start, -1) if sets.chains is None else sets.chains.linked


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

    linked, chains = _linked(sets), sets.chains
    cell = sets.last[None] if chains is None else chains.cell
    largest = jnp.full(len(linked), lowest, log_hazard.dtype)
    for index in cell:
        largest = largest.at[index].max(log_hazard, mode="drop", wrap_negative_indices=False)
    largest = prefix_max(largest, linked, reverse=True)
    decay = jnp.where(linked, jnp.exp(jnp.roll(largest, -1) - largest), 0)

    shift, piece, lookup = largest, None, None
    if chains is not None:
        piece = jnp.exp(log_hazard[None] - take(largest, cell, -lowest))
        seen = take(largest, chains.lookup, lowest)
        shift = seen.max(axis=0)
        lookup = jnp.exp(seen - shift[None])
    exit = jnp.exp(log_hazard - take(jnp.where(shift == lowest, 0, shift), sets.last))
    merge = None
    if sets.lingering is not None:
        staying = jnp.where(sets.lingering.row_weight != 0, log_hazard, lowest)
        shift, merge = _merge(staying, shift, sets, lowest)
    return Scaling(jnp.where(shift == lowest, 0, shift), exit, decay, piece, lookup, merge)


def _merge(log_hazard: Array, own: Array, sets: RiskSets, lowest: float) -> tuple[Array, _Merge]:
    largest = jnp.full_like(own, lowest).at[sets.last].max(log_hazard, mode="drop")
    largest = prefix_max(largest, ~sets.start)
    before = jnp.where(sets.start, lowest, jnp.roll(largest, 1))
    shift = jnp.maximum(own, before)
    decay, carried = (jnp.where(sets.start, 0, jnp.exp(before - to)) for to in (largest, shift))
    piece = jnp.exp(log_hazard - take(largest, sets.last))
    return shift, _Merge(piece, decay, carried, jnp.exp(own - shift))


def _accumulate(table: Array, sets: RiskSets, scaling: Scaling | None) -> Array:
    return prefix_sum(table, _linked(sets) if scaling is None else scaling.decay, reverse=True)


def sum_at_risk(
    values: Array, sets: RiskSets, scaling: Scaling | None = None, weights: Array | None = None
) -> Array:
    """For each slot, the sum of `values` (n, ...) over the rows at risk. Shape (T, ...)."""
    total = _sum_followed(values, sets, scaling, weights)
    if sets.lingering is None:
        return total
    assert scaling is not None and scaling.merge is not None
    (group, row_weight, slot_weight), merge = sets.lingering, scaling.merge

    def add_group(total: Array, each: tuple[Array, Array]) -> tuple[Array, None]:
        factor = _times(row_weight, jnp.where(group == each[0], merge.piece, 0))
        ended = _add(_zeros(sets.slots, values), sets.last, values, factor, weights)
        ended = jnp.roll(prefix_sum(ended, merge.decay), 1, axis=0)
        return total + _times(ended, _times(each[1], merge.carried)), None

    groups = jnp.arange(len(slot_weight)), slot_weight
    return lax.scan(add_group, varying_like(_times(total, merge.own), sets), groups)[0]


def _sum_followed(
    values: Array, sets: RiskSets, scaling: Scaling | None, weights: Array | None
) -> Array:
    chains = sets.chains
    if chains is None:
        exits = _add(
            _zeros(sets.slots, values), sets.last, values, scaling and scaling.exit, weights
        )
        return _accumulate(exits, sets, scaling)
    cells = _zeros(len(chains.linked), values)
    for k in range(2):
        factor = None if scaling is None or scaling.piece is None else scaling.piece[k]
        cells = _add(cells, chains.cell[k], values, factor, weights)
    cells = _accumulate(cells, sets, scaling)

    def add_level(total: Array, level: tuple[Array, Array | None]) -> tuple[Array, None]:
        return total + _times(take(cells, level[0]), level[1]), None

    levels = chains.lookup, scaling and scaling.lookup
    return lax.scan(add_level, varying_like(_zeros(sets.slots, values), cells, levels), levels)[0]


def sum_events(
    values: Array, sets: RiskSets, scaling: Scaling | None = None, weights: Array | None = None
) -> Array:
    """For each slot, the sum of `values` (n, ...) over its events. Shape (T, ...)."""
    slot = jnp.where(sets.event, sets.last, sets.slots)
    return _add(_zeros(sets.slots, values), slot, values, scaling and scaling.exit, weights)


def sum_ending(values: Array, sets: RiskSets) -> Array:
    """For each slot, the sum of `values` (n, ...) over the rows whose last slot it is."""
    return _add(_zeros(sets.slots, values), sets.last, values, None, None)


def previous(values: Array, sets: RiskSets, first: float) -> Array:
    """The `values` (T, ...) of the slot before, or `first` at the start of a stratum."""
    return jnp.where(by_row(sets.start, values), first, jnp.roll(values, 1, axis=0))


def sum_at_risk_and_events(
    values: Array, sets: RiskSets, scaling: Scaling | None = None, weights: Array | None = None
) -> tuple[Array, Array]:
    """`sum_at_risk` and `sum_events`, in one pass over a matrix whose rows have `weights`."""
    if sets.chains is not None or (values.ndim > 1 and weights is None):
        arguments = values, sets, scaling, weights
        return sum_at_risk(*arguments), sum_events(*arguments)
    if values.ndim == 1:
        # For one column, two plain passes beat one whose transpose branches on every row.
        own = jnp.where(sets.event, values, 0)
        events = _add(_zeros(sets.slots, own), sets.last, own, scaling and scaling.exit, weights)
        return sum_at_risk(values, sets, scaling, weights), events
    index = 2 * sets.last + sets.event
    table = _add(_zeros(2 * sets.slots, values), index, values, scaling and scaling.exit, weights)
    table = table.reshape(sets.slots, 2, *values.shape[1:])
    return _accumulate(table[:, 0] + table[:, 1], sets, scaling), table[:, 1]


def sum_while_at_risk(values: Array, sets: RiskSets, scaling: Scaling | None = None) -> Array:
    """For each row, the sum of `values` (T, ...) over the slots where it is at risk."""
    rows = varying_like(_zeros(len(sets.last), values), values, sets, scaling)
    return jax.vjp(lambda rows: sum_at_risk(rows, sets, scaling), rows)[1](values)[0]
