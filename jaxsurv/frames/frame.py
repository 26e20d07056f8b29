"""The checked arrays that a model is fitted to."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsurv.frames.columns import Column
from jaxsurv.frames.design import Design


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
        raise NotImplementedError


def model_frame(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    frequency: str | None = None,
    missing: str = "drop",
    time_tolerance: float | None = None,
    intercept: bool = False,
    responses: Collection[str] = ("right", "counting"),
    specials: Collection[str] = ("strata", "offset", "cluster"),
    require_events: bool = True,
    log_time: bool = False,
    groups: bool = False,
    columns: Sequence[str] = (),
    time_columns: Sequence[str] = (),
    keep_variables: bool = False,
) -> ModelFrame:
    """Reads and checks what `formula` takes from `data`.

    Args:
        formula: Such as `"Surv(time, status == 2) ~ age + strata(sex)"`.
        data: A pandas, Polars or Arrow frame, or a mapping of columns.
        weights: The column of case weights.
        frequency: The column that says how many identical rows each row stands for.
        missing: `"drop"` or `"raise"`.
        time_tolerance: Times this close, relative to their size, are tied. 0 switches that
            off, and None is the default, 1e-12.
        intercept: Whether `x` starts with `Intercept` (unless the formula has `- 1`).
            Factors lose their first level either way.
        responses: Which of `"right"` for `Surv(time, event)`, `"counting"` for
            `Surv(start, stop, event)` and `"interval"` for `Interval` the model takes.
        specials: Which of `strata()`, `offset()` and `cluster()` the model takes.
        require_events: Whether data with no event (for `Interval`, no finite upper end) are refused.
        log_time: Whether to refuse an event at time 0, as models of log time must.
        groups: Whether the right side gives `group`, its distinct values, instead of `x`.
        columns: More columns to read. They join the handling of missing values.
        time_columns: The same for times: not negative, perhaps infinite, timedeltas as days.
        keep_variables: Whether to fill `variables`, for `with_variables` and `Design.matrix`.
    """
    raise NotImplementedError
