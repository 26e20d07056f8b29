"""Wald's table and statistic, for any estimates that have a covariance matrix."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.models.base import Fit, coefficient_fields


def wald_table(fit: Fit, names: Any, estimate: Any, covariance: Any, level: float) -> pd.DataFrame:
    """The table of `summary`, for other estimates than the fit's coefficients."""
    other = dataclasses.replace(fit, **coefficient_fields(range(len(names)), estimate, covariance))
    return Fit.summary(other, level=level).set_axis(pd.Index(names, name="term"))


def wald_statistic(difference: np.ndarray, covariance: np.ndarray) -> float:
    """`d' inverse(V) d`, whatever the units. NaN if V is singular."""
    with np.errstate(all="ignore"):
        se = np.sqrt(np.diagonal(covariance))
        z, correlation = difference / se, covariance / np.outer(se, se)
    if not np.isfinite(correlation).all() or np.any(np.linalg.eigvalsh(correlation) < 1e-13):
        return np.nan
    return float(z @ np.linalg.solve(correlation, z))
