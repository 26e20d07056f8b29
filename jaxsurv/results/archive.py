"""Plain data as JSON and a list of arrays, in a form that depends on no library's internals.

A JSON list is a tuple, and a JSON object is whatever its "type" says. docs/saving.md has the table.
"""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

_NULLABLE = re.compile(r"text|boolean|U?Int\d+|Float\d+")


class Writer:
    """Encodes values, and collects their arrays. `record` gives an object's kind and fields."""

    def __init__(self, record: Callable[[Any], tuple[str, dict[str, Any]] | None]) -> None:
        self.arrays: list[np.ndarray] = []
        self._numbers: dict[int, int] = {}  # by id, so that a shared array is stored once
        self._record = record

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.bool_ | np.integer | np.floating | np.str_):
            value = value.item()
        if value is None or type(value) in (bool, int, str):
            return value
        if type(value) is float:
            return value if math.isfinite(value) else {"type": "float", "value": str(value)}
        if type(value) is tuple:
            return [self.encode(item) for item in value]
        if (record := self._record(value)) is not None:
            fields = {name: self.encode(field) for name, field in record[1].items()}
            return {"type": "record", "kind": record[0], "fields": fields}
        tag, parts = self._take_apart(value)
        return {"type": tag} | {name: self.encode(part) for name, part in parts.items()}

    def _take_apart(self, value: Any) -> tuple[str, dict[str, Any]]:
        match value:
            case list():
                return "list", {"items": tuple(value)}
            case dict():
                return "dict", {"items": tuple(value.items())}
            case np.ndarray() if value.dtype.kind in "biufmMU":
                if self._numbers.setdefault(id(value), len(self.arrays)) == len(self.arrays):
                    self.arrays.append(value)
                return "array", {"number": self._numbers[id(value)]}
            case np.ndarray() if value.dtype == object:
                return "objects", {"items": tuple(map(_label, value.flat)), "shape": value.shape}
            case pd.RangeIndex():
                bounds = value.start, value.stop, value.step
                return "range_index", {"range": bounds, "name": _label(value.name)}
            case pd.MultiIndex():
                levels = tuple(value.get_level_values(k) for k in range(value.nlevels))
                return "multi_index", {"levels": levels}
            case pd.Index():
                return "index", {"values": _values(value), "name": _label(value.name)}
            case pd.Series():
                name = _label(value.name)
                return "series", {"values": _values(value), "index": value.index, "name": name}
            case pd.DataFrame():
                axes = {"index": value.index, "columns": value.columns}
                if set(value.dtypes) == {np.dtype(np.float64)}:
                    return "matrix", {"values": value.to_numpy(), **axes}
                return "frame", {"values": tuple(_values(c) for _, c in value.items()), **axes}
            case pd.Categorical():
                parts = {"codes": value.codes, "categories": value.categories}
                return "categorical", {**parts, "ordered": value.ordered}
            case pd.api.extensions.ExtensionArray():
                name = "text" if pd.api.types.is_string_dtype(value.dtype) else value.dtype.name
                dtype = name if _NULLABLE.fullmatch(name) else None
                return "nullable", {"items": tuple(map(_label, value)), "dtype": dtype}
        raise TypeError(f"A value of type {type(value).__name__} cannot be saved.")


def _values(labelled: pd.Series | pd.Index) -> Any:
    return labelled.to_numpy() if isinstance(labelled.dtype, np.dtype) else labelled.array


def _label(value: Any) -> Any:
    """Users label rows with all sorts of objects; those without a plain form become text."""
    if isinstance(value, tuple):
        return tuple(map(_label, value))
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    plain = type(value) in (bool, int, float, str)
    return value if plain or isinstance(value, np.bool_ | np.integer | np.floating) else str(value)


def decode(
    node: Any, array: Callable[[int], np.ndarray], record: Callable[[str, dict[str, Any]], Any]
) -> Any:
    """Undoes `Writer.encode`. `array` reads one by number, and `record` builds an object."""
    if isinstance(node, list):
        return tuple(decode(item, array, record) for item in node)
    if not isinstance(node, dict):
        return node
    if node["type"] == "record":
        fields = {name: decode(field, array, record) for name, field in node["fields"].items()}
        return record(node["kind"], fields)
    if node["type"] == "array":
        return array(node["number"])
    parts = {name: decode(part, array, record) for name, part in node.items() if name != "type"}
    return _BUILDERS[node["type"]](**parts)


def _objects(items: tuple[Any, ...], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _nullable(items: tuple[Any, ...], dtype: str | None) -> Any:
    if dtype is not None and not _NULLABLE.fullmatch(dtype):
        raise ValueError(f"unknown dtype {dtype!r}")
    # Text gets whichever dtype this release of pandas gives it.
    return pd.Series(items, dtype=pd.Series([""]).dtype if dtype == "text" else dtype).array


def _series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    keep_objects = isinstance(values, np.ndarray) and values.dtype == object
    return pd.Series(values, index, name=name, dtype=object if keep_objects else None)


def _frame(values: tuple[Any, ...], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(map(_series, values))), index=range(len(index)))
    return frame.set_axis(index, axis=0).set_axis(columns, axis=1)


def _index(values: Any, name: Any) -> pd.Index:
    series = _series(values)
    return pd.Index(series, dtype=series.dtype, name=name, tupleize_cols=False)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "float": lambda value: float(value),
    "list": lambda items: list(items),
    "dict": lambda items: dict(items),
    "objects": _objects,
    "range_index": lambda range, name: pd.RangeIndex(*range, name=name),
    "multi_index": lambda levels: pd.MultiIndex.from_arrays(levels),
    "index": _index,
    "series": _series,
    "matrix": lambda values, index, columns: pd.DataFrame(values, index, columns),
    "frame": _frame,
    "categorical": lambda codes, categories, ordered: pd.Categorical.from_codes(
        codes, categories, ordered
    ),
    "nullable": _nullable,
}
