"""Dates in a formula: their differences in days, across time zones and summer time."""

from typing import Any, Self

import numpy as np
import pandas as pd

from jaxsurv.frames.columns import is_date

_DAY = np.timedelta64(1, "D")


class LocalTimes(np.ndarray):
    """Instants in UTC, with the zone in which the user reads them."""

    zone: Any

    def __array_finalize__(self, source: Any) -> None:
        self.zone = getattr(source, "zone", None)

    def __array_wrap__(self, result: np.ndarray, *_: Any) -> np.ndarray:  # type: ignore[override]
        return np.asarray(result)

    @classmethod
    def of(cls, instants: np.ndarray, zone: Any) -> Self:
        times = instants.view(cls)
        times.zone = zone
        return times

    def on_the_clock(self) -> np.ndarray:
        local = pd.DatetimeIndex(np.asarray(self), tz="UTC").tz_convert(self.zone)
        return local.tz_localize(None).to_numpy()


def _dates(value: Any) -> Any:
    if not (is_date(value) or isinstance(value, str)):
        raise ValueError("it mixes dates with something else; subtract one date from another")
    return value if is_date(value) else np.datetime64(value)


def whole_days(days: np.ndarray) -> np.ndarray:
    """Durations that are all whole days but for the hour of summer time, without that hour."""
    hours = 24 * np.abs(days - np.rint(days))
    shifted = (np.abs(hours - 1) < 1e-6) & (np.abs(days) > 0.5)
    return np.rint(days) if (hours == 0).any() and np.array_equal(hours > 0, shifted) else days


def subtract_dates(a: Any, b: Any) -> np.ndarray:
    """The difference in days. Two local dates are whole days apart, whatever the clocks did."""
    a, b = _dates(a), _dates(b)
    elapsed = (a - b) / _DAY
    if not (isinstance(a, LocalTimes) or isinstance(b, LocalTimes)):
        return elapsed
    a, b = (each.on_the_clock() if isinstance(each, LocalTimes) else each for each in (a, b))
    days = (a - b) / _DAY
    return whole_days(np.where(days == np.rint(days), days, elapsed))


def choose_dates(condition: np.ndarray, a: Any, b: Any) -> np.ndarray:
    """`np.where` for dates. One without a zone is read in the other's."""
    sides = [_dates(a), _dates(b)]
    zone = next((side.zone for side in sides if isinstance(side, LocalTimes)), None)
    for k, side in enumerate(sides):
        if zone is not None and not isinstance(side, LocalTimes):
            clock = pd.DatetimeIndex(np.atleast_1d(side).astype("M8[us]"))
            local = clock.tz_localize(zone, np.ones(len(clock), bool), "shift_forward")
            sides[k] = local.tz_convert(None).to_numpy()
    chosen = np.where(np.isnan(condition), np.datetime64("NaT"), np.where(condition != 0, *sides))
    return chosen if zone is None else LocalTimes.of(chosen, zone)


def placeholders(dates: np.ndarray) -> np.ndarray:
    """Where a date such as 9999-12-31 or 0001-01-01 stands for none."""
    days = dates.astype("M8[D]")
    return (days >= np.datetime64("9000-01-01")) | (days < np.datetime64("0002-01-01"))
