"""What one column of a long table gives each piece: its latest value, or the event at its end."""

import dataclasses
import numbers
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxsurv.episodes._clock import Timeline, read_column
from jaxsurv.episodes._events import equals, holds_text, no_event, take_or
from jaxsurv.episodes._follow_up import FollowUp, Pieces
from jaxsurv.episodes._frames import Frames
from jaxsurv.episodes._records import Records
from jaxsurv.errors import DataError
from jaxsurv.frames.columns import Column, Factor, as_numbers, is_date, is_missing


def _codes(column: Column) -> np.ndarray:
    """Values that are equal where the column's are."""
    return column.codes if isinstance(column, Factor) else np.asarray(column)


@dataclasses.dataclass(frozen=True)
class Changes:
    """The `rows` of a long table in which the column `name` has a value, in order of their keys."""

    records: Records
    name: str
    column: Column
    rows: np.ndarray
    keys: np.ndarray
    line: Timeline
    cumulative: bool

    @classmethod
    def of(
        cls, records: Records, ranks: np.ndarray, line: Timeline, cumulative: list[str]
    ) -> list[Self]:
        """One for each of the table's columns. Rows with the same key keep their order."""
        keys, found = line.key(records.subject, ranks), []
        placed = np.flatnonzero(records.subject >= 0)
        placed = placed[np.argsort(keys[placed], kind="stable")]
        for name in records.names:
            column = read_column(records.table, name)
            rows = placed[~is_missing(column)[placed]]
            found.append(cls(records, name, column, rows, keys[rows], line, name in cumulative))
        return found

    def latest(self, rows: FollowUp, pieces: Pieces, initial: Any) -> Any:
        """The last value at or before each piece's start, or else `initial`, or the data's own."""
        found = np.searchsorted(self.keys, pieces.start, "right") - 1
        owner = self.line.subject(np.append(self.keys, -1)[found])
        found[owner != self.line.subject(pieces.start)] = -1
        is_dated = ~np.isnan(rows.start[pieces.row])
        frames = rows.frames
        if self.cumulative:
            if not isinstance(initial, numbers.Real | None):
                raise ValueError(f"The initial total of {self.name!r} must be a number.")
            totals = np.append(self._totals(), 0)[found] + (initial or 0)
            positions = np.where(is_dated, np.arange(len(found)), -1)
            return frames.take(frames.series(totals), positions)

        values = _codes(self.column)[self.rows]
        self._warn_of_ties(values != values[np.searchsorted(self.keys, self.keys, "right") - 1])
        series, positions = self._series(frames), np.append(self.rows, -1)[found]
        positions[~is_dated] = -1
        if self.name in rows.table.names:
            self._check_kind(holds_text(read_column(rows.table, self.name)), "in the data")
            own = frames.column(rows.table, self.name)
            positions = np.where(positions < 0, pieces.row, len(own) + positions)
            return frames.take(frames.joined(own, series), positions)
        if not pd.isna(initial):
            self._check_kind(isinstance(initial, str), "in initial=")
        return take_or(frames, series, positions, None if pd.isna(initial) else initial)

    def at_end(self, rows: FollowUp, pieces: Pieces, censored: Any) -> Any:
        """The event at each piece's end, or the value for none."""
        if is_date(self.column):
            raise DataError(f"{self.name!r} in {self.records.label} holds dates, not events.")
        nothing = no_event(self.column, self.name, censored)
        real = ~equals(self.column, nothing)[self.rows]
        events = dataclasses.replace(self, rows=self.rows[real], keys=self.keys[real])
        found = np.searchsorted(events.keys, pieces.stop, "right") - 1
        is_at_risk = rows.is_complete[pieces.row] & (pieces.start < pieces.stop)
        found[~is_at_risk | (np.append(events.keys, -1)[found] != pieces.stop)] = -1

        outside = ~np.isin(events.keys, events.keys[found[found >= 0]])
        cause = f"An event {self.name!r} lies outside its subject's time at risk"
        cause += ", and adds only to later totals" * self.cumulative
        self.records.warn_of(self.records.among(events.rows[outside]), cause)
        if self.cumulative:
            return rows.frames.series(np.append(events._totals(), 0)[found])
        events._warn_of_ties(np.diff(events.keys, append=-1) == 0)
        positions = np.append(events.rows, -1)[found]
        return take_or(rows.frames, self._series(rows.frames), positions, nothing)

    def _series(self, frames: Frames) -> Any:
        table = self.records.table
        if isinstance(self.column, np.ndarray) and holds_text(table.read([self.name])[self.name]):
            return frames.series(self.column)  # Only its blank cells made it text.
        return frames.column(table, self.name)

    def _totals(self) -> np.ndarray:
        """The running sums, which start again for each subject."""
        values = as_numbers(self.column, self.name)[self.rows]
        if _codes(self.column).dtype.kind in "iu" and np.all(values % 1 == 0):
            values = values.astype(np.int64)
        return pd.Series(values).groupby(self.line.subject(self.keys)).cumsum().to_numpy()

    def _warn_of_ties(self, replaced: np.ndarray) -> None:
        cause = f"A subject has several values of {self.name!r} at one time, and the last is used"
        self.records.warn_of(self.records.among(self.rows[replaced]), cause)

    def _check_kind(self, is_text: bool, where: str) -> None:
        if len(self.rows) and is_text != holds_text(self.column):
            places = [where, f"in {self.records.label}"][:: 1 if is_text else -1]
            raise DataError(f"{self.name!r} is text {places[0]}, but not {places[1]}.")
