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
from jaxsurv.models.cox.prediction import ReferenceFit, RelativeRows, for_variances
from jaxsurv.models.cox.refitters import CoxSurvival
from jaxsurv.models.discrete_hazard.refitter import COST, DiscreteRefitter, DiscreteSurvival
from jaxsurv.results.arguments import as_times, snap
from jaxsurv.results.tables import by_time, curve_columns, curve_table, in_blocks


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

    def cumulative(
        self, rows: RelativeRows, times: np.ndarray, vcov: np.ndarray | None = None
    ) -> np.ndarray:
        """Minus log survival and, given `vcov`, its variance. Shape (2, m, k)."""
        result = np.zeros((2, len(rows.x), len(times)))
        times = snap(times, self.time, self.tolerance)
        cells = 2**21 // (1 if vcov is None else len(vcov) + 1)
        for members, span in self.blocks(rows.strata, len(rows.x), cells):
            passed = np.searchsorted(self.time[span], times, "right")

            def up_to_times(steps: np.ndarray, passed: np.ndarray = passed) -> np.ndarray:
                return np.insert(steps, 0, 0, axis=1).cumsum(axis=1)[:, passed]

            log_odds = rows.log_hazard[members, None] + self.intercept[span]
            result[0, members] = up_to_times(-special.log_expit(-log_odds))
            if vcov is not None:
                hazard = special.expit(log_odds)
                slope = up_to_times(hazard[..., None] * (rows.x[members, None] - self.mean[span]))
                own = up_to_times(hazard**2 * self.variance[span])
                result[1, members] = own + np.sum(slope @ vcov * slope, axis=2)
        result[:, np.isnan(rows.log_hazard)] = np.nan
        return result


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

    def predict_survival(self, new: Any, times: Any) -> pd.DataFrame:
        """The chance of surviving past each time, as rows by times."""
        rows, times = self._relative(new), as_times(times)

        def block(chosen: slice) -> np.ndarray:
            return np.exp(-self._table.cumulative(rows.take(chosen), times)[0])

        return by_time(in_blocks(block, len(rows.x), len(times)), rows.index, times)

    def survival_curves(
        self, new: Any, times: Any, *, level: float = 0.95, interval: str = "log-log"
    ) -> pd.DataFrame:
        """`survival`, `se`, `lower` and `upper` by row and time; see `CoxFit.survival_curves`."""
        table, rows, vcov = for_variances(self, self._table, self._relative(new))
        times = as_times(times)

        def block(chosen: slice) -> dict[str, np.ndarray]:
            cumulative, variance = table.cumulative(rows.take(chosen), times, vcov)
            se = np.sqrt(variance) / np.where(cumulative == 0, 1, cumulative)
            with np.errstate(divide="ignore"):
                log_cumulative = np.log(cumulative)
            return curve_columns(log_cumulative, se, level, interval)

        return curve_table(in_blocks(block, len(rows.x), len(times)), rows.index, times)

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
