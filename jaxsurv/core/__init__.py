"""Arrays in, NamedTuples out: pure functions that go under `jit`, `grad` and `vmap`."""

from jaxsurv.core.cox.fit import CoxSolution, fit_cox
from jaxsurv.core.cox.likelihood import cox_log_likelihood
from jaxsurv.core.resample import bootstrap
from jaxsurv.core.risk_sets import RiskSets, risk_sets
from jaxsurv.core.status import Status

__all__ = [
    "CoxSolution",
    "RiskSets",
    "Status",
    "bootstrap",
    "cox_log_likelihood",
    "fit_cox",
    "risk_sets",
]
