"""The event times of all the rows, against which each batch's risk sets are built."""

import numpy as np

from jaxsurv.core.numerics.arrays import bucket, pad_rows
from jaxsurv.core.risk.chains import build_chains
from jaxsurv.core.risk.near_ties import are_near, tie_times
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.errors import DataError
from jaxsurv.runner.programs import run

CHANGED = "The data changed between two passes. A streamed fit must read the same rows each time."


class Slots:
    """From the `times` and the `strata` of the events, which may repeat.

    Attributes:
        sets: Risk sets that have these slots, and no rows.
    """

    def __init__(self, times: np.ndarray, strata: np.ndarray, tolerance: float) -> None:
        self._tolerance = tolerance
        self._times, place = np.unique(times, return_inverse=True)
        tied, rank = np.unique(tie_times([self._times], tolerance)[0], return_inverse=True)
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
        count = np.searchsorted(known, times, "right")
        close = np.flatnonzero(np.append(known, np.inf)[count] * (1 - self._tolerance) <= times)
        count[close] += are_near(times[close], known[count[close]], self._tolerance)
        rank = self._ranks[count]
        return rank if base is None else np.searchsorted(self._keys, base + rank, "right")

    def ranges(
        self,
        time: np.ndarray,
        event: np.ndarray,
        entry: np.ndarray | None,
        strata: np.ndarray | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `first` and `last` of `RiskSets`, for a batch's rows."""
        base = None if strata is None else strata.astype(np.int64) * self._stride
        last = self._up_to(time, base) - 1
        if entry is not None:
            first = self._up_to(entry, base)
        else:
            first = np.zeros_like(last) if base is None else np.searchsorted(self._keys, base)
        if np.any(event & (first > last)):
            raise DataError(
                "A row ends in an event within the time tolerance of its start. Pass"
                f" time_tolerance=0 to keep such times apart. Or else: {CHANGED}"
            )
        first, last = (np.where(first <= last, end, self.sets.slots) for end in (first, last))
        return first.astype(np.int32), last.astype(np.int32)

    def risk_sets(
        self, event: np.ndarray, first: np.ndarray, last: np.ndarray, size: int, has_entry: bool
    ) -> RiskSets:
        """For some of those rows, padded to `size`."""
        slots, mask = self.sets.slots, np.arange(size) < len(event)
        first, last = pad_rows(first, size, slots), pad_rows(last, size, slots)
        chains = run(build_chains, first, last, slots) if has_entry else None
        rows = {"event": pad_rows(event, size), "first": first, "last": last, "mask": mask}
        return self.sets._replace(**rows, chains=chains)
