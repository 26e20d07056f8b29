"""A Cox fit's training rows at its estimate: what baselines and diagnostics are computed from."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxsurv.core.cox.baseline import estimate_baseline
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.frames import ModelFrame
from jaxsurv.models.cox.baseline import BaselineTable, event_times
from jaxsurv.models.cox.data import padded_risk_sets
from jaxsurv.models.runtime import padded, precision


class Estimated(NamedTuple):
    frame: ModelFrame
    data: CoxData  # padded, relative to the reference row, without the aliased columns
    log_hazard: np.ndarray  # padded too
    ties: str
    dtype: str


def reference_row(frame: ModelFrame) -> np.ndarray:
    """The covariates and, last, the offset whose risk is 1.

    As in R these are the weighted means, but 0 for a column that holds only -1, 0 and 1.
    """
    weight = frame.row_weights
    means = weight @ frame.x / weight.sum()
    for j in np.flatnonzero(np.isin(frame.x[:64], (-1, 0, 1)).all(axis=0)):
        means[j] *= not np.isin(frame.x[:, j], (-1, 0, 1)).all()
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


def without_aliased(vcov: pd.DataFrame, coef: pd.Series) -> np.ndarray:
    """The covariance of the coefficients that are not NaN."""
    present = coef.notna().to_numpy()
    return vcov.to_numpy()[np.ix_(present, present)]


def estimated(
    frame: ModelFrame, reference: np.ndarray, coef: np.ndarray, ties: str, dtype: str
) -> Estimated:
    """Prepares the rows of `frame` at the coefficients `coef`, NaN where aliased."""
    with precision(dtype):
        sets = padded_risk_sets(frame)
    columns = (*relative(frame.x, frame.offset, reference, coef), frame.weights, frame.frequency)
    x, offset, log_hazard, weights, frequency = (padded(c, len(sets.last), dtype) for c in columns)
    return Estimated(frame, CoxData(x, sets, weights, frequency, offset), log_hazard, ties, dtype)


def baseline_table(rows: Estimated, method: str) -> BaselineTable:
    """The baseline hazard of the reference row."""
    with precision(rows.dtype):
        baseline = jax.device_get(estimate_baseline(rows.log_hazard, rows.data, method))
    times = event_times(rows.data.sets, rows.frame)
    used = slice(len(times["time"]))
    columns = {name: np.array(values[used], float) for name, values in baseline._asdict().items()}
    return BaselineTable(**times | columns)
