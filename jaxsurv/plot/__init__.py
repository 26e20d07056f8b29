"""Plots, on matplotlib. Each takes `ax=` and returns the axes, and changes no global style."""

from jaxsurv.plot._curves import curves
from jaxsurv.plot._estimates import bootstrap, forest

__all__ = ["bootstrap", "curves", "forest"]
