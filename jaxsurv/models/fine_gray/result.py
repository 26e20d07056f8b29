"""A fitted Fine-Gray model."""

import dataclasses
import functools
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jaxsurv.analyses.scoring import HazardSlope
from jaxsurv.analyses.standardization import StandardizedCurves, standardize
from jaxsurv.core.competing.fine_gray import log_cumulative_subdistribution
from jaxsurv.frames import ModelFrame, NewRows
from jaxsurv.frames.causes import Competing
from jaxsurv.frames.padded import rivals_of
from jaxsurv.models.cox.baseline import EventTimes
from jaxsurv.models.cox.prediction import ReferenceFit, hazards
from jaxsurv.models.cox.proportional_hazards import Transform, trend_tests
from jaxsurv.models.cox.refitters import CoxEstimate, CoxSurvival
from jaxsurv.models.cox.training import TrainingRows
from jaxsurv.models.fine_gray.refitter import FineGrayPrediction, FineGrayRefitter
from jaxsurv.models.fine_gray.rows import of_cause, rows_at, trend_moments
from jaxsurv.results.arguments import as_times
from jaxsurv.results.bootstrap import Bootstrap
from jaxsurv.results.hazards import Hazards
from jaxsurv.results.hypothesis import chi_square_table
from jaxsurv.results.tables import survival_series
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SubdistributionTable(EventTimes):
    """The log of `-log(1 - F)` for the reference row, at the times of the cause's events."""

    log_cumulative: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FineGrayFit(ReferenceFit):
    """A model of one cause's cumulative incidence, from `fine_gray`. It has all that a `Fit` has.

    Its errors are always the sandwich's. `n_events` counts the cause's own events, and risks are
    relative to the reference row of a `CoxFit`.

    Attributes:
        cause: The code or label of the cause.
        n_competing: The number of rows that failed from another.
        null_log_likelihood: With all coefficients at zero.
    """

    cause: Any
    n_competing: int
    null_log_likelihood: float
    _censored: Any
    _reference: np.ndarray
    _saved_table: SubdistributionTable | None = None

    ratio_name: ClassVar[str] = "Subdistribution hazard ratio"

    @property
    def tests(self) -> pd.DataFrame:
        """The Wald test that all coefficients are zero. There is no likelihood-ratio test."""
        coef = self.coef.dropna().to_numpy()
        wald = self._wald(np.eye(len(self.coef))[self._estimated], coef)
        return chi_square_table({"wald": (wald, len(coef))})

    def predict_incidence(self, new: Any, times: Any, *, given: Any = None) -> pd.DataFrame:
        """The chance of having failed from the cause by each time, as rows by times.

        `predict_survival` is one less this, and so includes those who failed from another cause.
        An incidence `given` survival to some time is refused.
        """
        if given is not None:
            raise ValueError(
                "An incidence given survival to some time needs the chance of being free of every"
                " cause, which this model does not have. Use cause_specific_coxph."
            )
        return self._hazards(new).table(as_times(times), lambda total: -np.expm1(-total))

    def bootstrap_incidence(
        self, new: Any, times: Any, replicates: int = 1000, *, seed: int = 0, **options: Any
    ) -> Bootstrap:
        """Bootstraps `predict_incidence`, as `bootstrap_survival` does its own prediction."""
        self._training_frame("A bootstrap")
        estimate = survival_series(self.predict_incidence(new, times)).rename("incidence")
        predict = functools.partial(self._predictor, is_incidence=True)
        job = estimate, self._encode(new), as_times(times), predict, replicates
        return self._bootstrap_rows(*job, seed=seed, **options)

    def standardized_incidence(
        self,
        exposure: str,
        values: Any,
        times: Any,
        replicates: int = 1000,
        *,
        seed: int = 0,
        population: Any = None,
        level: float = 0.95,
        **options: Any,
    ) -> StandardizedCurves:
        """As `standardized_survival`, for the incidence of the cause."""
        request = self._request(exposure, values, replicates, population, seed=seed, **options)
        predict = functools.partial(self._survival_of, is_incidence=True)
        return standardize(request._replace(name="incidence", predict=predict), times, level)

    def test_proportional_hazards(
        self, transform: Transform = "km", *, terms: bool = True
    ) -> pd.DataFrame:
        """As `CoxFit.test_proportional_hazards`, but with the sandwich variance.

        References:
            Zhou, Fine and Laird (2013), Statistics in Medicine 32, 3804-3811.
        """
        rows = self._rows("test_proportional_hazards()")
        return trend_tests(self, rows, transform, terms, trend_moments)

    def _hazards(self, new: Any) -> Hazards:
        return hazards(self._table, self._relative(new))

    def _rows(self, purpose: str) -> TrainingRows:
        return rows_at(self._training_frame(purpose), self.coef.to_numpy(), self._dtype)

    @functools.cached_property
    def _table(self) -> SubdistributionTable:
        if self._saved_table is not None:
            return self._saved_table
        rows = self._rows("Prediction")
        with precision(self._dtype):
            values = run(
                log_cumulative_subdistribution, rows.log_hazard, rows.data, rivals_of(rows.frame)
            )
        sets = rows.data.sets
        slots = np.unique(sets.last[sets.event])
        return SubdistributionTable.at_slots(sets, rows.frame, slots, log_cumulative=values)

    def _for_storage(self) -> Self:
        return dataclasses.replace(self, _saved_table=self._table)

    def _refitter(self, frame: ModelFrame, method: str) -> FineGrayRefitter:
        return FineGrayRefitter.of(CoxEstimate.of(self, "breslow"), frame)

    def _predictor(
        self, rows: NewRows, times: np.ndarray, is_incidence: bool = False
    ) -> FineGrayPrediction:
        frame = self._training_frame("A bootstrap")
        cox = CoxSurvival.of(rows, times, frame, self.coef.to_numpy(), "breslow", self._dtype)
        return FineGrayPrediction(cox, rivals_of(frame), is_incidence)

    @property
    def _has_unit_slope(self) -> bool:
        return self.converged

    def _recalibration(self, frame: ModelFrame, dtype: str) -> HazardSlope:
        return HazardSlope.of(frame, "breslow", dtype)

    def _read_outcomes(self, data: Any, **options: Any) -> ModelFrame:
        return of_cause(
            super()._read_outcomes(data, competing=Competing(self._censored), **options), self.cause
        )

    def _why_not_within(self, larger: Self) -> str | None:
        return "their weighted likelihoods have no ratio test. Use contrast(fit, terms)"

    @property
    def _title(self) -> str:
        return "Fine-Gray model of cumulative incidence"

    def _preamble(self) -> list[str | pd.DataFrame]:
        return [f"Cause {self.cause}, with {self.n_competing:,} competing events"]

    def _findings(self) -> list[str | pd.DataFrame]:
        line = f"Weighted log likelihood {self.log_likelihood:.3f}"
        if not self.coef.count():
            return [line]
        return [f"{line}, from {self.null_log_likelihood:.3f} at the start", self.tests]
