"""Reads scikit-learn's `y` and `sample_weight` as times, events and weights."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.core.numerics.checks import check_rows, refuse_rows
from jaxsurv.errors import DataError, listing

_FORMS = (
    "y should be a frame with the two columns time and event, or scikit-survival's structured"
    " array of event and time"
)


class Target(NamedTuple):
    time: np.ndarray
    event: np.ndarray
    weights: np.ndarray | None


def _columns(y: Any) -> list[tuple[Any, np.ndarray]]:
    """Each column with its name, in the order of time and event if nothing else tells which."""
    if hasattr(y, "columns"):
        if hasattr(y, "iloc"):
            return [(name, column.to_numpy()) for name, column in y.items()]
        return [(name, np.asarray(y[name])) for name in getattr(y, "column_names", y.columns)]
    array = np.asarray(y)
    if array.dtype.names:
        return [(name, array[name]) for name in reversed(array.dtype.names)]
    return list(enumerate(array.T)) if array.ndim == 2 else [(0, array)]


def _looks_like_the_event(column: tuple[Any, np.ndarray]) -> tuple[bool, ...]:
    """The evidence, with the strongest first."""
    name, values = column
    return values.dtype == bool, name == "event", name != "time"


def _numbers(values: Any, name: str) -> np.ndarray:
    values = np.asarray(values)
    if values.dtype.kind in "mM":
        raise DataError(f"{name} must hold numbers, such as days; got dtype {values.dtype}.")
    try:
        if values.dtype == object:
            values = np.where(pd.isna(values), np.nan, values)
        numbers = values.astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers: {error}.") from None
    refuse_rows(~np.isfinite(numbers), f"{name} must not be NaN or infinity")
    return numbers


def read_target(y: Any, sample_weight: Any, n: int) -> Target:
    """For `n` rows. The event is the boolean column, or else is told by name, or else by order."""
    if y is None:
        raise DataError("This estimator requires y to be passed, but the target y is None.")
    if len(columns := _columns(y)) != 2:
        raise DataError(f"{_FORMS}; got shape {np.shape(y)}.")
    columns.sort(key=_looks_like_the_event)
    time, event = (_numbers(values, f"y's column {name!r}") for name, values in columns)
    if not np.isin(event, (0, 1)).all():
        raise DataError(
            f"y's column {columns[1][0]!r} is taken for the event, which must be boolean, or 1 for"
            f" an event and 0 if censored; it has {listing(np.unique(event).tolist())}. {_FORMS}."
        )
    refuse_rows(time < 0, f"y's column {columns[0][0]!r} is a time, and must not be negative")
    weights = None if sample_weight is None else _numbers(sample_weight, "sample_weight")
    check_rows(n, y=time, sample_weight=weights)
    if weights is not None:
        refuse_rows(weights < 0, "sample_weight must not be negative")
        if not weights.any():
            raise DataError("Every sample_weight is zero.")
    return Target(time, event == 1, weights)
