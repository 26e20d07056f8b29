"""A fitted logistic hazard model."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from jaxsurv.frames import ModelFrame, NewRows
from jaxsurv.frames.padded import padding_of
from jaxsurv.models.cox.baseline import EventTimes
from jaxsurv.models.cox.data import frame_data
from jaxsurv.models.cox.diagnostics import global_tests
from jaxsurv.models.cox.prediction import ReferenceFit, RelativeRows, for_variances, summed_hazards
from jaxsurv.models.cox.refitters import CoxSurvival
from jaxsurv.models.discrete_hazard.refitter import (
    COST,
    DiscreteLikelihood,
    DiscreteRefitter,
    DiscreteSurvival,
)
from jaxsurv.results.arguments import as_times, snap
from jaxsurv.results.hazards import Hazards
from jaxsurv.results.likelihood import Peak
from jaxsurv.results.tables import by_time, in_blocks


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InterceptTable(EventTimes):
    """The fields of the core's `Profile` at the event times, for the reference row."""

    intercept: np.ndarray
    information: np.ndarray
    mean: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        """Of each intercept, were the coefficients known. NaN for an infinite one."""
        return 1 / np.where(self.information > 0, self.information, np.nan)

    def hazards(self, rows: RelativeRows, vcov: np.ndarray | None = None) -> Hazards:
        """Minus the log of survival."""

        def steps(part: RelativeRows, span: slice) -> np.ndarray:
            log_odds = part.log_hazard[:, None] + self.intercept[span]
            found = -special.log_expit(-log_odds)
            if vcov is None:
                return found
            hazard = special.expit(log_odds)
            gradient = hazard * (part.x.T[:, :, None] - self.mean[span].T[:, None])
            return np.array([found, hazard**2 * self.variance[span], *gradient])

        return summed_hazards(self, rows, steps, vcov)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DiscreteHazardFit(ReferenceFit):
    """A logistic hazard model, from `discrete_hazard`. Its coefficients are log odds ratios.

    Risks are odds ratios to the reference row of a `CoxFit`.

    Attributes:
        null_log_likelihood: At the starting point `init`, with the best intercepts for it.
    """

    null_log_likelihood: float
    _init: np.ndarray
    _score_statistic: float
    _reference: np.ndarray
    _table: InterceptTable

    ratio_name: ClassVar[str] = "Odds ratio"

    @property
    def tests(self) -> pd.DataFrame:
        """The likelihood-ratio, Wald and score tests that the coefficients equal `init`."""
        return global_tests(self, self._init, self.null_log_likelihood, self._score_statistic)

    @property
    def intercepts(self) -> pd.DataFrame:
        """Each event time's `coef` and model-based `se`, at covariates and an offset of 0.

        A time at which all who are at risk fail has an infinite intercept.
        """
        table = self._table
        mean = table.mean + self._reference[:-1][self._estimated]
        shared = np.sum(mean @ self._covariance(model=True) * mean, axis=1)
        shift = np.append(self.coef.fillna(0), 1) @ self._reference
        columns = {"coef": table.intercept - shift, "se": np.sqrt(table.variance + shared)}
        return pd.DataFrame(columns, table.index(self._design.strata_labels))

    def predict_hazard(self, new: Any, times: Any) -> pd.DataFrame:
        """The chance of failing at each time if at risk then, as rows by times."""
        table, rows, times = self._table, self._relative(new), as_times(times)
        snapped = snap(times, table.time, table.tolerance)

        def block(chosen: slice) -> np.ndarray:
            position = table.latest(times, rows.take(chosen).strata)
            has_events = (position >= 0) & (table.time[position] == snapped)
            intercept = np.where(has_events, table.intercept[position], -np.inf)
            return special.expit(intercept + rows.log_hazard[chosen, None])

        return by_time(in_blocks(block, len(rows.x), len(times)), rows.index, times)

    def survival_curves(
        self,
        new: Any,
        times: Any,
        *,
        level: float = 0.95,
        interval: str = "log-log",
        given: Any = None,
        id: str | None = None,
    ) -> pd.DataFrame:
        """`survival`, `se`, `lower` and `upper` by row and time; see `CoxFit.survival_curves`."""
        table, rows, vcov = for_variances(self, self._table, self._relative(new))
        hazards = table.hazards(rows, vcov).asked(new, self._design, given, id)
        return hazards.curves(as_times(times), level, interval)

    def _hazards(self, new: Any) -> Hazards:
        return self._table.hazards(self._relative(new))

    def _peak(self, frame: ModelFrame) -> Peak:
        return DiscreteLikelihood.of(frame, self._estimated, "discrete", False, self._dtype).peak(
            self
        )

    def _refitter(self, frame: ModelFrame, method: str) -> DiscreteRefitter:
        p = int(self.coef.count())
        padding = padding_of(frame, max(p, 1), 16 * COST)
        data = frame_data(frame, self._dtype, padding, self._estimated)
        return DiscreteRefitter(data, np.arange(padding.columns) >= p)

    def _predictor(self, rows: NewRows, times: np.ndarray) -> DiscreteSurvival:
        frame, coef = self._training_frame("A bootstrap"), self.coef.to_numpy()
        cox = CoxSurvival.of(rows, times, frame, coef, "breslow", self._dtype)  # for its arrays
        return DiscreteSurvival(cox.risk, cox.data, cox.slot)

    @property
    def _title(self) -> str:
        return "Discrete-time logistic hazard"

    def _preamble(self) -> list[str | pd.DataFrame]:
        return [f"{len(self._table.time):,} intercepts, one for each time with an event"]

    def _findings(self) -> list[str | pd.DataFrame]:
        if not len(self.coef):
            return super()._findings()
        start = f"from {self.null_log_likelihood:.3f} at the start"
        return [f"Log likelihood {self.log_likelihood:.3f}, {start}", self.tests]
