"""Measures of how well predictions fit censored outcomes.

Each goes under `jit` and `vmap` and takes `weights`, so `core.bootstrap` gives its interval. A row
of weight zero is ignored, whatever it holds; a NaN in any other row makes the result NaN.
"""

from jaxsurv.metrics._brier import brier_score, integrated_brier_score
from jaxsurv.metrics._ranking import concordance, time_dependent_auc, uno_concordance

__all__ = [
    "brier_score",
    "concordance",
    "integrated_brier_score",
    "time_dependent_auc",
    "uno_concordance",
]
