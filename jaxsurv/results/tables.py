"""The tables in which results come: coefficients, risks, and survival with its limits."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.core.numerics.distributions import critical_value, normal_tail
from jaxsurv.errors import check_choice, check_level
from jaxsurv.runner.hardware import require_memory

INTERVALS = ("log-log", "log", "linear", "arcsine")
_BLOCK = 2**19  # values


def survival(log_cumulative: np.ndarray) -> np.ndarray:
    """`exp(-H)` from `log H`, which unlike a power of the baseline is right at any risk."""
    with np.errstate(over="ignore"):
        return np.exp(-np.exp(log_cumulative))


def in_blocks(
    compute: Callable[[slice], Any], rows: int, points: int, size: int | None = None
) -> Any:
    """Joins `compute` of blocks of rows, so that what it needs on the way stays small.

    It returns an array of rows by points, or a dict of them.
    """
    size, request = size or max(_BLOCK // points, 1), f"{rows:,} rows at {points:,} times"
    if rows > size:
        require_memory(8 * rows * points, request)
    first = compute(slice(size))
    if rows <= size:
        return first
    columns = first if isinstance(first, dict) else {"": first}
    require_memory(8 * rows * points * len(columns), request)
    joined = {name: np.empty((rows, points)) for name in columns}
    for top in range(0, rows, size):
        block = compute(slice(top, top + size)) if top else first
        for name, values in joined.items():
            values[top : top + size] = block[name] if name else block
    return joined if isinstance(first, dict) else joined[""]


def by_time(values: np.ndarray, index: pd.Index, times: np.ndarray) -> pd.DataFrame:
    """A frame of rows by times."""
    return pd.DataFrame(values, index, pd.Index(times, name="time"), copy=False)


def long_index(index: pd.Index, points: np.ndarray, name: str = "time") -> pd.MultiIndex:
    """The index of a long table, with every point for each row."""
    rows = "row" if index.name in (None, name) else index.name
    return pd.MultiIndex.from_product([index.to_flat_index(), points], names=[rows, name])


def survival_limits(
    log_cumulative: np.ndarray, margin: np.ndarray, interval: str
) -> dict[str, np.ndarray]:
    """The `lower` and `upper` limits of survival, symmetric on the scale `interval`, within [0, 1].

    Args:
        log_cumulative: `log H`, from which the limits keep their digits at any risk.
        margin: A critical value times the standard error of that.
        interval: "log-log", "log", "linear" or "arcsine" (of the square root).

    References:
        Klein and Moeschberger (2003), Survival Analysis, section 4.3.
    """
    check_choice("interval", interval, INTERVALS)

    def limit(step: np.ndarray) -> np.ndarray:
        if interval == "log-log":
            return survival(log_cumulative - step)
        if interval == "log":
            return survival(log_cumulative + np.log((1 - step).clip(0)))
        cumulative = np.exp(log_cumulative)
        if interval == "linear":
            return (np.exp(-cumulative) + step * np.exp(log_cumulative - cumulative)).clip(0, 1)
        slope = np.exp(log_cumulative - cumulative / 2) / np.sqrt(-np.expm1(-cumulative))
        angle = np.arcsin(np.exp(-cumulative / 2)) + step / 2 * np.where(cumulative, slope, 0)
        return np.sin(angle.clip(0, np.pi / 2)) ** 2

    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        # Once a product-limit curve has reached 0, the delta method says nothing.
        margin = np.where(log_cumulative == np.inf, np.nan, margin)
        return {"lower": limit(-margin), "upper": limit(margin)}


def curve_columns(
    log_cumulative: np.ndarray, se: np.ndarray, level: float, interval: str
) -> dict[str, np.ndarray]:
    """Survival with its standard error and limits, from `log H` and the standard error of that."""
    limits = survival_limits(log_cumulative, critical_value(level) * se, interval)
    with np.errstate(over="ignore", invalid="ignore"):
        error = np.exp(log_cumulative - np.exp(log_cumulative)) * se
    return {"survival": survival(log_cumulative), "se": error, **limits}


def curve_table(columns: dict[str, np.ndarray], index: pd.Index, times: np.ndarray) -> pd.DataFrame:
    """The long table of `curve_columns`, each of which is rows by times."""
    flat = {name: values.ravel() for name, values in columns.items()}
    return pd.DataFrame(flat, long_index(index, times), copy=False)


def wald_table(names: Any, estimate: Any, covariance: Any, level: float) -> pd.DataFrame:
    """The table of `Fit.summary`."""
    coef = np.array(estimate, float)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        se = np.sqrt(np.diagonal(covariance) + 0 * coef)
        z, margin = coef / se, critical_value(level) * se
        columns = {"coef": coef, "exp_coef": np.exp(coef), "se": se, "z": z}
        columns |= {
            "p_value": 2 * normal_tail(np.abs(z)),
            "lower": coef - margin,
            "upper": coef + margin,
        }
        columns |= {f"exp_{side}": np.exp(columns[side]) for side in ("lower", "upper")}
    return pd.DataFrame(
        np.column_stack(list(columns.values())), pd.Index(names, name="term"), list(columns)
    )


def risk_series(log_risk: np.ndarray, index: pd.Index, log: bool) -> pd.Series:
    """The result of every `predict_risk`."""
    with np.errstate(over="ignore"):
        return pd.Series(
            log_risk if log else np.exp(log_risk), index, name="log_risk" if log else "risk"
        )


def risk_table(
    log_risk: np.ndarray, se: np.ndarray, index: pd.Index, log: bool, level: float
) -> pd.DataFrame:
    """The same with its error and limits, from the error of the log risk."""
    margin, risk = critical_value(level) * se, risk_series(log_risk, index, log)
    lower, upper = (risk_series(log_risk + step, index, log).array for step in (-margin, margin))
    return risk.to_frame().assign(se=se if log else se * risk.array, lower=lower, upper=upper)


def survival_series(table: pd.DataFrame) -> pd.Series:
    """A frame of rows by times, as the long series that a bootstrap replicates."""
    index = long_index(table.index, table.columns.to_numpy())
    return pd.Series(table.to_numpy().ravel(), index, name="survival")


def percentile_table(estimate: pd.Series, replicates: pd.DataFrame, level: float) -> pd.DataFrame:
    """`estimate`, with the `se`, `lower` and `upper` of the columns of `replicates`."""
    check_level(level)
    values = pd.DataFrame(replicates.to_numpy(float))
    with np.errstate(invalid="ignore"):
        lower, upper = values.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
        columns = {
            "estimate": estimate,
            "se": values.std().to_numpy(),
            "lower": lower,
            "upper": upper,
        }
    return pd.DataFrame(columns)
