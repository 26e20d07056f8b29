"""Finds columns in pandas, Polars and Arrow frames."""

import difflib
import os
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError, listing
from jaxsurv.frames.columns import Column
from jaxsurv.frames.readers import Reader
from jaxsurv.frames.rows import Rows
from jaxsurv.frames.text import folded

_WIDE = 64


class Table:
    """The user's frame, which is only ever read. See `Reader` for `tidy`."""

    def __init__(self, data: Any, *, tidy: bool = True) -> None:
        self._reader = Reader(tidy)
        self._frame = frame = _as_frame(data)
        self._is_pandas = isinstance(frame, pd.DataFrame)
        self.index = frame.index.copy() if self._is_pandas else pd.RangeIndex(len(frame))
        self.names = list(map(str, frame.columns.tolist() if self._is_pandas else frame.columns))
        self._positions = {name: position for position, name in enumerate(self.names)}

    @property
    def frame(self) -> Any:
        """A pandas frame, or a narwhals one for the other libraries."""
        return self._frame

    def rows(self) -> Rows:
        return Rows(self.index, np.arange(len(self.index)))

    def read(self, names: Iterable[str]) -> dict[str, Column]:
        """The named columns. They may be views of the user's data."""
        names = list(dict.fromkeys(names))
        self.require(names)
        columns = self._read_block(names) if self._is_pandas and len(names) > _WIDE else {}
        for name in names:
            if name not in columns:
                position = self._positions[name]
                if self._is_pandas:
                    columns[name] = self._reader.pandas(self._frame.iloc[:, position], name)
                else:
                    columns[name] = self._reader.narwhals(self._frame.get_column(name), name)
        return columns

    def require(self, names: Iterable[str]) -> None:
        """Raises unless each name is that of exactly one column."""
        counts = Counter(self.names) if len(self._positions) < len(self.names) else None
        for name in names:
            if name not in self._positions:
                raise DataError(f"The data have no column {name!r}. {self._suggest(name)}")
            if counts and counts[name] > 1:
                raise DataError(f"The data have {counts[name]} columns called {name!r}.")

    def _read_block(self, names: list[str]) -> dict[str, Column]:
        """The float64 columns in one call: pandas takes longer to look up a column than we do."""
        dtypes = self._frame.dtypes.tolist()
        floats = [name for name in names if dtypes[self._positions[name]] is np.dtype(np.float64)]
        block = self._frame.iloc[:, [self._positions[name] for name in floats]].to_numpy()
        return dict(zip(floats, self._reader.floats(block).T, strict=True))

    def _suggest(self, name: str) -> str:
        if name in self.index.names:
            return "It is the index: use data.reset_index()."
        if len(self.names) == 1 and name in self.names[0] and set(self.names[0]) & set(";,\t|"):
            return f"Their one column is {self.names[0]!r}: read the file with the right separator."
        spellings = {folded(other): other for other in self.names}
        if close := difflib.get_close_matches(folded(name), spellings, n=1):
            nearest = spellings[close[0]]
            # Two encodings of one accented letter look the same until they are escaped.
            alike = unicodedata.normalize("NFC", nearest) == unicodedata.normalize("NFC", name)
            return f"Did you mean {(ascii if alike else repr)(nearest)}?"
        return f"The columns are {listing(self.names, 20) or 'none'}."


def is_dataset(data: Any) -> bool:
    """Whether it is a PyArrow dataset, which is never read whole."""
    return type(data).__module__.startswith("pyarrow") and hasattr(data, "scanner")


def _as_frame(data: Any) -> Any:
    """A pandas frame, or a narwhals one for the other libraries."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        raise DataError(
            "The data must be a frame, not a path. Read the file first, as with"
            f" pandas.read_csv({os.fspath(data)[:200]!r})."
        )
    if is_dataset(data):
        raise DataError("Only coxph streams a PyArrow dataset. Here, pass data.to_table().")
    if isinstance(data, pd.Series):
        return pd.DataFrame([data.to_dict()], index=[0 if data.name is None else data.name])
    if isinstance(data, Mapping):
        return _from_mapping(data)
    records = isinstance(data, list) and all(isinstance(row, dict) for row in data)
    if records or (isinstance(data, np.ndarray) and data.dtype.names):
        return pd.DataFrame(data)

    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        return frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        raise DataError(
            "The data must be a pandas, Polars or Arrow frame, a dict of columns, or for coxph a "
            "pyarrow.dataset.dataset; "
            f"got {type(data).__name__}."
        )
    return frame


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    def convert(values: Any) -> Any:
        is_foreign = hasattr(values, "__array__") and not type(values).__module__.startswith(
            "pandas"
        )
        return np.asanyarray(values)[()] if is_foreign else values

    columns = {name: convert(values) for name, values in data.items()}
    try:
        one_row = not any(map(pd.api.types.is_list_like, columns.values()))
        return pd.DataFrame(columns, index=[0] if one_row else None, copy=False)
    except ValueError as error:
        raise DataError(f"The columns do not form a table: {error}.") from None
