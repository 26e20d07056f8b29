"""A model frame as the arrays that the parametric core takes."""

from typing import Any, NamedTuple

import numpy as np

from jaxsurv.core.numerics.arrays import pad_rows
from jaxsurv.core.parametric.outcomes import earliest, outcomes
from jaxsurv.core.parametric.regression import ParametricData
from jaxsurv.errors import DataError, quoted
from jaxsurv.frames import ModelFrame
from jaxsurv.runner.padding import padded


class Windows(NamedTuple):
    """Each row failed in `(lower, upper]`, and could be seen only in `(entry, limit]`."""

    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray | None
    limit: np.ndarray | None

    def take(self, rows: np.ndarray) -> "Windows":
        return Windows(*(None if end is None else end[rows] for end in self))  # type: ignore[arg-type]

    def padded(self, size: int, log_time: bool) -> "Windows":
        """With rows censored at the earliest time, which say nothing."""
        blanks = (earliest(log_time), np.inf) * 2
        return Windows(*(pad_rows(end, size, fill) for end, fill in zip(self, blanks, strict=True)))


def _refuse(frame: ModelFrame, bad: np.ndarray, problem: str) -> None:
    if bad.any():
        raise DataError(f"{problem}, in rows {quoted(frame.index[bad], 5)}.")


def reading(entry: str | None, right_truncation: str | None, log_time: bool) -> dict[str, Any]:
    """The options with which `model_frame` reads the outcomes."""
    return {
        "responses": ("right", "counting", "interval"),
        "log_time": log_time,
        "signed": not log_time,
        "time_columns": [name for name in (entry, right_truncation) if name is not None],
        "entry": entry,
    }


def read_windows(
    frame: ModelFrame, entry: str | None, right_truncation: str | None, log_time: bool
) -> Windows:
    """The rows' outcomes. The options name the columns of the truncation times."""
    if entry is not None and frame.entry is not None:
        raise ValueError("Give entry times in Surv(start, stop, event) or in entry=, not in both.")
    start: Any = frame.entry if entry is None else frame.columns[entry]
    limit: Any = None if right_truncation is None else frame.columns[right_truncation]
    lower = frame.time if frame.lower is None else frame.lower
    upper = np.where(frame.event, lower, np.inf) if frame.upper is None else frame.upper
    # An entry at the earliest time is no truncation, even for a row censored then.
    if entry is not None:
        late = (start >= np.where(upper < np.inf, upper, lower)) & (start > earliest(log_time))
        _refuse(frame, late, f"The entry time {entry!r} is not before the row's own time")
    if limit is not None:
        early = (limit < lower) | ((limit == lower) & ~frame.event)
        early = early if start is None else early | (limit <= start)
        problem = f"The right truncation time {right_truncation!r} comes before the row could fail"
        _refuse(frame, early, problem)
    return Windows(lower, upper, start, limit)


def check_precision(frame: ModelFrame, dtype: str) -> None:
    """Refuses untransformed times whose differences `dtype` would round away."""
    middle = np.median(frame.time)
    spread = np.abs(frame.time - middle).mean()
    if dtype == "float32" and abs(middle) > 1000 * spread > 0:
        raise DataError(
            f"The times lie within about {spread:.3g} of {middle:.6g}, which leaves float32 too few"
            " digits to tell them apart. Subtract a constant from them, or use dtype='float64'."
        )


def centred_rows(
    x: np.ndarray, centre: np.ndarray, size: int, dtype: str = "float64"
) -> np.ndarray:
    """`x - centre`, padded to `size`. Centring before the cast keeps a far column's digits."""
    result = pad_rows(np.empty((0, x.shape[1]), dtype), size)
    np.subtract(x, centre, out=result[: len(x)])
    return result


def regression_data(
    x: Any,
    windows: Windows,
    weights: np.ndarray,
    offset: np.ndarray | None,
    strata: np.ndarray | None,
    scale: float | None,
    log_time: bool,
) -> ParametricData:
    """Pads the rest to the size of `x`, and casts it to its dtype."""
    size, dtype = len(x), x.dtype.name
    lower, upper, entry, limit = windows.padded(size, log_time)
    event = lower == upper
    # Without left or interval censoring the likelihood has a much shorter form.
    closed = None if np.all(event | (upper == np.inf)) else upper
    if entry is not None:
        lower = np.maximum(lower, entry)
    return ParametricData(
        x,
        outcomes(
            lower,
            event,
            upper=closed,
            entry=entry,
            right_truncation=limit,
            dtype=dtype,
            log_time=log_time,
        ),
        padded(weights, size, dtype),
        padded(offset, size, dtype),
        pad_rows(strata, size),
        None if scale is None else np.log(scale).astype(dtype),
    )
