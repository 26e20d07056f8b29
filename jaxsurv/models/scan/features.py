"""The features of a scan, which are read a block of columns at a time."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.columns import as_numbers
from jaxsurv.frames.padded import row_count
from jaxsurv.frames.table import Table
from jaxsurv.frames.text import parse_numerals
from jaxsurv.runner.padding import padded


class Features:
    """The option `features`, for the rows of `frame`. An array is never copied whole.

    Attributes:
        names: One for each feature.
        is_numeric: Which of them could be read. The others count as missing throughout.
    """

    def __init__(self, features: Any, data: Any, frame: ModelFrame) -> None:
        given, self._size = frame.n + frame.n_dropped, row_count(frame)
        self._rows: Any = frame.rows
        self._copies = frame.copies
        is_named = isinstance(features, list | tuple | pd.Index) and all(
            isinstance(f, str) for f in features
        )
        if is_named:
            table = Table(data)
            table.require(features)
            self._read_table(table, list(features))
        elif isinstance(features, pd.DataFrame):
            self._rows = frame.label_rows(
                pd.Series(np.arange(len(features)), features.index), "features"
            )
            self._read_frame(features)
        elif hasattr(features, "shape") and not hasattr(features, "columns"):
            if len(features.shape) != 2 or np.dtype(features.dtype).kind not in "biuf":
                raise DataError(
                    "features must hold numbers, as rows by features; got shape"
                    f" {features.shape} of {features.dtype}."
                )
            self._values, self.names = features, pd.RangeIndex(features.shape[1])
            self.is_numeric = np.ones(len(self.names), bool)
        else:
            self._read_table(table := Table(features), table.names)
        if not isinstance(features, pd.DataFrame) and self._values.shape[0] != given:
            raise DataError(
                f"features needs the data's {given:,} rows; got shape {self._values.shape}."
            )
        if not len(self.names):
            raise DataError("There are no features to scan.")
        if np.array_equal(self._rows, np.arange(self._values.shape[0])):
            self._rows = slice(None)

    def _read_frame(self, features: pd.DataFrame) -> None:
        if all(
            isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in set(features.dtypes)
        ):
            self._values, self.is_numeric = features.to_numpy(), np.ones(features.shape[1], bool)
        else:
            table = Table(features.set_axis(range(features.shape[1]), axis=1))
            self._read_table(table, table.names)
        self.names = features.columns

    def _read_table(self, table: Table, names: list[str]) -> None:
        self._values = np.full((len(table.index), len(names)), np.nan, order="F")
        self.names, self.is_numeric = pd.Index(names), np.ones(len(names), bool)
        for j, name in enumerate(names):
            try:
                self._values[:, j] = as_numbers(parse_numerals(table.read([name])[name]), name)
            except DataError:
                self.is_numeric[j] = False

    def block(self, columns: np.ndarray, width: int) -> np.ndarray:
        """The ascending `columns`, padded with zeros to (rows, width)."""
        is_run = columns[-1] - columns[0] == len(columns) - 1
        values = self._values[:, slice(columns[0], columns[-1] + 1) if is_run else columns]
        if np.ma.isMA(values):
            values = np.ma.filled(values.astype(float), np.nan)
        values = np.asarray(values)[self._rows]
        if len(columns) < width:
            values = np.pad(values, [(0, 0), (0, width - len(columns))])
        return np.ascontiguousarray(padded(values, self._size))

    def rows_that_differ(self, columns: np.ndarray) -> Iterator[int]:
        """For each of `columns`, how many rows have another value than its median."""
        for left in range(0, len(columns), 256):
            part = columns[left : left + 256]
            values = self.block(part, len(part))[: len(self._copies)]
            yield from self._copies @ (np.abs(values - np.nanmedian(values, axis=0)) > 0)

    def digest(self) -> str:
        """Of every value, for a checkpoint."""
        digest = hashlib.sha256()
        for left in range(0, len(self.names), 256):
            digest.update(self.block(np.arange(left, min(left + 256, len(self.names))), 256).data)
        return digest.hexdigest()
