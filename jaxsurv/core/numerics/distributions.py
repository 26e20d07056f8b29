"""Critical values and p-values, on the host.

Every report needs these, and importing SciPy's would add a tenth to a short script's time.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxsurv.errors import check_level

_erfc = np.vectorize(math.erfc, otypes=[float])


def critical_value(level: float) -> float:
    """The z within which a standard normal variable lies with chance `level`."""
    check_level(level)
    return NormalDist().inv_cdf((1 + level) / 2)


def normal_tail(z: Any) -> Any:
    """The chance that a standard normal variable exceeds each z."""
    with np.errstate(invalid="ignore", under="ignore"):
        return _erfc(np.asarray(z, float) / math.sqrt(2)) / 2


def _chi_square_tail(statistic: float, df: int) -> float:
    if df < 1 or math.isnan(statistic):
        return math.nan
    if not 0 < statistic < math.inf:  # rounding can leave a likelihood ratio just below zero
        return float(statistic <= 0)
    # Each two degrees of freedom add a Poisson term (Abramowitz and Stegun 1964, 26.4.4 and 5).
    half = statistic / 2
    powers = (df % 2 / 2 + k for k in range(df // 2))
    terms = (math.exp(a * math.log(half) - half - math.lgamma(a + 1)) for a in powers)
    return min(math.fsum(terms) + df % 2 * math.erfc(math.sqrt(half)), 1.0)


def chi_square_tail(statistic: Any, df: Any) -> Any:
    """The chance of a larger chi-square, for whole `df`. NaN with no degrees of freedom."""
    with np.errstate(invalid="ignore", under="ignore"):
        return np.vectorize(_chi_square_tail, otypes=[float])(statistic, df)
