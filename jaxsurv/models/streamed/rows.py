"""Passes over streamed rows, as the centred and padded arrays that the core takes."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.numerics.arrays import bucket
from jaxsurv.errors import DataError
from jaxsurv.frames.stream.census import Census
from jaxsurv.frames.stream.reader import Batch, Reader
from jaxsurv.frames.stream.slots import CHANGED
from jaxsurv.frames.working import working_columns
from jaxsurv.models.cox.data import indicators
from jaxsurv.runner.padding import Padding, padding_for
from jaxsurv.runner.precision import precision
from jaxsurv.runner.team import Team


class _Encoded(NamedTuple):
    x: np.ndarray  # (n, p), a column at a time, which NumPy centres five times as fast
    offset: np.ndarray | None
    strata: np.ndarray | None


def _padded(x: np.ndarray, padding: Padding) -> np.ndarray:
    spare = np.subtract(padding[:2], x.shape)
    return np.pad(x, [(0, spare[0]), (0, spare[1])]) if spare.any() else x


class StreamedRows:
    """Building this takes a pass, for the columns' centres and scales.

    Attributes:
        mixing: (p, p) The working columns are the formula's times this; or None.
        centres: (strata, p + 1) Each stratum's mean of the formula's columns and, last, the offset.
        scale: (p,) Of the working columns within strata.
        reference: As `reference_row` gives it.
        padding: Of each chunk of rows.
    """

    def __init__(self, reader: Reader, census: Census, team: Team, dtype: str) -> None:
        self._reader, self._census, self._dtype = reader, census, dtype
        self._kept = reader.tally["kept"]
        self._held: list[CoxData] | None = None
        frame, slots = census.frame, census.slots.sets.slots
        self.mixing = working_columns(frame, dtype).mixing
        # Each batch costs a pass over the slots too, so it should have as many rows.
        reader.size = min(reader.source.batch_rows, max(reader.size, slots))
        size = max(team.gather(min(reader.size, self._kept)))
        self.padding = padding_for(bucket(size), max(len(frame.terms), 1))
        # A row of each stratum is subtracted first, so that a constant column becomes exactly zero.
        strata = np.zeros(frame.n, np.int32) if frame.strata is None else frame.strata
        offset = np.zeros(frame.n) if frame.offset is None else frame.offset
        self.centres = np.column_stack([frame.x, offset])[np.unique(strata, return_index=True)[1]]
        self._measure(team)

    @property
    def work(self) -> float:
        """Of a pass in this process, as `programs.work_of` counts it."""
        return self._kept * self.padding.columns

    def chunks(self) -> Iterator[CoxData]:
        """One pass, with `x` transposed. Rows that are a single batch are read only once."""
        if self._held is not None:
            return iter(self._held)
        chunks = self._checked_pass(self._chunk)
        if self._reader.tally["rows"] > self._reader.source.batch_rows:
            return chunks
        self._held = list(chunks)
        return iter(self._held)

    def _checked_pass(self, function: Callable[[Batch], Any]) -> Iterator[Any]:
        yield from self._reader.map(function)
        if self._reader.tally["kept"] != self._kept:
            raise DataError(CHANGED)

    def _encode(self, batch: Batch) -> _Encoded:
        design, data = self._census.frame.design, (batch.columns, batch.rows)
        strata = None if design.strata_labels is None else design.strata_of(*data)
        offset = design.offset_of(*data) if design.has_offset else None
        return _Encoded(design.checked_matrix(*data, by_column=True), offset, strata)

    def _centre(self, rows: _Encoded) -> _Encoded:
        """In place."""
        x, offset, strata = rows
        centres = self.centres[0 if strata is None else strata]
        x -= centres[..., :-1]
        return _Encoded(x, None if offset is None else offset - centres[..., -1], strata)

    def _mixed(self, x: np.ndarray) -> np.ndarray:
        return x if self.mixing is None else x @ self.mixing

    def _moments(self, batch: Batch) -> list[np.ndarray]:
        """By stratum, the weight and the weighted sums; the squares; which are no indicators."""
        rows, groups = self._encode(batch), len(self.centres)
        others = ~indicators(rows.x)
        x, offset, strata = self._centre(rows)
        weight = batch.copies if batch.weights is None else batch.copies * batch.weights
        offset = np.zeros(len(x)) if offset is None else offset
        if strata is None:
            sums = np.r_[weight.sum(), weight @ x, weight @ offset][None]
        else:
            sums = np.transpose(
                [np.bincount(strata, weight * c, groups) for c in (1, *x.T, offset)]
            )
        x = self._mixed(x)
        return [sums, np.einsum("i,ij,ij->j", weight, x, x), np.array(others, float)]

    def _measure(self, team: Team) -> None:
        groups, p = len(self.centres), self.centres.shape[1] - 1
        none = [np.zeros((groups, p + 2)), np.zeros(p), np.zeros(p)]
        own = functools.reduce(
            lambda a, b: list(map(np.add, a, b)), self._checked_pass(self._moments), none
        )
        sums, squares, others = team.sum(*own)
        weight, moved = sums[:, 0], sums[:, 1:] / sums[:, :1]
        variance = (squares - weight @ self._mixed(moved[:, :-1]) ** 2) / weight.sum()
        centres, scale = self.centres + moved, np.sqrt(np.where(variance > 0, variance, 1))
        reference = weight @ centres / weight.sum() * np.append(others > 0, True)
        self.centres, self.scale, self.reference = team.first((centres, scale, reference))

    def _chunk(self, batch: Batch) -> CoxData:
        x, offset, strata = self._centre(self._encode(batch))
        x, padding, dtype = self._mixed(x), self.padding, self._dtype
        x *= 1 / self.scale
        with precision(dtype):
            sets = self._census.slots.risk_sets(batch, strata, padding.rows)
        optional = (batch.weights, 1), (batch.frequency, 1), (offset, 0)
        columns = (padding.optional(column, neutral, dtype) for column, neutral in optional)
        return CoxData(np.ascontiguousarray(_padded(x, padding).T, dtype), sets, *columns)  # type: ignore[arg-type]
