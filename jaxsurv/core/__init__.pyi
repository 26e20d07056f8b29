from jaxsurv.core.competing.fine_gray import fit_fine_gray as fit_fine_gray
from jaxsurv.core.competing.gray import gray_test as gray_test
from jaxsurv.core.competing.incidence import Incidence as Incidence
from jaxsurv.core.competing.incidence import cumulative_incidence as cumulative_incidence
from jaxsurv.core.competing.incidence import incidence_at as incidence_at
from jaxsurv.core.competing.incidence import time_lost as time_lost
from jaxsurv.core.cox.fit import CoxSolution as CoxSolution
from jaxsurv.core.cox.fit import fit_cox as fit_cox
from jaxsurv.core.cox.likelihood import cox_log_likelihood as cox_log_likelihood
from jaxsurv.core.cox.mm import fit_cox_mm as fit_cox_mm
from jaxsurv.core.cox.surrogate import cox_surrogate as cox_surrogate
from jaxsurv.core.curves.estimators import Curve as Curve
from jaxsurv.core.curves.estimators import kaplan_meier as kaplan_meier
from jaxsurv.core.curves.estimators import nelson_aalen as nelson_aalen
from jaxsurv.core.curves.logrank import LogRank as LogRank
from jaxsurv.core.curves.logrank import logrank as logrank
from jaxsurv.core.curves.summaries import Estimate as Estimate
from jaxsurv.core.curves.summaries import mean_residual_life as mean_residual_life
from jaxsurv.core.curves.summaries import restricted_mean as restricted_mean
from jaxsurv.core.curves.summaries import survival_at as survival_at
from jaxsurv.core.curves.summaries import survival_quantile as survival_quantile
from jaxsurv.core.distortion.adjustment import Adjustment as Adjustment
from jaxsurv.core.distortion.adjustment import adjust_covariate as adjust_covariate
from jaxsurv.core.parametric.families import Family as Family
from jaxsurv.core.parametric.fit import fit_parametric as fit_parametric
from jaxsurv.core.parametric.likelihood import (
    parametric_log_likelihood as parametric_log_likelihood,
)
from jaxsurv.core.parametric.rank import RankSolution as RankSolution
from jaxsurv.core.parametric.rank import fit_rank_aft as fit_rank_aft
from jaxsurv.core.parametric.solver import ParametricSolution as ParametricSolution
from jaxsurv.core.risk.sets import RiskSets as RiskSets
from jaxsurv.core.risk.sets import risk_sets as risk_sets
from jaxsurv.core.solvers.constrained import LikelihoodTests as LikelihoodTests
from jaxsurv.core.solvers.constrained import likelihood_tests as likelihood_tests
from jaxsurv.core.solvers.status import Status as Status
from jaxsurv.runner.bootstrap import bootstrap as bootstrap
