"""Survival analysis in JAX.

Names load on first use, so that `import jaxsurv.losses` brings in neither pandas nor matplotlib.
"""

from jaxsurv.lazy import loader as _loader

__version__ = "0.2.0"

_MODULES = (
    "contingency",
    "core",
    "datasets",
    "episodes",
    "estimators",
    "losses",
    "metrics",
    "plot",
    "simulate",
)
_HOMES = {
    "AdjustedCoxFit": "models.adjusted.result",
    "Bootstrap": "results.bootstrap",
    "Calibration": "analyses.calibration",
    "CauseSpecificFit": "models.cause_specific.result",
    "CoxFit": "models.cox.result",
    "CoxScan": "models.scan.result",
    "CoxnetPath": "models.coxnet.result",
    "CoxnetValidation": "models.coxnet.validation",
    "DataError": "errors",
    "DataWarning": "errors",
    "DiscreteHazardFit": "models.discrete_hazard.result",
    "Effect": "analyses.effects",
    "Evaluation": "analyses.evaluation",
    "Family": "core.parametric.families",
    "FineGrayFit": "models.fine_gray.result",
    "Fit": "results.fit",
    "FitWarning": "errors",
    "FrailtyFit": "models.frailty.result",
    "HypothesisTest": "results.hypothesis",
    "IncidenceCurves": "models.incidence.result",
    "ParametricFit": "models.parametric.result",
    "RankFit": "models.rank.result",
    "StandardizedCurves": "analyses.standardization",
    "SurvivalCurves": "models.curves.result",
    "TimeVaryingCoxFit": "models.time_varying.result",
    "Validation": "analyses.validation",
    "adjusted_coxph": "models.adjusted.fit",
    "cause_specific_coxph": "models.cause_specific.fit",
    "compare": "analyses.nesting",
    "contrast": "analyses.contrasts",
    "cox_scan": "models.scan.fit",
    "coxnet": "models.coxnet.fit",
    "coxph": "models.coxph",
    "cumulative_incidence": "models.incidence.fit",
    "discrete_hazard": "models.discrete_hazard.fit",
    "fine_gray": "models.fine_gray.fit",
    "gray_test": "models.incidence.gray",
    "kaplan_meier": "models.curves.fit",
    "likelihood_tests": "analyses.likelihoods",
    "load": "models.loading",
    "logrank": "models.curves.logrank",
    "logrank_one_sample": "models.curves.one_sample",
    "logrank_pairwise": "models.curves.logrank",
    "logrank_trend": "models.curves.logrank",
    "nelson_aalen": "models.curves.fit",
    "rank_aft": "models.rank.fit",
    "survreg": "models.parametric.fit",
}
__all__ = sorted([*_MODULES, *_HOMES])
__getattr__ = _loader(__name__, dict.fromkeys(_MODULES) | _HOMES)


def __dir__() -> list[str]:
    return __all__
