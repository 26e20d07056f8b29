"""What parametric and rank fits share: a linear model for log time."""

import dataclasses
from typing import ClassVar

import numpy as np

from jaxsurv.analyses.methods import AnalysedFit
from jaxsurv.frames import ModelFrame, NewRows


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AcceleratedFit(AnalysedFit):
    """An accelerated failure time model. A positive coefficient means a longer time.

    A row's risk is how many times faster it fails than a row at the covariates' means.
    """

    _centre: np.ndarray  # (p,) the columns' means; zero for an intercept, and in a model without

    ratio_name: ClassVar[str] = "Time ratio"
    _RISK_SIGN: ClassVar[int] = -1

    @property
    def _origin(self) -> np.ndarray:
        return super()._origin + self._centre

    def _log_risk(self, rows: NewRows) -> np.ndarray:
        return -self._relative(rows)

    def _scored(self, frame: ModelFrame) -> ModelFrame:
        offset = None if frame.offset is None else -frame.offset  # as a part of the log risk
        return dataclasses.replace(frame, strata=None, offset=offset)

    def _relative(self, rows: NewRows) -> np.ndarray:
        """Each row's location, less that of the row at `_centre`; NaN if it is incomplete."""
        location = super()._log_risk(rows._replace(x=rows.x - self._centre))
        return np.where(rows.complete, location, np.nan)

    def _new_rows(self, rows: NewRows) -> tuple[np.ndarray, np.ndarray]:
        """Their centred columns that have an estimate, and their offset."""
        offset = np.zeros(len(rows.x)) if rows.offset is None else rows.offset
        return (rows.x - self._centre)[:, self._estimated], offset
