"""Checks the times and probabilities at which curves are read."""

from typing import Any

import numpy as np
import pandas as pd


def _numbers(name: str, values: Any) -> np.ndarray:
    if np.ndim(values) <= 1:
        column = pd.Series(np.atleast_1d(values)).infer_objects()
        if column.dtype.kind == "m":
            column = column / pd.Timedelta(days=1)
        if column.dtype.kind in "iuf" and len(column) and column.notna().all():
            return column.to_numpy(float)
    raise ValueError(f"{name} must be one or more numbers, none missing; got {values!r}.")


def as_times(times: Any) -> np.ndarray:
    """A vector of times. Timedeltas count in days, as they do in the data."""
    return _numbers("times", times)


def snap(times: np.ndarray, known: np.ndarray, tolerance: float) -> np.ndarray:
    """Moves each time onto a `known` one that it would have tied with in the data."""
    if not tolerance or not len(known):
        return times
    known = np.sort(known)
    near = known[np.searchsorted(known, times * (1 - tolerance)).clip(max=len(known) - 1)]
    with np.errstate(invalid="ignore"):
        tied = (np.abs(near - times) <= tolerance * near) & ((near % 1 != 0) | (times % 1 != 0))
    return np.where(tied, near, times)


def as_probabilities(p: Any) -> np.ndarray:
    """A vector of shares that have failed."""
    values = _numbers("p", p)
    if not ((values > 0) & (values <= 1)).all():
        raise ValueError(f"p must be above 0 and at most 1, such as 0.5 for the median; got {p!r}.")
    return values


def as_horizon(time: Any, after: float, name: str = "tau") -> float:
    """One time, later than `after`."""
    if np.ndim(time):
        raise ValueError(f"{name} must be a single time; got {time!r}.")
    value = float(_numbers(name, time)[0])
    if value <= after:
        raise ValueError(f"{name} must come after {after:g}; got {time!r}.")
    return value
