"""Builds a result in the user's own library, so that columns keep their types."""

import contextlib
from collections.abc import Mapping
from typing import Any

import narwhals
import numpy as np
import pandas as pd
from narwhals import dependencies

from jaxsurv.frames.table import Table


class PandasFrames:
    """A series that these methods take or give has the default index."""

    def frame(self, table: Table) -> Any:
        frame = table.frame
        if isinstance(frame, pd.DataFrame):
            return frame
        if not frame.implementation.is_pyarrow():
            return frame.to_pandas()
        # Dictionaries become categoricals, and all else stays in Arrow's own types.
        is_dictionary = frame.implementation.to_native_namespace().types.is_dictionary
        return frame.to_native().to_pandas(
            types_mapper=lambda type: None if is_dictionary(type) else pd.ArrowDtype(type),
            ignore_metadata=True,
        )

    def column(self, table: Table, name: str) -> Any:
        return self.frame(table).iloc[:, table.names.index(name)].reset_index(drop=True)

    def series(self, values: Any, zone: Any = None) -> Any:
        """With a `zone`, the values are instants in UTC."""
        series = pd.Series(values)
        return series if zone is None else series.dt.tz_localize("UTC").dt.tz_convert(zone)

    def holds_durations(self, series: Any) -> bool:
        return series.dtype.kind == "m" or pd.api.types.infer_dtype(series) == "timedelta"

    def like(self, series: Any, model: Any) -> Any:
        """`series` in the type of `model`, unless that would change a value."""
        if model.dtype == object and pd.api.types.infer_dtype(model) == "date":
            is_whole = series.dtype.kind == "M" and series.equals(series.dt.normalize())
            return series.dt.date if is_whole else series
        if model.dtype.kind in "biufmM":
            with contextlib.suppress(TypeError, ValueError, NotImplementedError):
                if (cast := series.astype(model.dtype)).astype(series.dtype).equals(series):
                    return cast
        return series

    def joined(self, first: Any, second: Any) -> Any:
        if isinstance(first.dtype, pd.CategoricalDtype):
            new = pd.Index(second.dropna().astype(object).unique())
            first = first.cat.add_categories(new[~new.isin(first.cat.categories)].tolist())
            second = second.astype(object).astype(first.dtype)
        elif isinstance(first.dtype, pd.ArrowDtype) and first.dtype.kind == "U":
            second = second.astype(first.dtype)
        return pd.concat([first, self.like(second, first)], ignore_index=True)

    def take(self, series: Any, positions: np.ndarray) -> Any:
        """The values at `positions`, and a missing one at -1."""
        if series.dtype.kind in "biu" and (positions < 0).any():
            # NumPy's booleans would become objects, and its long integers would lose digits.
            series = series if isinstance(series.dtype, pd.ArrowDtype) else series.convert_dtypes()
        values = series.array.take(positions, allow_fill=True)
        return pd.Series(values, dtype=object if series.dtype == object else None)

    def build(self, columns: Mapping[str, Any]) -> Any:
        return pd.DataFrame(columns)

    def expand(self, table: Table, rows: np.ndarray, columns: Mapping[str, Any]) -> Any:
        """The table's `rows`, with `columns` replaced or added."""
        frame = self.frame(table).take(rows)
        index, labels = frame.index, dict(zip(table.names, frame.columns, strict=True))
        frame = frame.reset_index(drop=True)
        for name in columns.keys() & labels.keys():
            frame[labels[name]] = columns[name]
        added = {name: series for name, series in columns.items() if name not in labels}
        frame = pd.concat([frame, pd.DataFrame(added, frame.index)], axis=1) if added else frame
        # An index that only numbers the rows starts again. Any other is data, and is repeated.
        return frame if index.name is None and index.dtype.kind in "iu" else frame.set_axis(index)


class ArrowFrames(PandasFrames):
    """pandas can hold Arrow's columns as they are, so only the last step differs."""

    def build(self, columns: Mapping[str, Any]) -> Any:
        return self._as_arrow(super().build(columns))

    def expand(self, table: Table, rows: np.ndarray, columns: Mapping[str, Any]) -> Any:
        return self._as_arrow(super().expand(table, rows, columns))

    def _as_arrow(self, frame: pd.DataFrame) -> Any:
        table = dependencies.get_pyarrow().Table.from_pandas(frame, preserve_index=False)
        return table.replace_schema_metadata(None)


class PolarsFrames:
    """The methods of `PandasFrames`, for Polars."""

    def __init__(self, lazy: bool) -> None:
        self._polars, self._lazy = dependencies.get_polars(), lazy

    def frame(self, table: Table) -> Any:
        return narwhals.from_native(table.frame).to_polars()

    def column(self, table: Table, name: str) -> Any:
        return self.frame(table).to_series(table.names.index(name))

    def series(self, values: Any, zone: Any = None) -> Any:
        series = self._polars.Series(values, nan_to_null=True)
        if zone is None:
            return series
        return series.dt.replace_time_zone("UTC").dt.convert_time_zone(str(zone))

    def holds_durations(self, series: Any) -> bool:
        return series.dtype == self._polars.Duration

    def like(self, series: Any, model: Any) -> Any:
        if model.dtype == self._polars.String and series.dtype.is_numeric():
            return series
        with contextlib.suppress(self._polars.exceptions.PolarsError):
            if (cast := series.cast(model.dtype)).cast(series.dtype).equals(series):
                return cast
        return series

    def joined(self, first: Any, second: Any) -> Any:
        polars = self._polars
        if first.dtype == polars.Enum:
            labels = [*first.dtype.categories, *second.drop_nulls().unique(maintain_order=True)]
            first = first.cast(polars.String).cast(polars.Enum(list(dict.fromkeys(labels))))
        parts = [series.to_frame("") for series in (first, self.like(second, first))]
        return polars.concat(parts, how="vertical_relaxed").to_series()

    def take(self, series: Any, positions: np.ndarray) -> Any:
        return series.gather(self._polars.Series(positions).replace(-1, None))

    def build(self, columns: Mapping[str, Any]) -> Any:
        frame = self._polars.DataFrame(columns)
        return frame.lazy() if self._lazy else frame

    def expand(self, table: Table, rows: np.ndarray, columns: Mapping[str, Any]) -> Any:
        return self.build({**self.frame(table)[rows].to_dict(), **columns})


Frames = PandasFrames | PolarsFrames


def frames_for(data: Any) -> Frames:
    """What builds frames of the kind of `data`. A dict of columns counts as pandas."""
    lazy = dependencies.is_polars_lazyframe(data)
    if lazy or dependencies.is_polars_dataframe(data):
        return PolarsFrames(lazy)
    return ArrowFrames() if dependencies.is_pyarrow_table(data) else PandasFrames()
