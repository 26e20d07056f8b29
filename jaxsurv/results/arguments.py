"""Reads the arguments that many models and results share: times, shares, values by term."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import quoted


def _numbers(name: str, values: Any) -> np.ndarray:
    if np.ndim(values) <= 1:
        column = pd.Series(np.atleast_1d(values)).infer_objects()
        if column.dtype.kind == "m":
            column = column / pd.Timedelta(days=1)
        if column.dtype.kind in "iuf" and len(column) and column.notna().all():
            return column.to_numpy(float)
    raise ValueError(f"{name} must be one or more numbers, none missing; got {values!r}.")


def as_times(times: Any, name: str = "times") -> np.ndarray:
    """A vector of times. Timedeltas count in days, as they do in the data."""
    return _numbers(name, times)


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


def stopping_rule(max_iterations: Any, lre_min: Any) -> tuple[np.int32, np.float64]:
    """The checked options as arrays, so that other values need no other program."""
    if not isinstance(max_iterations, numbers.Integral) or max_iterations < 0:
        raise ValueError(
            f"max_iterations must be a whole number from 0 up; got {max_iterations!r}."
        )
    if not isinstance(lre_min, numbers.Real) or not float(lre_min) > 0:
        raise ValueError(f"lre_min must be a positive number of digits; got {lre_min!r}.")
    return np.int32(min(int(max_iterations), 2**31 - 1)), np.float64(lre_min)


def by_term(option: str, values: Any, terms: Sequence[str], default: float = 0.0) -> np.ndarray:
    """An option with a finite number for each term: a scalar, a sequence, or a mapping by name."""
    if isinstance(values, Mapping | pd.Series):
        values = dict(values)
        if unknown := [name for name in values if name not in terms]:
            raise ValueError(f"{option} names {quoted(unknown)}; the terms are {quoted(terms)}.")
        # A fit's own coefficients can be passed back, with NaN for the aliased ones.
        values = [default if pd.isna(values.get(term)) else values[term] for term in terms]
    array = np.asarray(values, float)
    if array.shape not in ((), (len(terms),)) or not np.isfinite(array).all():
        raise ValueError(f"{option} needs a finite number for each of {quoted(terms)}.")
    return np.broadcast_to(array, len(terms)).copy()
