"""Ties times that differ only by rounding, such as `0.1 + 0.2` and `0.3`."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.core.numerics.arrays import is_traced
from jaxsurv.core.numerics.host import namespace
from jaxsurv.core.numerics.prefix import prefix_max
from jaxsurv.core.numerics.sorting import stable_order


def checked_tolerance(tolerance: Any) -> float:
    """The option `time_tolerance`."""
    if tolerance is None:
        return 1e-12
    if not (isinstance(tolerance, Real) and 0 <= float(tolerance) < 1):
        raise ValueError(f"time_tolerance must be at least 0 and below 1; got {tolerance!r}.")
    return float(tolerance)


def are_near(a: Any, b: Any, tolerance: float) -> Any:
    """Whether times differ, by at most `tolerance` of the larger. Whole numbers carry no error."""
    xp = namespace(a, b)
    with np.errstate(invalid="ignore"):
        gap = xp.abs(b - a)
        close = (gap > 0) & (gap <= tolerance * xp.maximum(xp.abs(a), xp.abs(b))) & (gap < np.inf)
    return close & ((a != xp.rint(a)) | (b != xp.rint(b)))


def tie_times(times: Sequence[Any], tolerance: float) -> list[Any]:
    """Copies of the vectors `times`, with each run of near neighbours set to its smallest."""
    xp = namespace(times)
    joined = xp.concatenate(times) + 0.0  # turns -0.0 into 0.0
    if tolerance > 0 and is_traced(joined):
        joined = _tie_traced(joined, tolerance)
    elif tolerance > 0 and not (_is_whole(joined[:64]) and _is_whole(joined)):
        ordered = np.sort(joined)
        with np.errstate(invalid="ignore"):
            close = np.flatnonzero(
                np.diff(ordered) <= 2 * tolerance / (1 - tolerance) * np.abs(ordered[1:])
            )
        below, above = ordered[close], ordered[close + 1]
        if (near := are_near(below, above, tolerance)).any():
            _replace(joined, below[near], above[near])
    return xp.split(joined, np.cumsum([len(each) for each in times])[:-1])


def _tie_traced(times: Array, tolerance: float) -> Array:
    order = stable_order((lax.stop_gradient(times),))
    ordered = times[order]
    before = jnp.roll(ordered, 1)
    same = (ordered == before) | are_near(before, ordered, tolerance)
    first = prefix_max(jnp.where(same, 0, jnp.arange(len(times), dtype=jnp.int32)))
    return times.at[order].set(ordered[first])


def _is_whole(values: np.ndarray) -> bool:
    return bool(np.all(values == np.rint(values)))


def _replace(times: np.ndarray, below: np.ndarray, above: np.ndarray) -> None:
    """Moves each time in `above` down to the start of its run of (below, above) pairs."""
    starts = np.append(True, below[1:] != above[:-1])
    targets = below[starts][np.cumsum(starts) - 1]
    # Few rows move, so a table of their low bits finds them faster than a search for every row.
    marked = np.zeros(2**16, bool)
    marked[above.view(np.uint64).astype(np.uint16)] = True
    candidates = np.flatnonzero(marked[times.view(np.uint64).astype(np.uint16)])
    slots = np.minimum(np.searchsorted(above, times[candidates]), len(above) - 1)
    found = above[slots] == times[candidates]
    times[candidates[found]] = targets[slots[found]]
