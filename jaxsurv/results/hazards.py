"""From a model's cumulative hazard to its predictions: along paths, and given survival so far."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jaxsurv.frames import Design
from jaxsurv.frames.paths import Paths, read_paths, read_times
from jaxsurv.results.arguments import as_times
from jaxsurv.results.tables import by_time, curve_columns, curve_table, in_blocks

_OWN_TIMES = 128  # rows, each of which is evaluated at the times of all


class Hazards(NamedTuple):
    """The cumulative hazards of some rows.

    Attributes:
        at: Maps an index to m of the rows, and k times, to an array (m, k). It is NaN in a row
            with a missing value. With `vcov` it is (2 + p, m, k): the hazard, its variance were
            the p parameters known, and its gradient in them. All three add up over time.
        index: The rows' labels.
        vcov: Of those parameters.
        link: Turns the sum over time into the hazard to report, where that differs.
    """

    at: Callable[[Any, np.ndarray], np.ndarray]
    index: pd.Index
    vcov: np.ndarray | None = None
    link: Callable[[np.ndarray], np.ndarray] | None = None

    def asked(self, new: Any, design: Design, given: Any, id: str | None) -> Self:
        """As the options `given` and `id` of `predict_survival` ask, for the rows `new`."""
        if id is not None and isinstance(given, str):
            raise ValueError("With id, given must be one time, or one for each subject.")
        found = self if id is None else self._along(read_paths(new, design, id))
        if (link := self.link) is not None:
            inner = found.at
            found = found._replace(at=lambda rows, times: link(inner(rows, times)), link=None)
        return found if given is None else found._since(given_times(given, new, found.index))

    def table(self, times: np.ndarray, finish: Callable[[np.ndarray], np.ndarray]) -> pd.DataFrame:
        """A function of the cumulative hazard, as rows by times."""

        def block(chosen: slice) -> np.ndarray:
            with np.errstate(over="ignore", invalid="ignore"):
                return finish(self.at(chosen, times))

        return by_time(in_blocks(block, len(self.index), len(times)), self.index, times)

    def survival(self, times: np.ndarray) -> pd.DataFrame:
        return self.table(times, lambda total: np.exp(-total))

    def columns(self, rows: Any, times: np.ndarray, level: float, interval: str) -> dict:
        """The `curve_columns` of some rows. Without `vcov`, the errors and limits are NaN."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            total, se = self.at(rows, times), np.nan
            if self.vcov is not None:
                total, own, gradient = total[0], total[1], total[2:]
                variance = own + np.sum(np.tensordot(self.vcov, gradient, 1) * gradient, axis=0)
                se = np.sqrt(variance.clip(0)) / np.where(total == 0, 1, total)
            return curve_columns(np.log(total), np.asarray(se), level, interval)

    def curves(self, times: np.ndarray, level: float, interval: str) -> pd.DataFrame:
        """The table of `survival_curves`."""
        columns = self._in_blocks(lambda rows: self.columns(rows, times, level, interval), times)
        return curve_table(columns, self.index, times)

    def crossings(
        self, times: np.ndarray, shares: np.ndarray, level: float, interval: str
    ) -> dict[str, np.ndarray]:
        """The first of `times` at which each curve, and each of its limits, falls by each share."""

        def block(rows: slice) -> dict[str, np.ndarray]:
            columns, found = self.columns(rows, times, level, interval), {}
            for name, column in {
                "estimate": "survival",
                "lower": "lower",
                "upper": "upper",
            }.items():
                below = columns[column][:, None] <= 1 - shares[:, None]
                found[name] = np.where(below.any(2), times[below.argmax(2)], np.nan)
            return found

        return self._in_blocks(block, times, len(shares))

    def at_own(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Each of the `rows` at a time of its own, with a last axis of length 1."""
        if not len(rows) or not np.ptp(times):
            return self.at(rows, np.resize(times, 1))
        blocks = (slice(top, top + _OWN_TIMES) for top in range(0, len(rows), _OWN_TIMES))
        squares = (self.at(rows[block], np.resize(times[block], _OWN_TIMES)) for block in blocks)
        diagonals = [np.diagonal(square, axis1=-2, axis2=-1).copy() for square in squares]
        return np.concatenate(diagonals, axis=-1)[..., None]

    def _in_blocks(self, block: Callable, times: np.ndarray, points: int | None = None) -> Any:
        size = 2**20 // (len(times) * (2 + (0 if self.vcov is None else len(self.vcov))))
        return in_blocks(block, len(self.index), points or len(times), max(size, 1))

    def _since(self, given: np.ndarray) -> Self:
        positions = np.arange(len(given))

        def at(rows: Any, times: np.ndarray) -> np.ndarray:
            before = self.at_own(positions[rows], given[rows])
            return np.where(times > given[rows, None], self.at(rows, times), before) - before

        return self._replace(at=at)

    def _along(self, paths: Paths) -> Self:
        def at(subjects: Any, times: np.ndarray) -> np.ndarray:
            rows, firsts = paths.rows_of(subjects)
            start, stop = (end[rows].clip(max=times.max()) for end in (paths.start, paths.stop))
            before, after = self.at_own(rows, start), self.at_own(rows, stop)
            reached = np.where(times < stop[:, None], self.at(rows, times), after)
            pieces = np.where(times > start[:, None], reached - before, 0)
            total = np.add.reduceat(pieces, firsts, axis=-2)
            return np.where(times > paths.ends[subjects, None], np.nan, total)

        return self._replace(at=at, index=paths.subjects)


def given_times(given: Any, new: Any, index: pd.Index) -> np.ndarray:
    """The option `given`, for each prediction. A Series that has their labels goes by those."""
    count = len(index)
    if isinstance(given, pd.Series) and given.index.is_unique and index.isin(given.index).all():
        given = given.loc[index]
    times = read_times(new, given) if isinstance(given, str) else as_times(given, "given")
    if len(times) not in (1, count) or not np.isfinite(times).all():
        raise ValueError(
            f"given must be one finite time, or one for each of the {count:,} curves, or the name"
            " of a column that holds those."
        )
    return np.broadcast_to(times, count)
