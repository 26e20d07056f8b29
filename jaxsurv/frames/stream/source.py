"""Batches of some columns, from a PyArrow dataset, a Polars LazyFrame or a frame in memory."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import narwhals
import numpy as np
import pandas as pd

from jaxsurv.frames.columns import Column, Factor, Logical, Text, take
from jaxsurv.frames.rows import Rows
from jaxsurv.frames.table import Table, is_dataset
from jaxsurv.runner.hardware import power_of_two_below

Item = TypeVar("Item")

DEFAULT_ROWS = 1_000_000
_SCANNED_VALUES = 1_600_000


def _is_lazy(data: Any) -> bool:
    return type(data).__module__.startswith("polars") and hasattr(data, "collect")


class Unordered(Factor):
    """A factor whose levels have no order but the sorted one, as a Polars Categorical's."""

    __slots__ = ()


def _as_declared(column: Column, dtype: Any, is_polars: bool) -> Column:
    """A batch's column as the schema has it, even if the batch has no value to show that."""
    if isinstance(column, Factor):
        return Unordered(*column) if is_polars and dtype == narwhals.Categorical else column
    is_text, is_date = (
        dtype in (narwhals.String, narwhals.Binary),
        dtype in (narwhals.Date, narwhals.Datetime),
    )
    if column.dtype.kind != "f" or not (is_text or is_date or dtype == narwhals.Boolean):
        return column
    none = np.full(len(column), -1)
    if is_date:
        return np.full(len(column), "NaT", "M8[us]")
    return Text(none, ()) if is_text else Logical(none, (False, True))


class Source:
    """Rows that can be read again and again, `batch_rows` at a time.

    By default a frame in memory is one batch. None stands for a process that has no rows.
    """

    def __init__(self, data: Any, batch_rows: int | None) -> None:
        self._data, self._whole = data, None
        self._columns: dict[str, Column] = {}
        if is_dataset(data):
            self.header = Table(data.schema.empty_table())
        elif _is_lazy(data):
            self.header = Table(data.clear().collect())
        else:
            self.header = self._whole = Table(pd.DataFrame() if data is None else data)
            batch_rows = batch_rows or max(len(self._whole.index), 1)
        self.batch_rows = batch_rows or DEFAULT_ROWS

    def batches(self, names: list[str], size: int) -> Iterator[tuple[Rows, dict[str, Column]]]:
        """Of up to `size` rows. Their index is a pandas frame's own, or else counts the rows."""
        if not self.header.names:
            return
        if self._whole is not None:
            # Read whole, since the type of a column of objects depends on all its values.
            self._columns = self._columns or self._typed(self._whole, names)
            index = self._whole.index
            for top in range(0, len(index), size):
                part: Any = slice(top, top + size)
                rows = Rows(index, np.arange(top, min(top + size, len(index))))
                yield rows, {name: take(column, part) for name, column in self._columns.items()}
            return
        seen = 0
        for batch in self._frames(names, size):
            table = Table(batch)
            table.index, seen = table.index + seen, seen + len(table.index)
            yield table.rows(), self._typed(table, names)

    def _typed(self, table: Table, names: list[str]) -> dict[str, Column]:
        columns = table.read(names)
        if isinstance(table.frame, pd.DataFrame):
            return columns
        schema, is_polars = table.frame.schema, table.frame.implementation.is_polars()
        return {name: _as_declared(c, schema[name], is_polars) for name, c in columns.items()}

    def _frames(self, names: list[str], size: int) -> Iterator[Any]:
        data = self._data
        if is_dataset(data):
            return _regrouped(_scan(data, names, size), size)
        if hasattr(data, "collect_batches"):
            batches = data.select(names).collect_batches(chunk_size=size, lazy=True)
            return (part for batch in batches for part in batch.iter_slices(size))
        return _slices(data.select(names), size)


def _scan(dataset: Any, names: list[str], size: int) -> Iterator[Any]:
    from pyarrow.dataset import ParquetFileFormat, ParquetFragmentScanOptions

    # Arrow reads about 30 of its own batches ahead, whatever it is told, so they are kept small.
    size = min(size, power_of_two_below(_SCANNED_VALUES / len(names)))
    options = {"batch_size": size, "batch_readahead": 1, "fragment_readahead": 1}
    if isinstance(getattr(dataset, "format", None), ParquetFileFormat):
        # By default Arrow keeps all that it has read of a file, until it is done with that file.
        options["fragment_scan_options"] = ParquetFragmentScanOptions(pre_buffer=False)
    return dataset.to_batches(columns=names, **options)


def _regrouped(pieces: Iterable[Any], size: int) -> Iterator[Any]:
    """Joins small files and row groups into batches of up to `size` rows."""
    import pyarrow

    held: list[Any] = []
    for piece in pieces:
        if sum(map(len, held)) + len(piece) > size:
            yield pyarrow.Table.from_batches(held)
            held = []
        held += [piece] if len(piece) else []
    if held:
        yield pyarrow.Table.from_batches(held)


def _slices(lazy: Any, size: int) -> Iterator[Any]:
    """For a Polars from before `collect_batches`."""
    top = 0
    while len(batch := lazy.slice(top, size).collect()):
        top += size
        yield batch


def ahead(items: Iterator[Item]) -> Iterator[Item]:
    """Makes each item in a thread, while the one before is in use. None may not be an item."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
