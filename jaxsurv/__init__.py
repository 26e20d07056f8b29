"""Survival analysis in JAX."""

import importlib
from typing import Any

__version__ = "0.1.0"

_MODULES = ("contingency", "core", "datasets", "losses", "metrics", "plot", "simulate")
_HOMES = {
    "DataError": "errors",
    "DataWarning": "errors",
    "FitWarning": "errors",
    "adjusted_coxph": "models.adjusted.fit",
    "coxnet": "models.coxnet.fit",
    "coxph": "models.cox.fit",
    "discrete_hazard": "models.discrete_hazard",
    "kaplan_meier": "models.curves.fit",
    "load": "models.storage",
    "logrank": "models.curves.logrank",
    "logrank_one_sample": "models.curves.logrank",
    "logrank_trend": "models.curves.logrank",
    "nelson_aalen": "models.curves.fit",
    "rank_aft": "models.parametric.rank",
    "survreg": "models.parametric.fit",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
