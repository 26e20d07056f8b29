"""Checks of the arrays that callers pass. Only concrete values can be refused."""

from typing import Any

import numpy as np

from jaxsurv.core.numerics.arrays import as_array, is_traced
from jaxsurv.errors import DataError, listing

MISCODED = "`event` must be 0 or 1; compare other codes, as in `status == 2`"


def check_rows(n: int, **arrays: Any) -> None:
    """Raises unless each of the named arrays is None or has shape (n,)."""
    for name, array in arrays.items():
        if array is not None and np.shape(array) != (n,):
            raise DataError(f"`{name}` must have shape ({n},); got {np.shape(array)}.")


def refuse_rows(bad: np.ndarray, problem: str) -> None:
    """Raises if any row is `bad`, naming the first few."""
    if bad.any():
        raise DataError(f"{problem}, in rows {listing(np.flatnonzero(bad).tolist(), 5)}.")


def checked_weights(name: str, weights: Any, n: int, mask: Any = None) -> Any:
    """`weights` as an array of shape (n,). Concrete negative ones are refused."""
    check_rows(n, **{name: weights})
    array = as_array(weights)
    if array is not None and not is_traced(array, mask):
        counts = True if mask is None else np.asarray(mask, bool)
        refuse_rows((np.asarray(array) < 0) & counts, f"`{name}` must not be negative")
    return array


def column(name: str, values: Any, n: int | None = None) -> Any:
    """`values` with shape (n,), from that shape or (n, 1). None stays None."""
    if values is None:
        return None
    values = as_array(values)
    if values.dtype.kind in "OSU":
        raise DataError(f"`{name}` must hold numbers; got dtype {values.dtype}.")
    shape = values.shape
    if not shape or not shape[0] or shape[1:] not in [(), (1,)] or n not in (None, shape[0]):
        rows = "n" if n is None else n
        advice = " with n > 0" if n is None else ""
        raise DataError(f"`{name}` must have shape ({rows},) or ({rows}, 1){advice}; got {shape}.")
    return values.reshape(shape[0])


def refuse_if_concrete(bad: Any, problem: str, counted: Any = None) -> Any:
    """Whether no `counted` row is `bad`. If one is, and that can be known now, raises instead."""
    bad = bad if counted is None else bad & counted
    if not is_traced(bad):
        refuse_rows(np.asarray(bad), problem)
    return ~bad.any()


def is_miscoded(event: Any) -> Any:
    """Where `event` is none of 0, 1 and NaN."""
    return (event != 0) & (event != 1) & (event == event)


def _check_codes(codes: Any, bad: Any, problem: str, counted: Any) -> Any:
    """Whether every `counted` code is neither `bad` nor NaN. A NaN never raises."""
    known = codes == codes
    coded = refuse_if_concrete(bad & known, problem, counted)
    return coded & (known if counted is None else known | ~counted).all()


def check_events(event: Any, counted: Any = None, advice: str = "") -> Any:
    """Whether every `counted` event is 0 or 1. Raises for concrete codes other than NaN."""
    if event.dtype == bool:
        return True
    return _check_codes(event, is_miscoded(event), MISCODED + advice, counted)


def check_status(status: Any, counted: Any = None, causes: float = np.inf) -> Any:
    """Whether every `counted` status is 0 or a cause. Raises for other concrete codes than NaN."""
    last = "up" if causes == np.inf else f"to {causes}"
    bad = (status < 0) | (status > causes) | (status != status.round())
    problem = f"`status` must be 0 if censored, or a cause numbered from 1 {last}"
    return _check_codes(status, bad, problem, counted)


def read_status(status: Any, n: int, mask: Any, causes: float = np.inf) -> tuple[Any, Any]:
    """A caller's codes as numbers of shape (n,), and whether those that count are valid."""
    status = column("status", status, n) * 1
    return status, check_status(status, None if mask is None else as_array(mask) != 0, causes)
