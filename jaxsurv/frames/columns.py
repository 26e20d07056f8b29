"""One column of the user's data, as NumPy arrays."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError, listing

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = re.compile(
    rf"(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d){{1,2}}"
    rf"|\d\d?[- ]?{_MONTH}[- ]?(\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}})([T :]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)


class Factor(NamedTuple):
    """A categorical column: row i has `levels[codes[i]]`, or is missing where its code is -1."""

    codes: np.ndarray
    levels: tuple[Any, ...]


class Text(Factor):
    """Text that nobody declared categorical, so it may be numbers that were read wrongly."""

    __slots__ = ()


class Numerals(Text):
    """Numbers that were read as text because some of their cells are blank."""

    __slots__ = ()


class Ordered(Factor):
    """A factor whose levels the user has put in order."""

    __slots__ = ()


class Logical(Factor):
    """The levels (False, True), which count as 0 and 1."""

    __slots__ = ()


# An array holds integers, floats with NaN where missing, or dates with NaT.
Column = np.ndarray | Factor


def logical(values: np.ndarray, missing: np.ndarray | None = None) -> Logical:
    """A boolean array as a column."""
    codes = values.astype(np.int8)
    return Logical(codes if missing is None else np.where(missing, -1, codes), (False, True))


def is_date(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "M"


def is_missing(column: Column) -> np.ndarray:
    return column.codes < 0 if isinstance(column, Factor) else np.isnan(column)


def take(column: Column, rows: np.ndarray) -> Column:
    if isinstance(column, Factor):
        return column._replace(codes=column.codes[rows])
    return column[rows]


def by_level(factor: Factor, values: Sequence[Any], missing: Any) -> np.ndarray:
    """For each row, the entry of `values` that belongs to its level."""
    return np.array([*values, missing])[factor.codes]


def plain_level(value: Any) -> str | bool | int | float:
    """A level that prints, compares and is stored alike whichever library it came from."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if isinstance(value, float):
        # One missing value turns a column of integers into floats.
        return int(value) if value.is_integer() else value
    return value if type(value) in (str, bool, int) else str(value)


def as_factor(column: Column) -> Factor:
    """The column's distinct values as levels: sorted, or in a factor's order. Each one occurs."""
    if isinstance(column, Factor):
        used = np.bincount(column.codes.astype(np.intp) + 1, minlength=len(column.levels) + 1)[1:]
        if used.all():
            return Factor(*column)
        codes = np.append(np.cumsum(used > 0) - 1, -1)[column.codes]
        return Factor(codes, tuple(column.levels[k] for k in np.flatnonzero(used)))
    codes, values = pd.factorize(column, sort=True)
    if is_date(column):
        return Factor(codes, tuple(np.datetime_as_string(values, unit="auto").tolist()))
    levels = values.tolist()
    return Factor(codes, tuple(map(plain_level, levels) if column.dtype.kind == "f" else levels))


def recode(factor: Factor, levels: Sequence[Any], name: str, noun: str = "level") -> np.ndarray:
    """The rows' codes among `levels`, which must include every level of `factor`."""
    known = {level: code for code, level in enumerate(levels)}
    if unseen := [level for level in factor.levels if level not in known]:
        raise DataError(
            f"{name} has the unseen {noun} {listing(unseen)}; the model knows {listing(levels)}."
        )
    return by_level(factor, [known[level] for level in factor.levels], -1)


def as_numbers(column: Column, name: str) -> np.ndarray:
    """The column as float64, perhaps without a copy. Text and dates are errors."""
    if isinstance(column, Factor):
        factor = as_factor(column)
        if any(isinstance(level, str) for level in factor.levels):
            raise DataError(f"{name!r} must hold numbers, but holds {describe_text(factor, name)}")
        return by_level(factor, factor.levels, np.nan)
    if is_date(column):
        raise DataError(
            f"{name!r} holds dates, which have no natural zero. Subtract the date on which "
            f"follow-up began, as in data[{name!r}] - data['start_date']: the difference "
            "counts in days, and may be written in the formula too."
        )
    return column.astype(np.float64, copy=False)


def owned(column: Column) -> Column:
    """A copy for a model to keep: numbers as float64, and only the levels that occur."""
    if isinstance(column, Logical):
        return as_numbers(column, "")
    if isinstance(column, Factor):
        codes, levels = as_factor(column)
        return Factor(codes.astype(np.int32), levels)
    return np.array(column) if is_date(column) else column.astype(np.float64)


def kept(column: Column) -> Column:
    """`owned`, for a column on which the formula will be evaluated again."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "iu":
        return column.copy()  # floats would merge long identifiers
    if isinstance(column, Logical | Ordered):
        return column._replace(codes=column.codes.astype(np.int32))
    return owned(column)


def as_series(column: Column) -> Any:
    """The column as pandas holds it, from which it is read back as it is."""
    if isinstance(column, Logical):
        return pd.arrays.BooleanArray(column.codes == 1, column.codes < 0)
    if isinstance(column, Factor):
        levels = pd.Index(column.levels, dtype=object)
        return pd.Categorical.from_codes(column.codes, levels, isinstance(column, Ordered))
    return column


def quote(name: str) -> str:
    """A column's name as a formula writes it."""
    return name if name.replace(".", "_").isidentifier() else f"`{name}`"


def holds_dates(column: Column) -> bool:
    """Whether most of a factor's levels are dates as text."""
    levels = column.levels[:100] if isinstance(column, Factor) else ()
    return 2 * sum(bool(DATE.fullmatch(str(level).strip())) for level in levels) > len(levels)


def describe_text(factor: Factor, name: str) -> str:
    """The level that best shows why a column was not read as numbers or dates, and the cure."""

    def tidiness(level: Any) -> int:
        try:
            float(level)
        except ValueError:
            return 0
        return 2 if str(level) == str(level).strip() else 1

    example = min(factor.levels, key=tidiness)
    if holds_dates(factor):
        return (
            f"dates as text, such as {example!r}. Convert it with"
            f" pandas.to_datetime(data[{name!r}]), and subtract the date on which follow-up began."
        )
    return (
        f"text such as {example!r}. Convert it, as with pandas.to_numeric(data[{name!r}]), or read"
        " the file with the right thousands=, decimal= and na_values=."
    )
