"""The tables in which regression models return predicted survival."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from jaxsurv.core.curves.intervals import INTERVALS
from jaxsurv.errors import check_choice, check_level


def survival(log_cumulative: np.ndarray) -> np.ndarray:
    """`exp(-H)` from `log H`, which unlike a power of the baseline is right at any risk."""
    with np.errstate(over="ignore"):
        return np.exp(-np.exp(log_cumulative))


def by_time(values: np.ndarray, index: pd.Index, times: np.ndarray) -> pd.DataFrame:
    """A frame of rows by times."""
    return pd.DataFrame(values, index, pd.Index(times, name="time"))


def long_index(index: pd.Index, points: np.ndarray, name: str = "time") -> pd.MultiIndex:
    """The index of a long table, with every point for each row."""
    rows = "row" if index.name in (None, name) else index.name
    return pd.MultiIndex.from_product([index.to_flat_index(), points], names=[rows, name])


def curve_columns(
    log_cumulative: np.ndarray, se: np.ndarray, level: float, interval: str
) -> dict[str, np.ndarray]:
    """Survival with its standard error and limits, from `log H` and the standard error of that."""
    check_level(level)
    check_choice("interval", interval, INTERVALS)
    z, estimate = NormalDist().inv_cdf((1 + level) / 2), survival(log_cumulative)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        cumulative = np.exp(log_cumulative)
        error = np.exp(log_cumulative - cumulative) * se
        if interval == "log-log":
            limits = [survival(log_cumulative + side * z * se) for side in (1, -1)]
        elif interval == "log":
            limits = [survival(log_cumulative + np.log((1 + s * z * se).clip(0))) for s in (1, -1)]
        elif interval == "linear":
            limits = [(estimate + side * z * error).clip(0, 1) for side in (-1, 1)]
        else:
            slope = np.exp(log_cumulative - cumulative / 2) / np.sqrt(-np.expm1(-cumulative))
            angle, margin = (
                np.arcsin(np.sqrt(estimate)),
                z * se * np.where(cumulative, slope, 0) / 2,
            )
            limits = [np.sin((angle + side * margin).clip(0, np.pi / 2)) ** 2 for side in (-1, 1)]
    # Once a product-limit curve has reached 0, the delta method says nothing.
    lower, upper = (np.where(np.isnan(error), np.nan, limit) for limit in limits)
    return {"survival": estimate, "se": error, "lower": lower, "upper": upper}


def curve_table(columns: dict[str, np.ndarray], index: pd.Index, times: np.ndarray) -> pd.DataFrame:
    """The long table of `curve_columns`, each of which is rows by times."""
    flat = {name: values.ravel() for name, values in columns.items()}
    return pd.DataFrame(flat, long_index(index, times))
