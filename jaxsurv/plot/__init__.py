"""Plots, on matplotlib. Each takes `ax=` and returns the axes, and changes no global style."""

from jaxsurv.plot._cox import predicted_survival, residuals
from jaxsurv.plot._curves import curves
from jaxsurv.plot._distortion import distortion
from jaxsurv.plot._estimates import bootstrap, forest
from jaxsurv.plot._path import coefficient_path, cross_validation

__all__ = [
    "bootstrap",
    "coefficient_path",
    "cross_validation",
    "curves",
    "distortion",
    "forest",
    "predicted_survival",
    "residuals",
]
