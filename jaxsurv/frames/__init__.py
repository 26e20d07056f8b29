"""A formula and a data frame in, checked arrays out: the one place that reads users' data.

This package is not public.
"""

from jaxsurv.frames.build import model_frame
from jaxsurv.frames.columns import Column, Factor
from jaxsurv.frames.design import Design, NewRows
from jaxsurv.frames.frame import ModelFrame

__all__ = ["Column", "Design", "Factor", "ModelFrame", "NewRows", "model_frame"]
