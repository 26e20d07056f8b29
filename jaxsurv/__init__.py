"""Survival analysis in JAX.

Names load on first use, so that `import jaxsurv.losses` brings in neither pandas nor matplotlib.
"""

from jaxsurv.lazy import loader as _loader

__version__ = "0.1.0"

_MODULES = ("contingency", "core", "datasets", "losses", "metrics", "plot", "simulate")
_HOMES = {
    "AdjustedCoxFit": "models.adjusted.result",
    "Bootstrap": "results.bootstrap",
    "CoxFit": "models.cox.result",
    "CoxnetPath": "models.coxnet.result",
    "CoxnetValidation": "models.coxnet.validation",
    "DataError": "errors",
    "DataWarning": "errors",
    "DiscreteHazardFit": "models.discrete_hazard.result",
    "Family": "core.parametric.families",
    "Fit": "results.fit",
    "FitWarning": "errors",
    "HypothesisTest": "results.hypothesis",
    "ParametricFit": "models.parametric.result",
    "RankFit": "models.rank.result",
    "SurvivalCurves": "models.curves.result",
    "adjusted_coxph": "models.adjusted.fit",
    "compare": "analyses.nesting",
    "contrast": "analyses.contrasts",
    "coxnet": "models.coxnet.fit",
    "coxph": "models.cox.fit",
    "discrete_hazard": "models.discrete_hazard.fit",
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
