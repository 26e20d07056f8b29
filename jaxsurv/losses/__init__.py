"""Negative log likelihoods for training any model on censored times.

Each goes under `jit`, `vmap` and `scan`, has derivatives of any order in both modes, and keeps its
shapes whatever a batch holds. Rows where `mask` is False are ignored, even if they hold NaN; a NaN
in any other row makes the loss NaN. A batch may be sharded over devices.
"""

from jaxsurv.losses._competing import discrete_time_competing, fine_gray
from jaxsurv.losses._cox import cox
from jaxsurv.losses._curves import CoxBaseline, cox_baseline, cox_survival
from jaxsurv.losses._discrete import discrete_time
from jaxsurv.losses._parametric import exponential, loglogistic, lognormal, weibull

__all__ = [
    "CoxBaseline",
    "cox",
    "cox_baseline",
    "cox_survival",
    "discrete_time",
    "discrete_time_competing",
    "exponential",
    "fine_gray",
    "loglogistic",
    "lognormal",
    "weibull",
]
