"""Chooses the rows that a model can use, and warns where leaving out the rest would mislead."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv.core.risk.near_ties import are_near
from jaxsurv.errors import DataError, DataWarning, NoRows, quoted, warn
from jaxsurv.frames.columns import Column, as_numbers, take
from jaxsurv.frames.rows import Rows


class Sample(NamedTuple):
    """Some of the user's rows, and all that was read from them."""

    rows: Rows
    columns: dict[str, Column]
    response: list[np.ndarray]
    amounts: dict[str, np.ndarray]  # the weights and the frequency, if there are any

    def only(self, keep: np.ndarray) -> "Sample":
        if keep.all():
            return self
        kept = np.flatnonzero(keep)
        return Sample(
            self.rows._replace(positions=self.rows.positions[kept]),
            {name: take(column, kept) for name, column in self.columns.items()},
            [values[kept] for values in self.response],
            {option: values[kept] for option, values in self.amounts.items()},
        )


def read_amounts(option: str, name: str, raw: Mapping[str, Column], rows: Rows) -> np.ndarray:
    """The weights or frequencies of all the rows."""
    values = as_numbers(raw[name], name).copy()
    what = f"The {option.removesuffix('s')} {name!r}"
    rows.refuse(values < 0, f"{what} is negative")
    if option == "frequency":
        advice = "A frequency counts identical rows; pass other amounts as weights."
        rows.refuse(values > np.floor(values), f"{what} is not a whole number", advice)
    return values


def complete_rows(
    gaps: Mapping[str, np.ndarray], amounts: Mapping[str, np.ndarray], missing: str, rows: Rows
) -> np.ndarray:
    keep = np.ones(len(rows.positions), bool)
    for values in amounts.values():
        keep &= values != 0
    if not keep.any():
        raise NoRows(f"No rows are left: each has zero for {' or '.join(amounts)}.")
    for name, gap in gaps.items():
        if missing == "raise":
            advice = 'Pass missing="drop" to leave such rows out.'
            rows.refuse(gap & keep, f"{name!r} is missing", advice)
        keep &= ~gap
    if not keep.any():
        worst = sorted(gaps, key=lambda name: -gaps[name].sum())[:5]
        counts = ", ".join(f"{name!r} in {gaps[name].sum()}" for name in worst if gaps[name].any())
        raise NoRows(f"No rows are left, as values are missing: {counts} of {len(keep)} rows.")
    return keep


def check_outcomes_kept(
    kind: str,
    response: Sequence[np.ndarray],
    gaps: Mapping[str, np.ndarray],
    keep: np.ndarray,
    require_events: bool,
) -> None:
    """Warns if missing values take away every censored row, or every event."""
    if keep.all():
        return
    failed = np.isfinite(response[1]) if kind == "interval" else response[-1] > 0
    # An event column that is empty where there was no event leaves only events, too.
    others = ~failed & ~(np.isnan(response[-1]) & np.isnan(response[-2]))
    for what, rows in {"censored row": others, "event": failed}.items():
        causes = [name for name, gap in gaps.items() if (gap & rows).any()]
        if causes and not (rows & keep).any():
            problem = f"Every {what} ({rows.sum():,}) is dropped, as {quoted(causes)} is missing"
            if what == "event" and require_events:
                raise DataError(f"{problem}, so there are no events to fit.")
            warn(
                f"{problem}, which biases every result. Fill it in: the time of a censored row is"
                " that of its last follow-up, and its event is 0.",
                DataWarning,
            )


def without_empty_intervals(
    sample: Sample, kind: str, entry: str | None, tolerance: float, signed: bool
) -> Sample:
    """Drops the rows that end as they start, as R does. `entry` names a column of starts."""
    if kind == "counting":
        start, stop, _ = sample.response
    elif entry is not None:
        # For this option, a start at 0 means that there is none, unless times have a sign.
        start, (stop, other) = as_numbers(sample.columns[entry], entry), sample.response
        start = np.where((start > 0) | signed, start, np.nan)
        stop = np.where(np.isfinite(other), other, stop) if kind == "interval" else stop
    else:
        return sample
    empty = (start == stop) & ((start >= 0) | signed) | are_near(start, stop, tolerance)
    if (start > stop)[~empty].any():
        return sample  # that is an error, which names these rows too
    if empty.all():
        raise NoRows("No rows are left: each one's start equals its stop.")
    if empty.any():
        warn(
            f"The start equals the stop in {sample.rows.name(empty)}. Such a row is never at risk,"
            f" so {empty.sum():,} {'is' if empty.sum() == 1 else 'are'} dropped, with any event. To"
            " keep one, add a little to its stop.",
            DataWarning,
        )
    return sample.only(~empty)
