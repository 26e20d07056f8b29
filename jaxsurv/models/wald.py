"""Wald's table and statistic, for any estimates that have a covariance matrix."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.core.numerics.distributions import critical_value, normal_tail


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


def wald_statistic(difference: np.ndarray, covariance: np.ndarray) -> float:
    """`d' inverse(V) d`, whatever the units. NaN if V is singular."""
    with np.errstate(all="ignore"):
        se = np.sqrt(np.diagonal(covariance))
        z, correlation = difference / se, covariance / np.outer(se, se)
    if not np.isfinite(correlation).all() or np.any(np.linalg.eigvalsh(correlation) < 1e-13):
        return np.nan
    return float(z @ np.linalg.solve(correlation, z))
