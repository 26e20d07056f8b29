"""The right side of a fitted formula, which encodes new rows as it did the training rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.frames.columns import Column


class NewRows(NamedTuple):
    """Rows to predict for. None is dropped: one with a missing value has NaN throughout `x`."""

    x: np.ndarray  # (m, p) float64
    offset: np.ndarray | None  # (m,)
    strata: np.ndarray | None  # (m,) int32 into `Design.strata_labels`; 0 where missing
    complete: np.ndarray  # (m,) bool: the row has no missing value
    index: Any  # a pandas Index, for the table of predictions


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design:
    """What a formula learnt from the training rows: levels, knots, centres. It holds no rows.

    Attributes:
        formula: The formula as the user wrote it.
        names: The names of the p columns of `x`, such as `sex[T.M]`.
        term_columns: For each term of the formula, such as `bs(age, df=4)`, its columns of `x`.
        intercept: Whether the first column of `x` is `Intercept`.
        strata_labels: Text such as `"sex=F, mgus=0"` for each stratum code; None without strata.
        has_offset: Whether the formula has an `offset()`.
        variables: The columns of the data that `x` is made from.
    """

    formula: str
    names: tuple[str, ...]
    term_columns: dict[str, tuple[int, ...]]
    intercept: bool
    strata_labels: tuple[str, ...] | None
    has_offset: bool
    variables: tuple[str, ...]

    def encode(
        self,
        new: Any,
        *,
        strata: bool = True,
        columns: Sequence[str] = (),
        adjust: Callable[[Mapping[str, Column]], Mapping[str, np.ndarray]] | None = None,
    ) -> NewRows:
        """Encodes new rows. An unseen level or stratum is a `DataError` that names it.

        Args:
            new: A data frame, a mapping of columns (scalars are repeated), or one row as a Series.
            strata: False where the stratum does not matter, so that `new` need not have it.
            columns: More columns to read, for `adjust`.
            adjust: Takes the raw columns of the complete rows, by name, and returns those to
                replace before the formula's transformations. A `Factor` has `new`'s own levels.
        """
        raise NotImplementedError

    def matrix(self, variables: Mapping[str, Column]) -> np.ndarray:
        """`x` from raw columns such as `{**frame.variables, "a": a}`: quick, and not checked."""
        raise NotImplementedError

    def columns_using(self, variable: str) -> tuple[int, ...]:
        """The columns of `x` that change with a column of the data."""
        raise NotImplementedError

    def plain_column(self, variable: str) -> int | None:
        """The column of `x` that is `variable` itself, if the formula uses it in no other way."""
        raise NotImplementedError
