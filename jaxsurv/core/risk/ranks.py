"""Places each row among the distinct event times. All the sorting happens here."""

import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.numerics.arrays import bucket, is_traced, pad_rows
from jaxsurv.core.numerics.host import namespace
from jaxsurv.core.numerics.named_axes import varying_like
from jaxsurv.core.numerics.prefix import prefix_sum
from jaxsurv.core.numerics.sorting import stable_order

NO_STRATUM = np.iinfo(np.int32).max


class Ranks(NamedTuple):
    """The slots, in order of stratum and time, and the range of them that each row spans."""

    first: Any  # (n,) the first slot of the row's stratum after its entry
    last: Any  # (n,) the last slot up to its time; less than `first` if there is none
    time: Any  # (T,) infinite in the unused slots at the end
    stratum: Any  # (T,) or None; NO_STRATUM in the unused slots


def _encode(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending `levels`, and `codes` such that `levels[codes]` equals `keys`."""
    if len(keys) and np.all(keys[:64] % 1 == 0):
        # Whole days or small codes are their own ranks, and need no sort.
        low, high = keys.min(), keys.max()
        if float(high) - float(low) <= 4 * len(keys) and max(-float(low), float(high)) < 2**52:
            whole = keys.astype(np.intp)
            if np.array_equal(whole, keys):
                return whole - int(low), np.arange(int(low), int(high) + 1)
    order = np.argsort(keys)
    ordered = keys[order]
    new = np.ones(len(keys), bool)
    new[1:] = ordered[1:] != ordered[:-1]
    codes = np.empty(len(keys), np.intp)
    codes[order] = np.cumsum(new) - 1
    return codes, ordered[new]


def _slot_count(events: int, n: int) -> int:
    """The slots to allocate: few enough choices that similar data share one compilation."""
    size = bucket(n)
    choices = [size * eighths // 8 for eighths in (8, 6, 4, 2, 1)] if size >= 2048 else [size]
    choices += [1 << bits for bits in range(8, size.bit_length() - 4)]
    return min(choice for choice in choices if choice >= events)


def rank_on_host(
    time: np.ndarray,
    event: np.ndarray,
    entry: np.ndarray | None,
    strata: np.ndarray | None,
    slots: int | None = None,
) -> Ranks:
    """Ranks concrete times with NumPy, in their own dtype. `slots` fixes T."""
    n = len(time)
    with np.errstate(invalid="ignore"):
        codes, times = _encode(time if entry is None else np.concatenate([time, entry]))
    if strata is not None:
        groups, labels = _encode(strata)
        codes, pairs = _encode(np.resize(groups, len(codes)) * len(times) + codes)
        level_group, level_time = np.divmod(pairs, max(len(times), 1))
        times = times[level_time]

    is_slot = np.bincount(codes[:n], event, len(times)) > 0
    slots_up_to = np.cumsum(is_slot, dtype=np.int32)
    ranks = slots_up_to.take(codes)
    size = slots or _slot_count(int(is_slot.sum()), n)

    first, stratum = np.zeros(n, np.int32), None
    if strata is not None:
        slot_group = level_group[is_slot]
        if max(-int(labels[0]), int(labels[-1])) >= NO_STRATUM:
            labels = np.arange(len(labels))  # a cast could merge or reorder them
        stratum = pad_rows(labels[slot_group].astype(np.int32), size, NO_STRATUM)
        counts = np.bincount(slot_group, minlength=len(labels))
        first = (np.cumsum(counts) - counts).astype(np.int32).take(groups)
    if entry is not None:
        first = ranks[n:]
    slot_time = pad_rows(times[is_slot].astype(np.float64), size, np.inf)
    return Ranks(first, ranks[:n] - 1, slot_time, stratum)


def run_starts(*keys: Any) -> Any:
    """Whether each row differs from the one before in any of `keys`."""
    changes = functools.reduce(operator.or_, [key[1:] != key[:-1] for key in keys])
    return namespace(changes).concatenate([np.ones(1, bool), changes])


@jax.jit
def rank_traced(time: Array, event: Array, entry: Array | None, strata: Array | None) -> Ranks:
    """Ranks traced times. Their number of ties is unknown, so there is a slot for every row."""
    n = len(time)
    keys = [time if entry is None else jnp.concatenate([time, entry])]
    if strata is not None:
        keys.insert(0, jnp.resize(strata, keys[0].shape))
    # Among equal keys the events come first, so the first of a run says whether it is a slot.
    late = ~jnp.pad(event, (0, len(keys[0]) - n))
    order = stable_order(tuple(keys), late)
    keys = [key[order] for key in keys]
    is_slot = run_starts(*keys) & ~late[order]
    slots_up_to = prefix_sum(is_slot.astype(jnp.int32))
    ranks = jnp.zeros_like(order).at[order].set(slots_up_to)

    def by_slot(values: Array, fill: float, dtype: Any) -> Array:
        slot = jnp.where(is_slot, slots_up_to - 1, n)
        return jnp.full(n, fill, dtype).at[slot].set(values.astype(dtype), mode="drop")

    first, stratum = jnp.zeros(n, jnp.int32), None
    if strata is not None:
        stratum = by_slot(keys[0], NO_STRATUM, jnp.int32)
        first = jnp.searchsorted(stratum, varying_like(strata, stratum)).astype(jnp.int32)
    if entry is not None:
        first = ranks[n:]
    slot_time = by_slot(keys[-1], jnp.inf, jnp.result_type(time, float))
    return Ranks(first, ranks[:n] - 1, slot_time, stratum)


def sort_rows(*keys: Any, within: Any = None) -> tuple[Any, Any]:
    """The order that sorts by `keys`, the first foremost, and where each run of equal keys begins.

    Each run is sorted by `within`, which holds small natural numbers. The results are NumPy arrays
    if the inputs are concrete.
    """
    if is_traced(keys, within):
        xp: Any = jnp
        order = stable_order(keys if within is None else (*keys, within))
    else:
        # NumPy's lexsort is several times slower than one sort for each key.
        xp = np
        codes: Any = None
        with np.errstate(invalid="ignore"):
            for key in keys:
                digit, levels = _encode(np.asarray(key))
                codes = digit if codes is None else _encode(codes * len(levels) + digit)[0]
        order = np.argsort(codes if within is None else codes * (int(within.max()) + 1) + within)
    return order, run_starts(*(xp.asarray(key)[order] for key in keys))
