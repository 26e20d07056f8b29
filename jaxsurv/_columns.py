"""Reads the per-row arguments of the losses and the metrics."""

from typing import Any

import numpy as np

from jaxsurv.core.numerics.arrays import as_array, is_traced, refuse_rows
from jaxsurv.errors import DataError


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


def check_events(event: Any, counted: Any = None) -> Any:
    """Whether every `counted` event is 0 or 1. Raises for concrete codes other than NaN."""
    if event.dtype == bool:
        return True
    problem = "`event` must be 0 or 1; compare other codes, as in `status == 2`"
    known = event == event
    coded = refuse_if_concrete((event != 0) & (event != 1) & known, problem, counted)
    return coded & (known if counted is None else known | ~counted).all()
