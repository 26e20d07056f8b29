"""Wald's table and statistic, for any estimates that have a covariance matrix."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import check_level


def wald_table(names: Any, estimate: Any, covariance: Any, level: float) -> pd.DataFrame:
    """The table of `Fit.summary`."""
    from scipy import special  # slow to import, and not needed for a fit

    check_level(level)
    coef = pd.Series(np.array(estimate, float), pd.Index(names, name="term"))
    with np.errstate(over="ignore", invalid="ignore"):
        se = np.sqrt(np.diagonal(covariance) + 0 * coef)
        z, margin = coef / se, NormalDist().inv_cdf((1 + level) / 2) * se
        limits = pd.DataFrame({"lower": coef - margin, "upper": coef + margin})
        columns = {"coef": coef, "exp_coef": np.exp(coef), "se": se, "z": z}
        table = pd.DataFrame(columns | {"p_value": 2 * special.ndtr(-np.abs(z))})
        return pd.concat([table, limits, np.exp(limits).add_prefix("exp_")], axis=1)


def wald_statistic(difference: np.ndarray, covariance: np.ndarray) -> float:
    """`d' inverse(V) d`, whatever the units. NaN if V is singular."""
    with np.errstate(all="ignore"):
        se = np.sqrt(np.diagonal(covariance))
        z, correlation = difference / se, covariance / np.outer(se, se)
    if not np.isfinite(correlation).all() or np.any(np.linalg.eigvalsh(correlation) < 1e-13):
        return np.nan
    return float(z @ np.linalg.solve(correlation, z))
