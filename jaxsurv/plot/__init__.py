"""Plots, on matplotlib. Each takes `ax=` and returns the axes, and changes no global style.

They import no model. Each reads a result's public tables, or has the result hand over its own.
"""

from jaxsurv.plot._analyses import calibration, standardized, volcano
from jaxsurv.plot._bootstrap import bootstrap
from jaxsurv.plot._curves import curves, predicted_survival
from jaxsurv.plot._distortion import distortion
from jaxsurv.plot._effects import effect
from jaxsurv.plot._forest import forest
from jaxsurv.plot._incidence import incidence
from jaxsurv.plot._path import coefficient_path, cross_validation
from jaxsurv.plot._residuals import residuals

__all__ = [
    "bootstrap",
    "calibration",
    "coefficient_path",
    "cross_validation",
    "curves",
    "distortion",
    "effect",
    "forest",
    "incidence",
    "predicted_survival",
    "residuals",
    "standardized",
    "volcano",
]
