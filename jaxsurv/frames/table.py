"""Reads columns from pandas, Polars and Arrow frames, and names rows in errors."""

import difflib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError, listing
from jaxsurv.frames.columns import Column, Factor, Text, folded, logical, plain_level

_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_WIDE = 64


class Rows(NamedTuple):
    """Some rows of the user's frame: its whole index, and their positions in it."""

    index: Any
    positions: np.ndarray

    def refuse(self, bad: np.ndarray, problem: str, advice: str = "") -> None:
        """Raises a `DataError` that names the rows where `bad` holds, if there are any."""
        if not bad.any():
            return
        positions = self.positions[bad]
        plural = "s" if len(positions) > 1 else ""
        where = f"row{plural} {listing(self.index[positions].tolist())}"
        if not self.index.is_unique:
            where += f" (position{plural} {listing(positions.tolist())})"
        raise DataError(f"{problem} in {where}. {advice}".strip())


class Table:
    """The user's frame, which is only ever read."""

    def __init__(self, data: Any) -> None:
        self._frame = frame = _as_frame(data)
        self._is_pandas = isinstance(frame, pd.DataFrame)
        self.index = frame.index.copy() if self._is_pandas else pd.RangeIndex(len(frame))
        self.names = list(map(str, frame.columns.tolist() if self._is_pandas else frame.columns))
        self._positions = {name: position for position, name in enumerate(self.names)}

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
                    columns[name] = _from_pandas(self._frame.iloc[:, position], name)
                else:
                    columns[name] = _from_narwhals(self._frame.get_column(name), name)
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
        return dict(zip(floats, block.T, strict=True))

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


def _as_frame(data: Any) -> Any:
    """A pandas frame, or a narwhals one for the other libraries."""
    if isinstance(data, pd.DataFrame):
        return data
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
            "The data must be a pandas, Polars or Arrow frame, or a dict of columns; "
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


def _from_narwhals(series: Any, name: str) -> Column:
    import narwhals

    dtype = series.dtype
    if dtype.is_nested():
        raise DataError(f"{name!r} holds lists or the like, not one value in each row.")
    if dtype.is_integer() and series.null_count():
        _check_digits(series.drop_nulls().to_numpy(), name)
    if series.implementation.is_pyarrow():
        # Going through NumPy would lose a dictionary's order, and fill its nulls with a level.
        return _from_pandas(series.to_native().to_pandas(), name)
    values = series.to_numpy()
    if values.dtype.kind in "iuf":
        return _from_numpy(values)
    if dtype == narwhals.Enum:
        return _ordered(*_factorize(pd.Series(values), name), dtype.categories)
    if dtype == narwhals.Categorical:  # Polars gives these no order of their own
        return _factorize(pd.Series(values), name)
    return _from_pandas(pd.Series(values), name)


def _check_digits(whole: np.ndarray, name: str) -> None:
    """Integers with a missing value become floats, which must keep them apart."""
    if len(whole) and max(-float(whole.min()), float(whole.max())) >= 2**53:
        distinct = np.unique(whole)
        if len(np.unique(distinct.astype(float))) < len(distinct):
            raise DataError(
                f"{name!r} has missing values beside integers too long for floating point. If they"
                " are identifiers, convert them to text or drop the incomplete rows."
            )


def _from_numpy(values: np.ndarray) -> Column:
    if values.dtype.kind == "b":
        return logical(values)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D")
    return values.astype(np.float64, copy=False) if values.dtype.kind == "f" else values


def _from_pandas(series: pd.Series, name: str) -> Column:
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        return _from_numpy(series.to_numpy())
    if isinstance(dtype, pd.CategoricalDtype):
        levels = [plain_level(level) for level in dtype.categories]
        return _ordered(series.cat.codes.to_numpy(), levels, dict.fromkeys(levels))
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind == "boolean":
        return logical(series.to_numpy(dtype=bool, na_value=False), series.isna().to_numpy())
    if kind == "integer":
        whole = series.dropna().infer_objects().to_numpy()
        if len(whole) == len(series) and whole.dtype.kind in "iu":
            return whole  # floats would merge long identifiers
        _check_digits(whole, name)
    if kind in _NUMERIC:
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind in ("timedelta", "timedelta64"):
        return _from_numpy(pd.to_timedelta(series).astype("m8[us]").to_numpy())
    if kind in ("datetime", "datetime64", "date"):
        return pd.to_datetime(series, utc=True).to_numpy(dtype="M8[us]")
    if kind == "complex":
        raise DataError(f"{name!r} holds complex numbers.")
    factor = _factorize(series, name)
    if not all(isinstance(level, str) for level in factor.levels):
        factor = _factorize(series.map(lambda v: str(plain_level(v)), na_action="ignore"), name)
    return Text(*factor)


def _factorize(series: pd.Series, name: str) -> Factor:
    try:
        codes, values = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise DataError(f"{name!r} holds lists or the like, not one value in each row.") from None
    levels = [plain_level(value) for value in values.tolist()]
    return _ordered(codes, levels, sorted(set(levels), key=lambda v: (isinstance(v, str), v)))


def _ordered(codes: np.ndarray, levels: Iterable[Any], order: Iterable[Any]) -> Factor:
    """The factor with its levels in `order`. Blank text is missing, as an empty cell is."""
    kept = [level for level in order if not (isinstance(level, str) and not level.strip())]
    rank = {level: code for code, level in enumerate(kept)}
    return Factor(np.array([*(rank.get(level, -1) for level in levels), -1])[codes], tuple(kept))
