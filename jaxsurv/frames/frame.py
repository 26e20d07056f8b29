"""The checked arrays that a model is fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxsurv.frames.columns import Column
from jaxsurv.frames.design import Design
from jaxsurv.frames.table import Rows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelFrame:
    """The n usable rows, in the data's order. No array shares memory with the user's data.

    Attributes:
        x: (n, p) float64, C-contiguous and finite. With `groups=True`, p is 0.
        terms: The names of the columns of `x`.
        time: (n,) float64. For `Interval`: `upper` where left-censored, otherwise `lower`.
        event: (n,) bool. For `Interval`: the ends are equal.
        entry: (n,) for `Surv(start, stop, event)`, otherwise None.
        lower: (n,) for `Interval`, 0 where left-censored; otherwise None.
        upper: (n,) for `Interval`, inf where right-censored; otherwise None.
        strata: (n,) int32 codes into `strata_labels`, each of which occurs; or None.
        strata_labels: Text such as `"sex=F, mgus=0"`.
        cluster: (n,) int32 codes into `cluster_labels`, each of which occurs; or None.
        cluster_labels: An array of the clusters' own values.
        group: With `groups=True`, (n,) int32 codes into `group_labels`; None for `~ 1`.
        group_labels: In the factors' order. One variable's own values (`"F"`, `2`), or
            for several, text such as `"sex=F, mgus=0"`.
        group_names: The variables that make the groups.
        weights: (n,) float64, positive; or None.
        frequency: (n,) float64, positive whole numbers; or None.
        offset: (n,) float64, the sum of the `offset()` terms; or None.
        rows: (n,) positions in the user's frame.
        index: Their labels, as a pandas Index.
        n_dropped: Rows left out for a missing value or a zero weight or frequency.
        columns: What `columns` and `time_columns` named: float64 arrays, or a `Factor` for text.
        variables: With `keep_variables=True`, the raw columns that `x` is made from.
        design: Encodes new rows.
    """

    x: np.ndarray
    terms: tuple[str, ...]
    time: np.ndarray
    event: np.ndarray
    entry: np.ndarray | None = None
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    strata: np.ndarray | None = None
    strata_labels: tuple[str, ...] | None = None
    cluster: np.ndarray | None = None
    cluster_labels: np.ndarray | None = None
    group: np.ndarray | None = None
    group_labels: tuple[Any, ...] | None = None
    group_names: tuple[str, ...] = ()
    weights: np.ndarray | None = None
    frequency: np.ndarray | None = None
    offset: np.ndarray | None = None
    rows: np.ndarray
    index: Any
    n_dropped: int
    columns: dict[str, Column]
    variables: dict[str, Column]
    design: Design

    @property
    def n(self) -> int:
        """The number of rows, whatever their frequencies."""
        return len(self.time)

    def with_variables(self, replacements: Mapping[str, np.ndarray]) -> "ModelFrame":
        """The frame with raw columns replaced, and `x` and `design` (knots, centres) made again."""
        variables = {**self.variables, **replacements}
        rows = Rows(self.index, np.arange(self.n))
        design, x = self.design.refit(variables, replacements, rows, self.frequency)
        return replace(self, x=x, terms=design.names, variables=variables, design=design)
