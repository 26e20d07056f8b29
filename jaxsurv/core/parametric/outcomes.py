"""What is known about each row's time: where it lies, and where it could have been seen."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.numerics.arrays import as_array, is_traced
from jaxsurv.core.numerics.checks import MISCODED, is_miscoded, refuse_rows
from jaxsurv.errors import DataError


class Window(NamedTuple):
    """The range of times `(lower, upper]`, on the log scale if the model is of log time."""

    lower: Array  # -inf if it has no start
    upper: Array | None = None  # inf if it has no end; None if no row's has
    width: Array | None = None  # upper - lower, without the cancellation


class Outcomes(NamedTuple):
    event: Array  # whether the time is known exactly, as `seen.lower`
    seen: Window  # NaN in a row that is invalid
    truncation: Window | None

    @property
    def failed(self) -> Array:
        """Whether each row is known to have failed by some time."""
        return self.event if self.seen.upper is None else self.seen.upper < np.inf


def earliest(log_time: bool) -> float:
    """The time that stands for an open lower end, and for no left truncation."""
    return 0.0 if log_time else -np.inf


def _plain_window(xp: Any, lower: Any, upper: Any, origin: float) -> Window:
    if upper is None:
        return Window(lower - origin)
    closed = (lower > -xp.inf) & (upper < xp.inf)
    width = xp.where(closed, upper, 1) - xp.where(closed, lower, 0)
    return Window(lower - origin, upper - origin, width)


def _log_window(xp: Any, lower: Any, upper: Any) -> Window:
    def log(time: Any) -> Any:
        return xp.where(time == 0, -xp.inf, xp.log(xp.where(time == 0, 1, time)))

    if upper is None:
        return Window(log(lower))
    closed = (lower > 0) & (upper < xp.inf)
    start, end = xp.where(closed, lower, 1), xp.where(closed, upper, 2)
    narrow = end <= 2 * start
    close = xp.log1p(xp.where(narrow, end - start, 0) / start)
    return Window(log(lower), log(upper), xp.where(narrow, close, xp.log(end) - xp.log(start)))


def _faults(
    time: Any, event: Any, upper: Any, entry: Any, limit: Any, log_time: bool
) -> dict[str, Any]:
    exact = event == 1
    faults = {MISCODED: is_miscoded(event)}
    if log_time:
        faults["`time` must be finite and not negative"] = (time < 0) | (time == np.inf)
        faults[
            "A model of log time cannot have an event at time 0; treat it as left-censored at the"
            " first time that could have been recorded"
        ] = exact & (time == 0)
    else:
        endless = (time == np.inf) | (exact & (time == -np.inf))
        faults["`time` must be finite, or -inf in a left-censored row"] = endless
    if upper is not None:
        faults["`upper` must not come before `time`"] = upper < time
    if entry is not None:
        late = (entry > time) | ((entry == time) & exact) if upper is None else entry >= upper
        faults["`entry` must not be negative"] = entry < earliest(log_time)
        faults["`entry` must come before the time"] = late
    if limit is not None:
        early = (limit < time) | ((limit == time) & ~exact)
        early = early if entry is None else early | (limit <= entry)
        faults["`right_truncation` must not come before the time"] = early
    return faults


def outcomes(
    time: Any,
    event: Any = None,
    *,
    upper: Any = None,
    entry: Any = None,
    right_truncation: Any = None,
    mask: Any = None,
    dtype: Any = float,
    log_time: bool = True,
    origin: float = 0.0,
) -> Outcomes:
    """Checks the times, and takes their logs or else subtracts `origin`: in float64 if concrete.

    The arguments are those of `parametric_log_likelihood`, all of one shape. Masked rows become
    rows censored at the earliest time, which say nothing.
    """
    if event is None and upper is None:
        raise ValueError("Give `event`, or `upper` for interval censoring.")
    names = ("time", "event", "upper", "entry", "right_truncation", "mask")
    arrays = [as_array(array) for array in (time, event, upper, entry, right_truncation, mask)]
    for name, array in zip(names, arrays, strict=True):
        if array is not None and array.shape != arrays[0].shape:
            raise DataError(f"`{name}` must have shape {arrays[0].shape}; got {array.shape}.")
    xp: Any = jnp if is_traced(arrays) else np
    *arrays, mask = (None if array is None else xp.asarray(array, float) for array in arrays)
    first = earliest(log_time)
    if mask is not None:
        arrays = [
            None if array is None else xp.where(mask != 0, array, blank)
            for array, blank in zip(arrays, (first, 0, np.inf, first, np.inf), strict=True)
        ]
    time, event, upper, entry, limit = arrays
    event = xp.zeros_like(time) if event is None else event
    if upper is not None:
        event, upper = xp.where(upper == time, 1, event), xp.where(event == 1, time, upper)
    invalid = event != event
    for problem, bad in _faults(time, event, upper, entry, limit, log_time).items():
        if xp is np:
            refuse_rows(bad, problem)
        else:
            invalid = invalid | bad
    event = event == 1

    # A censored time is known to lie where it could be seen, as well as within its own ends.
    if limit is not None:
        upper = xp.where(event, time, limit) if upper is None else xp.minimum(upper, limit)
    if entry is not None:
        time = xp.maximum(time, entry)
    for end in (upper, limit):
        invalid = invalid if end is None else invalid | (end != end)

    def window(lower: Any, upper: Any) -> Window:
        ends = (
            _log_window(xp, lower, upper) if log_time else _plain_window(xp, lower, upper, origin)
        )
        return jax.tree.map(lambda end: xp.asarray(end, dtype), ends)

    truncation = None
    if entry is not None or limit is not None:
        truncation = window(xp.full_like(time, first) if entry is None else entry, limit)
    return Outcomes(event, window(xp.where(invalid, xp.nan, time), upper), truncation)
