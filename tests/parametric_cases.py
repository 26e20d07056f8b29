"""Fits of every family to R's data, and their likelihood from SciPy's distributions."""

import functools

import numpy as np
import pandas as pd
from scipy import stats

import jaxsurv as js
from tests.support import reference

R = reference("families")
DATA = pd.DataFrame(R["data"])
PLAIN = {"gaussian": stats.norm, "logistic": stats.logistic, "t": stats.t(4)}
ERRORS = PLAIN | {
    "weibull": stats.gumbel_l,
    "exponential": stats.gumbel_l,
    "lognormal": stats.norm,
    "loglogistic": stats.logistic,
}
OPTIONS = {
    "weights": ("gaussian", "mixed", "x + g + offset(o)", {"weights": "w", "robust": False}),
    "strata": ("gaussian", "mixed", "x + strata(g)", {}),
    "cluster": ("gaussian", "left", "x + g + cluster(id)", {}),
    "fixed": ("gaussian", "mixed", "x + g", {"scale": 0.5}),
    "df": ("t", "left", "x + g", {"df": 7.5}),
}


def fit(family="gaussian", kind="mixed", terms="x + g", data=DATA, **options):
    ends = "{0}_lower, {0}_upper" if family in PLAIN else "np.exp({0}_lower), np.exp({0}_upper)"
    return js.survreg(f"Interval({ends.format(kind)}) ~ {terms}", data, family=family, **options)


@functools.cache
def case(name):
    """Our fit, and R's values."""
    if name in OPTIONS:
        *arguments, options = OPTIONS[name]
        return fit(*arguments, **options), R["options"][name]
    return fit(*name.split()), R["fits"][name]


def ends(kind="mixed", data=DATA):
    lower, upper = data[f"{kind}_lower"], data[f"{kind}_upper"]
    return lower.fillna(-np.inf).to_numpy(), upper.fillna(np.inf).to_numpy()


def design(data=DATA):
    return np.c_[np.ones(len(data)), data.x, data.g == "b", data.g == "c"]


def terms(family, location, log_scale, lower, upper):
    """Each row's log likelihood, on the scale of the model."""
    error, (low, high) = ERRORS[family], (np.array([lower, upper]) - location) / np.exp(log_scale)
    with np.errstate(all="ignore"):
        share = np.where(low > 0, error.sf(low) - error.sf(high), error.cdf(high) - error.cdf(low))
        return np.where(lower == upper, error.logpdf(low) - log_scale, np.log(share))
