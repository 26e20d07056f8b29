"""A fitted rank model."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.core.numerics.linalg import quadratic_form
from jaxsurv.core.parametric import rank as core
from jaxsurv.frames import ModelFrame, NewRows
from jaxsurv.frames.padded import row_count
from jaxsurv.models.parametric.accelerated import AcceleratedFit
from jaxsurv.models.parametric.data import centred_rows
from jaxsurv.models.rank.refitter import RankRefitter, RankSurvival
from jaxsurv.models.rank.scores import rank_data, score_and_variance
from jaxsurv.results.arguments import by_term
from jaxsurv.results.hazards import Hazards
from jaxsurv.results.hypothesis import HypothesisTest, chi_square_test
from jaxsurv.runner.precision import precision

_NAMES = {"gehan": "Gehan", "logrank": "log-rank"}


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankFit(AcceleratedFit):
    """The model `log T = x'coef + offset + e`, from `rank_aft`. It has all that a `Fit` has.

    The intercept is part of `e`. There is no likelihood, so `log_likelihood` is NaN. `vcov` is a
    quick large-sample estimate; `bootstrap` gives errors that rest on less.

    Attributes:
        weighting: "gehan" or "logrank".
        objective: The sum over events i and rows j of `w_i w_j max(e_j - e_i, 0)`.
    """

    weighting: str
    objective: float
    _null_statistic: float
    _errors: np.ndarray  # (T,) the residuals at which their Kaplan-Meier curve falls
    _survival: np.ndarray  # (T,) and to what

    def rank_test(self, coef: Any = 0.0) -> HypothesisTest:
        """The weighted log-rank test that the coefficients equal `coef`: `U' inverse(V) U`.

        Args:
            coef: A value for each term, or a mapping by name in which the default is 0.
        """
        null = by_term("coef", coef, list(self.coef.index))[self._estimated]
        statistic = self._null_statistic
        if null.any():
            frame = self._training_frame("A test of other values than 0")
            with precision():
                data = self._data(frame, frame.row_weights)
                statistic = quadratic_form(
                    *score_and_variance(frame, data, null, self.weighting, self.robust)
                )
        return chi_square_test(f"Rank test, {_NAMES[self.weighting]} weights", statistic, len(null))

    def predict_median(self, new: Any) -> pd.Series:
        """When each row's curve falls to a half; NaN if it never does."""
        rows, errors = self._encode(new), np.append(self._errors, np.nan)
        # As for any Kaplan-Meier curve, a flat at exactly a half gives its midpoint.
        reached, passed = errors[np.searchsorted(-self._survival, [-0.5 - 1e-8, -0.5 + 1e-8])]
        median = np.exp(reached) if np.isnan(passed) else np.exp([reached, passed]).mean()
        return pd.Series(median * np.exp(self._relative(rows)), rows.index, name="median")

    def _hazards(self, new: Any) -> Hazards:
        """From the residuals' Kaplan-Meier curve, which stays level after the last event."""
        rows = self._encode(new)
        with np.errstate(divide="ignore"):
            location, cumulative = self._relative(rows), -np.log(np.append(1, self._survival))

        def at(chosen: Any, times: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore"):
                error = np.log(times.clip(0)) - location[chosen, None]
            passed = np.searchsorted(self._errors, error + core.TIED, "right")
            return np.where(np.isnan(error), np.nan, cumulative[passed])

        return Hazards(at, rows.index)

    def _data(self, frame: ModelFrame, weights: np.ndarray) -> core.RankData:
        kept = self._estimated
        return rank_data(
            frame, centred_rows(frame.x[:, kept], self._centre[kept], row_count(frame)), weights
        )

    def _refitter(self, frame: ModelFrame, method: str) -> RankRefitter:
        return RankRefitter(self._data(frame, frame.case_weights), self.weighting)

    def _predictor(self, rows: NewRows, times: np.ndarray) -> RankSurvival:
        frame = self._training_frame("A bootstrap")
        return RankSurvival(
            self._data(frame, frame.case_weights), *self._new_rows(rows), times.clip(0)
        )

    @property
    def _title(self) -> str:
        return f"Accelerated failure time model by ranks, {_NAMES[self.weighting]} weights"

    def _findings(self) -> list[str | pd.DataFrame]:
        return [self.rank_test().table]
