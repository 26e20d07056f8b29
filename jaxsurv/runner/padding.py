"""The shapes to pad data to, so that many data sets and formulas share one program."""

from typing import Any, NamedTuple

import numpy as np

from jaxsurv.core.numerics.arrays import bucket, pad_rows
from jaxsurv.runner.hardware import power_of_two_below

_SMALL_ROWS = 2**14
# Up to the first of these many elements, spare columns cost a fit next to nothing. Past the
# second, even a few of them would cost more than they save in compiling.
_FREE, _SMALL = 2**15, 2**17
_MOST_SPARE_COLUMNS = 16


def padded_rows(used: int, dropped: int = 0) -> int:
    """The number of rows. Small data count those dropped too, which change with the formula."""
    return bucket(used + dropped if used + dropped <= _SMALL_ROWS else used)


class Padding(NamedTuple):
    """The shape of a padded design matrix."""

    rows: int
    columns: int
    shared: bool  # whether the data are so small that every optional column is passed

    def matrix(self, x: np.ndarray, dtype: str = "float64") -> Any:
        """`x` as `dtype`, with rows and columns of zeros."""
        return padded(self.widen(x), self.rows, dtype)

    def widen(self, values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """`values`, with its last axis extended to the number of columns."""
        spare = np.full((*values.shape[:-1], self.columns - values.shape[-1]), fill, values.dtype)
        return np.concatenate([values, spare], axis=-1) if spare.shape[-1] else values

    def optional(self, column: np.ndarray | None, neutral: float, dtype: str = "float64") -> Any:
        """A padded column. If there is none, small data get one that is `neutral` in every row."""
        if column is None and self.shared:
            return np.full(self.rows, neutral, dtype)
        return padded(column, self.rows, dtype)


def padding_for(rows: int, columns: int, cost: float = 1.0) -> Padding:
    """The padding of `rows` already padded rows, for a program of that `cost` in Newton fits."""
    free = power_of_two_below(min(_FREE / (rows * cost), _MOST_SPARE_COLUMNS))
    width = max(1 << max(columns - 1, 0).bit_length(), free)
    shared = rows <= _SMALL_ROWS and rows * width * cost <= _SMALL
    return Padding(rows, width if shared else columns, shared)


def padded(array: np.ndarray | None, size: int, dtype: str = "float64") -> Any:
    """A column or matrix as `dtype`, with rows of zeros up to `size`. None stays None."""
    return None if array is None else pad_rows(np.asarray(array, dtype), size)
