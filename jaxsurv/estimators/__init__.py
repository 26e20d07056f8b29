"""Estimators for scikit-learn's pipelines and searches. They need the `sklearn` extra.

Each loads on first use, so that `from jaxsurv import *` works without scikit-learn.
"""

from jaxsurv.lazy import loader as _loader

_HOMES = {
    "AFT": "estimators._linear",
    "CoxPH": "estimators._linear",
    "Coxnet": "estimators._linear",
    "NeuralCox": "estimators._neural",
}
__all__ = sorted(_HOMES)
__getattr__ = _loader(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
