"""The rows (start, stop] of the user's frame, and the pieces into which they are cut."""

import dataclasses
from typing import Any, NamedTuple, Self

import numpy as np

from jaxsurv.episodes._clock import Clock, Timeline
from jaxsurv.episodes._frames import Frames, frames_for
from jaxsurv.errors import DataError, DataWarning, warn
from jaxsurv.frames.columns import Factor, as_factor
from jaxsurv.frames.table import Table


class Pieces(NamedTuple):
    """For each piece: its row, the keys of its ends, and whether it starts or ends that row."""

    row: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    is_first: np.ndarray
    is_last: np.ndarray


@dataclasses.dataclass(frozen=True)
class FollowUp:
    table: Table
    frames: Frames
    clock: Clock
    start_name: str | None
    start: np.ndarray
    stop: np.ndarray

    @classmethod
    def read(cls, data: Any, start: str | None, time: str) -> Self:
        """Without a column of starts, every row starts at 0."""
        table = Table(data)
        clock = Clock.of(table, time)
        if start == time:
            raise ValueError(f"start and time must be two columns; both are {time!r}.")
        if start is None and "start" in table.names:
            raise DataError(
                "The data already have a column 'start'. If it says when each row starts, pass"
                " start='start'. If not, rename it."
            )
        if start is None and clock.has_dates:
            raise DataError(
                f"{time!r} holds dates, which have no natural zero. Pass as start= a column with"
                " the date on which each row starts."
            )
        stop = clock.read(table, time)
        entry = np.zeros(len(stop)) if start is None else clock.read(table, start)
        for name, times in ((start, entry), (time, stop)):
            table.rows().refuse(np.isinf(times), f"{name!r} is infinite")
        return cls(table, frames_for(data), clock, start, entry, stop)

    @property
    def is_complete(self) -> np.ndarray:
        return ~np.isnan(self.start) & ~np.isnan(self.stop)

    def subjects(self, id: str) -> Factor:
        subjects = as_factor(self.table.read([id])[id])
        self.table.rows().refuse(subjects.codes < 0, f"The identifier {id!r} is missing")
        return subjects

    def overlaps(self, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows with time at risk, in order of key, and the latest stop before each (or -1)."""
        rows = np.flatnonzero(self.is_complete & (start < stop))
        rows = rows[np.argsort(start[rows], kind="stable")]
        return rows, np.maximum.accumulate(np.append(-1, stop[rows]))[:-1]

    def cut(self, start: np.ndarray, stop: np.ndarray, cuts: np.ndarray) -> Pieces:
        """Cuts each row at those of the sorted, distinct keys `cuts` that lie inside it."""
        self._check_lengths(start, stop)
        first = np.searchsorted(cuts, start, "right")
        inside = np.maximum(np.searchsorted(cuts, stop) - first, 0) * self.is_complete
        row = np.repeat(np.arange(len(start)), inside + 1)
        number = np.arange(len(row)) - (np.cumsum(inside + 1) - inside - 1)[row]
        is_first, is_last = number == 0, number == inside[row]
        starts, stops = start[row], stop[row]
        starts[~is_first] = stops[~is_last] = cuts[(first[row] + number)[~is_last]]
        return Pieces(row, starts, stops, is_first, is_last)

    def _check_lengths(self, start: np.ndarray, stop: np.ndarray) -> None:
        rows, complete, time = self.table.rows(), self.is_complete, self.clock.name
        origin = "0" if self.start_name is None else repr(self.start_name)
        rows.refuse(complete & (start > stop), f"{time!r} is before the start, {origin},")
        if not complete.all():
            warn(
                f"A time is missing in {rows.name(~complete)}. Such a row is kept, but not cut.",
                DataWarning,
            )
        if (empty := complete & (start == stop)).any():
            warn(
                f"{time!r} equals the start, {origin}, in {rows.name(empty)}. Such a row is kept,"
                " but it is never at risk, so a model will drop it with any event. To have it"
                f" count, add a little to its {time!r}.",
                DataWarning,
            )

    def write_times(self, start: np.ndarray, stop: np.ndarray) -> list[Any]:
        """Two series, like the data's starts and stops."""
        names = self.start_name or self.clock.name, self.clock.name
        return [
            self.clock.write(times, self.frames.column(self.table, name), self.frames)
            for name, times in zip(names, (start, stop), strict=True)
        ]

    def result(self, pieces: Pieces, line: Timeline, columns: dict[str, Any]) -> Any:
        """A frame with a row for each piece, and with `columns` replaced or added."""
        # A row's own ends stay as they were, even where they were tied with a neighbour.
        start, stop = self.write_times(
            np.where(pieces.is_first, self.start[pieces.row], line.time(pieces.start)),
            np.where(pieces.is_last, self.stop[pieces.row], line.time(pieces.stop)),
        )
        times = {self.start_name or "start": start, self.clock.name: stop}
        if taken := times.keys() & columns.keys():
            raise DataError(f"{taken.pop()!r} holds the rows' times, and can have no other use.")
        return self.frames.expand(self.table, pieces.row, times | columns)
