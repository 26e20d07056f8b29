"""A few rows that show all that a design must learn from the rest: every level, and the extremes.

`model_frame` then reads them as it would any data, with the same names, checks and warnings.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError, listing
from jaxsurv.frames.columns import (
    Column,
    Factor,
    Logical,
    Ordered,
    Text,
    as_factor,
    as_series,
    is_date,
    recode,
    take,
)
from jaxsurv.frames.evaluation import evaluate
from jaxsurv.frames.expressions import Call, Expression
from jaxsurv.frames.formula import Formula, Variable
from jaxsurv.frames.groups import cross
from jaxsurv.frames.limits import MOST_COLUMNS, check_term
from jaxsurv.frames.stream.source import Unordered
from jaxsurv.frames.variables import one_column

_ORDINARY = 1024  # rows beside those, from which spreads and near collinearity are judged
_KINDS = {kind.__name__: kind for kind in (Logical, Ordered, Text, Unordered, Factor)}


def _kind(column: Column) -> str:
    if isinstance(column, Factor):
        return next(name for name, kind in _KINDS.items() if isinstance(column, kind))
    return "dates" if is_date(column) else "numbers"


def _joined(name: str, a: Any, b: Any) -> Column:
    a, b = _typed_like(a, b), _typed_like(b, a)
    if _kind(a) != _kind(b):
        raise DataError(
            f"{name!r} has different types in two parts: {_kind(a).lower()} and {_kind(b).lower()}."
        )
    if not isinstance(a, Factor):
        return np.concatenate([a, b])
    levels = tuple(dict.fromkeys([*a.levels, *b.levels]))  # as Arrow joins its dictionaries
    if isinstance(a, Text | Unordered):
        levels = tuple(sorted(levels))
    elif isinstance(a, Ordered):
        if len(levels) > len(longer := max(a.levels, b.levels, key=len)):
            raise DataError(f"{name!r} has two orders: {listing(a.levels)}; {listing(b.levels)}.")
        levels = longer
    return _KINDS[_kind(a)](np.concatenate([recode(each, levels, name) for each in (a, b)]), levels)


def _typed_like(column: Any, other: Any) -> Column:
    """A part in which a column has no value at all reads it as numbers, whatever it is."""
    if _kind(column) != "numbers" or _kind(other) == "numbers" or not np.isnan(column).all():
        return column
    if isinstance(other, Factor):
        return other._replace(codes=np.full(len(column), -1))
    return np.full(len(column), "NaT", other.dtype)


def _firsts(codes: np.ndarray) -> np.ndarray:
    return np.flatnonzero(~pd.Series(codes).duplicated().to_numpy())


def _unlabelled(tree: Expression) -> Expression:
    """Without the options that name levels, which one batch may lack."""
    if not isinstance(tree, Call):
        return tree
    args = tuple(map(_unlabelled, tree.args))
    return Call("C", args[:1]) if tree.function in ("C", "factor") else tree._replace(args=args)


def factors_of(
    variables: Sequence[Variable], columns: Mapping[str, Column], n: int
) -> list[Factor]:
    """Each variable's distinct values."""
    values = (
        (label, evaluate(label, _unlabelled(tree), columns, n)[0]) for label, tree in variables
    )
    return [as_factor(one_column(*each)) for each in values]


class Witnesses(NamedTuple):
    """Some usable rows."""

    columns: dict[str, Column]
    event: np.ndarray
    labels: np.ndarray  # what messages call them

    def plus(self, other: Self) -> Self:
        columns = {
            name: _joined(name, own, other.columns[name]) for name, own in self.columns.items()
        }
        return type(self)(columns, *map(np.concatenate, zip(self[1:], other[1:], strict=True)))

    def thinned(self, formula: Formula) -> Self:
        """The first row of each level and stratum, each column's extremes, and some others."""
        n, chosen = len(self.event), [_firsts(self.event)]
        for label, tree in dict.fromkeys(v for term in formula.terms for v in term):
            value = evaluate(label, _unlabelled(tree), self.columns, n)[0]
            if isinstance(value, Factor):
                chosen.append(_firsts(value.codes))
                check_term(label, len(chosen[-1]) - 1, n, True)
        ordinary = max(_ORDINARY, 2 * max(map(len, chosen)))
        if formula.strata:
            factors = factors_of(formula.strata, self.columns, n)
            chosen.append(_firsts(cross(factors, [""] * len(factors)).codes))
        for column in self.columns.values():
            if _kind(column) == "numbers":
                chosen.append(np.array([np.argmin(column), np.argmax(column)]))
            elif isinstance(column, Factor) and len(column.levels) <= MOST_COLUMNS:
                chosen.append(_firsts(column.codes))  # for the warnings of mistyped text
        chosen.append(np.random.default_rng(0).choice(n, min(ordinary, n), replace=False))
        rows = np.unique(np.concatenate(chosen))
        columns = {name: _only(take(column, rows)) for name, column in self.columns.items()}
        return type(self)(columns, self.event[rows], self.labels[rows])

    def as_frame(self) -> pd.DataFrame:
        columns = {name: as_series(column) for name, column in self.columns.items()}
        # Text stays text, so that it gets the checks for numbers and identifiers.
        text = {name: object for name, column in self.columns.items() if isinstance(column, Text)}
        return pd.DataFrame(columns).astype(text).set_axis(self.labels.tolist())

    def as_plain(self) -> list[Any]:
        """For another process."""
        columns = {
            name: [_kind(column), *column] if isinstance(column, Factor) else [column]
            for name, column in self.columns.items()
        }
        return [columns, self.event, self.labels.astype(str)]

    @classmethod
    def from_plain(cls, plain: list[Any], rank: int) -> Self:
        columns = {
            name: _KINDS[parts[0]](parts[1], tuple(parts[2])) if parts[1:] else parts[0]
            for name, parts in plain[0].items()
        }
        return cls(columns, plain[1], np.char.add(plain[2], f" of process {rank}"))


def _only(column: Column) -> Column:
    """Text without the values that other rows had, which may be as many as those rows."""
    return Text(*as_factor(column)) if isinstance(column, Text) else column
