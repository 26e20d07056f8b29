"""The event times of all the rows, against which each batch's risk sets are built."""

import numpy as np

from jaxsurv.core.numerics.arrays import bucket, pad_rows
from jaxsurv.core.risk.chains import build_chains
from jaxsurv.core.risk.near_ties import are_near, tie_times
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.errors import DataError, DataWarning, warn
from jaxsurv.frames.stream.reader import Batch
from jaxsurv.runner.programs import run

CHANGED = "The data changed between two passes. A streamed fit must read the same rows each time."


class Slots:
    """From the `times` and the `strata` of the events, which may repeat.

    Attributes:
        sets: Risk sets that have these slots, and no rows.
    """

    def __init__(self, times: np.ndarray, strata: np.ndarray, tolerance: float) -> None:
        self._tolerance = tolerance
        known, place = np.unique(times, return_inverse=True)
        tied, rank = np.unique(tie_times([known], tolerance)[0], return_inverse=True)
        self._times, self._by_day = np.append(known, np.inf), None
        if known[-1] < 2**20 and not np.any(known % 1):  # a table is ten times as fast as a search
            self._by_day = np.searchsorted(known, np.arange(known[-1] + 1), "right")
        dense = are_near(known[:-1], known[1:], 4 * tolerance)
        if np.sum(dense & ~are_near(known[:-1], known[1:], tolerance / 100)) > len(known) / 1000:
            warn(
                "Many event times lie about time_tolerance apart. A fit in memory would also tie"
                " them through the censored times between, which a streamed fit does not hold, so"
                " the two differ. Round the times, or pass time_tolerance=0.",
                DataWarning,
            )
        self._ranks, self._stride = np.append(0, rank + 1), len(tied) + 1
        self._keys = np.unique(strata.astype(np.int64) * self._stride + rank[place] + 1)
        stratum, size = (self._keys // self._stride).astype(np.int32), bucket(len(self._keys))
        stratum = pad_rows(stratum, size, np.iinfo(np.int32).max)
        time = pad_rows(tied[self._keys % self._stride - 1], size, np.inf)
        start, none = np.diff(stratum, prepend=-1) != 0, np.zeros(0, np.int32)
        self.sets = RiskSets._make(
            [none > 0, none, none, None, time, stratum, start, None, np.True_, None]
        )

    def _up_to(self, times: np.ndarray, base: np.ndarray | None) -> np.ndarray:
        """How many slots come before each row's stratum, or in it and by its time."""
        known = self._times
        if self._by_day is None:
            count = np.searchsorted(known, times, "right")
        else:
            count = self._by_day[np.minimum(times, known[-2]).astype(np.intp)]
        close = np.flatnonzero(known[count] * (1 - self._tolerance) <= times)
        count[close] += are_near(times[close], known[count[close]], self._tolerance)
        rank = self._ranks[count]
        return rank if base is None else np.searchsorted(self._keys, base + rank, "right")

    def risk_sets(self, batch: Batch, strata: np.ndarray | None, size: int) -> RiskSets:
        """Of the batch's rows, padded to `size`."""
        base = None if strata is None else strata.astype(np.int64) * self._stride
        last, slots = self._up_to(batch.time, base) - 1, self.sets.slots
        if batch.entry is not None:
            first = self._up_to(batch.entry, base)
        else:
            first = np.zeros_like(last) if base is None else np.searchsorted(self._keys, base)
        if np.any(batch.event & (first > last)):
            raise DataError(
                "A row ends in an event within the time tolerance of its start. Pass"
                f" time_tolerance=0 to keep such times apart. Or else: {CHANGED}"
            )
        ends = [np.where(first <= last, end, slots).astype(np.int32) for end in (first, last)]
        first, last = (pad_rows(end, size, slots) for end in ends)
        return self.sets._replace(
            event=pad_rows(batch.event, size),
            first=first,
            last=last,
            mask=np.arange(size) < len(batch.time),  # type: ignore[arg-type]
            chains=None if batch.entry is None else run(build_chains, first, last, slots),
        )
