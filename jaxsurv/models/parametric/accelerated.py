"""What parametric and rank fits share: a linear model for log time."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxsurv.frames import ModelFrame, NewRows
from jaxsurv.models.base import Fit


def column_means(frame: ModelFrame) -> np.ndarray:
    frequency = np.ones(frame.n) if frame.frequency is None else frame.frequency
    return frequency @ frame.x / frequency.sum()


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AcceleratedFit(Fit):
    """An accelerated failure time model. A positive coefficient means a longer time.

    Attributes:
        robust: Whether `vcov` allows for clusters and weights by the sandwich formula.
    """

    robust: bool
    _centre: np.ndarray  # (p,) the columns' means; zero for an intercept, and in a model without

    _RATIO: ClassVar[str] = "Time ratio"

    def predict_risk(self, new: Any, *, log: bool = False) -> pd.Series:
        """How many times faster than a row at the covariates' means each row fails, or the log."""
        rows = self._design.encode(new, strata=False)
        with np.errstate(over="ignore"):
            values = -self._relative(rows) if log else np.exp(-self._relative(rows))
        return pd.Series(values, rows.index, name="log_risk" if log else "risk")

    def _relative(self, rows: NewRows) -> np.ndarray:
        """Each row's location, less that of the row at `_centre`."""
        slopes = slice(int(self._design.intercept), None)
        location = (rows.x - self._centre)[:, slopes] @ self.coef.fillna(0).to_numpy()[slopes]
        offset = 0 if rows.offset is None else rows.offset
        return np.where(rows.complete, location + offset, np.nan)
