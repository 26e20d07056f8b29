"""A model frame as the arrays that the Cox core takes."""

import numpy as np

from jaxsurv.core.cox.exact import EXACT_TIES
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import risk_sets_of, row_count
from jaxsurv.runner.padding import Padding


def cost_of(ties: str) -> float:
    """The time of a fit, in fits with Efron's ties."""
    return 128.0 if ties in EXACT_TIES else 1.0


def cox_rows(
    frame: ModelFrame, x: np.ndarray, offset: np.ndarray | None, padding: Padding, dtype: str
) -> CoxData:
    """The frame's outcomes and weights, with these covariates and this offset."""
    return CoxData(
        padding.matrix(x, dtype),
        risk_sets_of(frame, shared=padding.shared),
        padding.optional(frame.weights, 1, dtype),
        padding.optional(frame.frequency, 1, dtype),
        padding.optional(offset, 0, dtype),
    )


def frame_data(
    frame: ModelFrame, dtype: str, padding: Padding | None = None, columns: np.ndarray | None = None
) -> CoxData:
    """The padded arrays, with the `columns` that a mask selects. By default, no spare columns."""
    x, offset = frame.x if columns is None else frame.x[:, columns], frame.offset
    if dtype != "float64":  # centred first, to keep their digits
        x, offset = x - x.mean(axis=0), None if offset is None else offset - offset.mean()
    return cox_rows(
        frame, x, offset, padding or Padding(row_count(frame), x.shape[1], False), dtype
    )


def indicators(x: np.ndarray) -> np.ndarray:
    """Which columns hold only -1, 0 and 1. The first rows rule out most of the others."""
    found = np.all(np.isin(x[:64], (-1, 0, 1)), axis=0)
    for j in np.flatnonzero(found):
        found[j] = np.isin(x[:, j], (-1, 0, 1)).all()
    return found


def reference_row(frame: ModelFrame) -> np.ndarray:
    """The covariates and, last, the offset whose risk is 1.

    As in R these are the weighted means, but 0 for a column that holds only -1, 0 and 1.
    """
    weight = frame.row_weights
    means = weight @ frame.x / weight.sum() * ~indicators(frame.x)
    return np.append(means, 0 if frame.offset is None else weight @ frame.offset / weight.sum())


def relative(
    x: np.ndarray, offset: np.ndarray | None, reference: np.ndarray, coef: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns with a coefficient, the offset and the log hazard, less the reference row's."""
    present = ~np.isnan(coef)
    x = (x if present.all() else x[:, present]) - reference[:-1][present]
    offset = np.zeros(len(x)) if offset is None else offset - reference[-1]
    # Unlike a BLAS product, this gives equal rows equal risks, which concordance counts as tied.
    return x, offset, np.einsum("ij,j->i", x, coef[present]) + offset
