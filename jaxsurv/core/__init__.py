"""Arrays in, NamedTuples out: pure functions that go under `jit`, `grad` and `vmap`.

The names listed here are public. The modules that define them are not.
"""

from jaxsurv.core.cox.fit import CoxSolution, fit_cox
from jaxsurv.core.cox.likelihood import cox_log_likelihood
from jaxsurv.core.cox.mm import fit_cox_mm
from jaxsurv.core.cox.surrogate import cox_surrogate
from jaxsurv.core.curves.estimators import Curve, kaplan_meier, nelson_aalen
from jaxsurv.core.curves.logrank import LogRank, logrank
from jaxsurv.core.curves.summaries import (
    Estimate,
    mean_residual_life,
    restricted_mean,
    survival_at,
    survival_quantile,
)
from jaxsurv.core.distortion.adjustment import Adjustment, adjust_covariate
from jaxsurv.core.inference import LikelihoodTests, likelihood_tests
from jaxsurv.core.parametric.families import Family
from jaxsurv.core.parametric.fit import ParametricSolution, fit_parametric
from jaxsurv.core.parametric.likelihood import parametric_log_likelihood
from jaxsurv.core.parametric.rank import RankSolution, fit_rank_aft
from jaxsurv.core.resample import bootstrap
from jaxsurv.core.risk_sets import RiskSets, risk_sets
from jaxsurv.core.status import Status

__all__ = [
    "Adjustment",
    "CoxSolution",
    "Curve",
    "Estimate",
    "Family",
    "LikelihoodTests",
    "LogRank",
    "ParametricSolution",
    "RankSolution",
    "RiskSets",
    "Status",
    "adjust_covariate",
    "bootstrap",
    "cox_log_likelihood",
    "cox_surrogate",
    "fit_cox",
    "fit_cox_mm",
    "fit_parametric",
    "fit_rank_aft",
    "kaplan_meier",
    "likelihood_tests",
    "logrank",
    "mean_residual_life",
    "nelson_aalen",
    "parametric_log_likelihood",
    "restricted_mean",
    "risk_sets",
    "survival_at",
    "survival_quantile",
]
