"""Differences and ratios between the groups of any summary of curves."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.core.numerics.distributions import critical_value, normal_tail
from jaxsurv.errors import quoted


def wald_limits(
    estimate: np.ndarray, se: np.ndarray, index: pd.Index, level: float
) -> pd.DataFrame:
    margin = critical_value(level) * se
    limits = {"lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame({"estimate": estimate, "se": se, **limits}, index)


def contrast_groups(
    table: pd.DataFrame, groups: tuple[Any, ...] | None, reference: Any, level: float
) -> pd.DataFrame:
    """Compares independent groups. The first two columns of `table` are estimates and errors."""
    if groups is None or len(groups) < 2:
        raise ValueError("A comparison can be made only between two or more groups.")
    if reference is not None and reference not in groups:
        raise ValueError(f"reference must be one of {quoted(groups)}; got {reference!r}.")
    base = 0 if reference is None else groups.index(reference)
    others = np.arange(len(groups)) != base
    value, se = table.iloc[:, :2].to_numpy().T
    levels = [table.index[others], pd.Index(["difference", "ratio"], name="contrast")]
    with np.errstate(divide="ignore", invalid="ignore"):
        scaled = np.stack([value, np.log(value)], axis=1)
        error = np.stack([se, se / value], axis=1)
        effect = (scaled[others] - scaled[base]).ravel()
        error = np.hypot(error[others], error[base]).ravel()
        table = wald_limits(effect, error, pd.MultiIndex.from_product(levels), level)
        table["p_value"] = 2 * normal_tail(np.abs(effect / error))
        table.iloc[1::2, [0, 2, 3]] = np.exp(table.iloc[1::2, [0, 2, 3]].to_numpy())
        table.iloc[1::2, 1] = np.exp(effect[1::2]) * error[1::2]
    return table
