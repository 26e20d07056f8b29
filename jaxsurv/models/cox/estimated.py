"""A Cox fit's training rows at its estimate: what baselines and diagnostics are computed from."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.core.cox.baseline import default_baseline, estimate_baseline
from jaxsurv.core.cox.exact import EXACT_TIES
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.cox.residuals import Diagnostics, diagnose
from jaxsurv.frames import ModelFrame
from jaxsurv.models.cox.baseline import BaselineTable, event_times
from jaxsurv.models.cox.data import cost_of, cox_rows
from jaxsurv.models.rows import padding_of
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


@dataclasses.dataclass(eq=False)
class Estimated:
    frame: ModelFrame
    data: CoxData  # padded, relative to the reference row, without the aliased columns
    log_hazard: np.ndarray  # padded too
    columns: int  # how many of those of `data` are not padding
    ties: str
    dtype: str
    shared: bool  # whether the data are so small that one program gives every diagnostic

    def diagnose(self, *wanted: str, emphasis: np.ndarray | None = None) -> Diagnostics:
        """The `wanted` fields, with their padding. `emphasis` has shape (2, T)."""
        everything = self.shared and self.ties not in EXACT_TIES
        if everything and emphasis is None:
            return self._everything
        return self._run(Diagnostics._fields if everything else wanted, emphasis)

    def by_row(self, field: str) -> np.ndarray:
        """One of the fields that have a value, or a row of values, for each row."""
        values = getattr(self.diagnose(field), field)[: self.frame.n]
        return np.array(values[:, : self.columns] if values.ndim > 1 else values, float)

    @functools.cached_property
    def _everything(self) -> Diagnostics:
        return self._run(Diagnostics._fields, None)

    def _run(self, wanted: tuple[str, ...], emphasis: np.ndarray | None) -> Diagnostics:
        if emphasis is None:
            emphasis = np.ones((1 if self.ties in EXACT_TIES else 2, self.data.sets.slots))
        arguments = self.log_hazard, self.data, emphasis.astype(self.dtype), self.ties, wanted
        with precision(self.dtype):
            return run(diagnose, *arguments, cost=cost_of(self.ties) / 2)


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
    x, offset, log_hazard = relative(frame.x, frame.offset, reference, coef)
    padding = padding_of(frame, x.shape[1], cost_of(ties))
    with precision(dtype):
        data = cox_rows(frame, x, offset, padding, dtype)
    log_hazard = padded(log_hazard, padding.rows, dtype)
    return Estimated(frame, data, log_hazard, x.shape[1], ties, dtype, padding.shared)


def baseline_table(rows: Estimated, method: str) -> BaselineTable:
    """The baseline hazard of the reference row."""
    if method == default_baseline(rows.ties):
        baseline = rows.diagnose("baseline").baseline
    else:
        with precision(rows.dtype):
            baseline = run(estimate_baseline, rows.log_hazard, rows.data, method)
    baseline = baseline._replace(mean=baseline.mean[:, : rows.columns])
    times = event_times(rows.data.sets, rows.frame)
    used = slice(len(times["time"]))
    columns: dict[str, Any] = {
        name: np.array(values[used], float) for name, values in baseline._asdict().items()
    }
    return BaselineTable(**times | columns)
