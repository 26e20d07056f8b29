"""Who is at risk when: the structure that every model shares."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsurv.core.numerics.arrays import as_array, is_traced
from jaxsurv.core.numerics.batches import whole_batch
from jaxsurv.core.numerics.checks import (
    MISCODED,
    check_rows,
    is_miscoded,
    refuse_rows,
)
from jaxsurv.core.numerics.pairing import paired_by_position
from jaxsurv.core.risk.chains import Chains, build_chains
from jaxsurv.core.risk.ranks import rank_on_host, rank_traced
from jaxsurv.errors import DataError


class Lingering(NamedTuple):
    """Rows that stay in their stratum's risk sets after they end, as under Fine and Gray's model.

    At a later slot t, row i counts `row_weight[i] * slot_weight[group[i], t]` times. The weights
    may have the trailing axes of the values that are summed.
    """

    group: Array  # (n,)
    row_weight: Array  # (n, ...) zero for a row that leaves
    slot_weight: Array  # (groups, T, ...)


class RiskSets(NamedTuple):
    """The order of the times, worked out once. Pass it on whole: its fields are not public.

    A slot is one distinct event time in one stratum. The T slots are in order of stratum and
    time, and some at the end are unused. Rows stay in the caller's order.
    """

    event: Array  # (n,) whether the row ends in an event, at slot `last`
    first: Array  # (n,) the row is at risk from slot `first` to slot `last`;
    last: Array  # (n,) both are T if it never is
    mask: Array | None  # (n,) False for padding
    time: Array  # (T,) infinite where unused
    stratum: Array | None  # (T,) the largest int32 where unused
    start: Array  # (T,) whether the slot is the first of its stratum
    chains: Chains | None  # present under delayed entry
    valid: Array  # () False if a time is NaN or a traced input is out of range
    lingering: Lingering | None = None  # only Breslow's sums, with a `Scaling`, count these

    @property
    def slots(self) -> int:
        return self.time.shape[-1]


@paired_by_position
@whole_batch
def risk_sets(
    time: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    mask: ArrayLike | None = None,
) -> RiskSets:
    """Sorts the times once, for any number of likelihood evaluations.

    A row is at risk at t when `entry < t <= time`. Concrete times are ranked by NumPy in their
    own dtype, so float64 and int64 times stay distinct when 64-bit mode is off.

    Args:
        time: Shape (n,). When each row ends.
        event: Shape (n,). True or 1 if it ends in an event, False or 0 if it is censored.
        entry: Shape (n,). When each row starts to be at risk.
        strata: Shape (n,). Integer labels; rows are compared only within a stratum.
        mask: Shape (n,). False for rows to ignore, whatever they hold.

    Raises:
        DataError: If shapes disagree, or concrete inputs are out of range. Traced inputs that
            are out of range, and NaN in either kind, make the likelihood NaN instead.
    """
    return build_sets(time, event, entry, strata, mask)


def build_sets(
    time: Any,
    event: Any,
    entry: Any,
    strata: Any,
    mask: Any,
    slots: int | None = None,
    *,
    call: Callable[..., Any] = operator.call,
) -> RiskSets:
    """`risk_sets`. Passing n as `slots` makes the shapes independent of the values.

    Delayed entry needs one compiled step, which is run as `call(function, *args)`.
    """
    arrays = [as_array(array) for array in (time, event, entry, strata, mask)]
    if arrays[0].ndim != 1 or not len(arrays[0]):
        raise DataError(f"`time` must have shape (n,) with n > 0; got {arrays[0].shape}.")
    check_rows(len(arrays[0]), event=event, entry=entry, strata=strata, mask=mask)
    if is_traced(arrays):
        ordered = _keep_order(*arrays)
        sets = _build(jnp, rank_traced, call, *lax.stop_gradient(ordered))
        return sets if ordered[0] is arrays[0] else _with_times(sets, np.asarray(arrays[0], float))
    rank = functools.partial(rank_on_host, slots=slots)
    return _build(
        np, rank, call, *(None if array is None else np.asarray(array) for array in arrays)
    )


def _with_times(sets: RiskSets, time: np.ndarray) -> RiskSets:
    """Puts the rows' own times back in slots that were built from their ranks."""
    slot = jnp.where(sets.event, sets.last, sets.slots)
    return sets._replace(time=sets.time.at[slot].set(time, mode="drop"))


def _keep_order(time: Any, event: Any, entry: Any, strata: Any, mask: Any) -> tuple:
    """Replaces concrete values by their ranks if the cast to a JAX array would merge any."""

    def survive(*arrays: Any) -> list:
        present = [array for array in arrays if array is not None]
        if not present or is_traced(present):
            return list(arrays)
        values = np.concatenate(present)
        distinct, ranks = np.unique(values, return_inverse=True)
        cast = distinct.astype(jnp.result_type(distinct))
        if not np.any(cast[1:] <= cast[:-1]):
            return list(arrays)
        ranks = np.where(values == values, ranks, np.nan)
        return [*np.split(ranks, len(present)), None][: len(arrays)]

    (time, entry), (strata,) = survive(time, entry), survive(strata)
    return time, event, entry, strata, mask


def _build(
    xp: Any, rank: Any, call: Any, time: Any, event: Any, entry: Any, strata: Any, mask: Any
) -> RiskSets:
    mask = None if mask is None else mask.astype(bool)
    counts = True if mask is None else mask
    faults = {}
    if event.dtype != bool:
        faults[MISCODED] = is_miscoded(event)
    if entry is not None:
        faults["`entry` must come before `time`"] = entry >= time
    if strata is not None and xp.issubdtype(strata.dtype, xp.floating):
        too_long = xp.abs(strata) >= 2.0 ** (31 if xp is jnp else 63)
        faults["`strata` must be whole numbers"] = (strata != xp.floor(strata)) | too_long
    elif strata is not None and xp is jnp and strata.dtype.itemsize == 8:
        faults["`strata` must fit in 32 bits"] = strata != strata.astype(jnp.int32)
    unknown = [array != array for array in (time, event, entry) if array is not None]
    if xp is np:
        if strata is not None and strata.dtype.kind not in "biuf":
            raise DataError(f"`strata` must hold integer labels; got dtype {strata.dtype}.")
        for problem, bad in faults.items():
            refuse_rows(bad & counts, problem)
    valid = ~xp.any(xp.stack([*unknown, *faults.values()]).any(axis=0) & counts)

    event = (event == 1) & counts
    if strata is not None:
        strata = xp.where(counts, strata, 0).astype(xp.int32 if xp is jnp else xp.int64)
    ranks = rank(time, event, entry, strata)
    slots = len(ranks.time)
    at_risk = (ranks.first <= ranks.last) & counts
    first, last = (xp.where(at_risk, end, xp.int32(slots)) for end in (ranks.first, ranks.last))
    start = xp.arange(slots) == 0
    if strata is not None:
        start = start | (ranks.stratum != xp.roll(ranks.stratum, 1))
    chains = None if entry is None else call(build_chains, first, last, slots)
    return RiskSets(
        event & at_risk, first, last, mask, ranks.time, ranks.stratum, start, chains, valid
    )
