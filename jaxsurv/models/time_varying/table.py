"""The baseline of a model with `tt()`, and the hazards that it gives new rows. NumPy only."""

import dataclasses

import numpy as np

from jaxsurv.models.cox.baseline import EventTimes
from jaxsurv.models.cox.prediction import RelativeRows, summed_hazards
from jaxsurv.results.hazards import Hazards


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StepTable(EventTimes):
    """The fields of the core's `Steps` at the event times, for the reference row."""

    log_step: np.ndarray
    variance: np.ndarray
    mean: np.ndarray

    @property
    def log_cumulative(self) -> np.ndarray:
        parts = np.split(self.log_step, np.flatnonzero(np.diff(self.stratum)) + 1)
        return np.concatenate([np.logaddexp.accumulate(part) for part in parts])

    def hazards(
        self, rows: RelativeRows, coef: np.ndarray, factors: np.ndarray, vcov: np.ndarray | None
    ) -> Hazards:
        """For columns that are multiplied by `factors` (T, p) at the event times."""

        def steps(part: RelativeRows, span: slice) -> np.ndarray:
            log_hazard = np.einsum("ij,tj->it", part.x, factors[span] * coef) + part.offset[:, None]
            found = np.exp(log_hazard + self.log_step[span])
            if vcov is None:
                return found
            gaps = part.x.T[:, :, None] * factors[span].T[:, None] - self.mean[span].T[:, None]
            return np.array([found, found**2 * self.variance[span], *(found * gaps)])

        return summed_hazards(self, rows, steps, vcov)
