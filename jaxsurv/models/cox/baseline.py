"""A fitted baseline hazard as plain arrays, which is all that prediction needs of the data."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.frames import ModelFrame
from jaxsurv.results.arguments import snap
from jaxsurv.results.storage import Storable


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EventTimes(Storable):
    """The T distinct event times of each stratum, in order of stratum and time."""

    time: np.ndarray
    stratum: np.ndarray
    tolerance: float

    @classmethod
    def at_slots(cls, sets: RiskSets, frame: ModelFrame, used: Any = None, **columns: Any) -> Self:
        """For the `used` slots, by default all. The `columns` have a row for every slot."""
        used = slice(np.count_nonzero(np.isfinite(sets.time))) if used is None else used
        stratum = np.zeros(sets.slots, np.int32) if sets.stratum is None else sets.stratum
        return cls(
            time=np.array(sets.time[used]),
            stratum=np.array(stratum[used]),
            tolerance=frame.design.time_tolerance,
            **{name: np.array(values[used], float) for name, values in columns.items()},
        )

    def index(self, strata_labels: tuple[str, ...] | None) -> pd.Index:
        """Labels for a table with a row for each of these times."""
        if strata_labels is None:
            return pd.Index(self.time, name="time")
        strata = np.array(strata_labels, object)[self.stratum]
        return pd.MultiIndex.from_arrays([strata, self.time], names=["stratum", "time"])

    def latest(self, times: np.ndarray, strata: np.ndarray | None) -> np.ndarray:
        """The position of the last event up to each of the k times, or -1 if there is none.

        The shape is (m, k) for the strata of m rows, and (1, k) for None.
        """
        labels, label = np.unique([0] if strata is None else strata, return_inverse=True)
        (distinct, keys), labels = self._keys, labels.astype(np.int64)[:, None]
        rank = np.searchsorted(distinct, snap(times, distinct, self.tolerance), "right")
        first = labels * (len(distinct) + 1)
        after = np.searchsorted(keys, first + rank)
        return np.where(after > np.searchsorted(keys, first), after - 1, -1)[label]

    @functools.cached_property
    def _keys(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct times, and an ascending integer for each pair of stratum and time."""
        distinct, rank = np.unique(self.time, return_inverse=True)
        return distinct, self.stratum.astype(np.int64) * (len(distinct) + 1) + rank

    def blocks(
        self, strata: np.ndarray | None, rows: int, cells: int = 2**21
    ) -> Iterator[tuple[np.ndarray, slice]]:
        """Groups of rows from one stratum, with its event times: about `cells` pairs at a time."""
        strata = np.zeros(rows, np.int32) if strata is None else strata
        order = np.argsort(strata, kind="stable")
        labels, starts = np.unique(strata[order], return_index=True)
        bounds = np.searchsorted(self.stratum, [labels, labels + 1]).T
        for members, (begin, end) in zip(np.split(order, starts[1:]), bounds, strict=False):
            size = max(cells // max(end - begin, 1), 1)
            for start in range(0, len(members) if end > begin else 0, size):
                yield members[start : start + size], slice(begin, end)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BaselineTable(EventTimes):
    """The fields of the core's `Baseline` at those times."""

    log_cumulative: np.ndarray
    variance: np.ndarray
    mean: np.ndarray


def read(values: np.ndarray, position: np.ndarray, fill: float) -> np.ndarray:
    """`values[position]`, with `fill` where `EventTimes.latest` found no event."""
    return np.where(position < 0, fill, values[position])
