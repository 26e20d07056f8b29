"""What the analyses ask of a model, beyond a `Fit`'s own contract."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from jaxsurv.analyses.resampling import Prediction
from jaxsurv.analyses.scoring import Recalibration
from jaxsurv.frames import Design, ModelFrame, NewRows, model_frame
from jaxsurv.results.contract import Replicator, Statistic


class Subject:
    """The defaults suit a model of the hazard, with a `Fit`'s members of the same names."""

    formula: str
    n_clusters: int | None
    _design: Design
    _dtype: str
    _estimated: Any
    _encode: Any
    _log_risk: Any
    _predictor: Any
    _training_frame: Any
    predict_survival: Any

    _RISK_SIGN: ClassVar[int] = 1  # -1 if a larger linear predictor means a longer life

    @property
    def _details(self) -> tuple[str, ...]:
        """What a report must add to the formula, to say which model this is."""
        return ()

    @property
    def _confounders(self) -> list[str]:
        """The columns that a prediction reads beside those of the formula."""
        return []

    @property
    def _has_unit_slope(self) -> bool:
        """Whether `_recalibration` gives a fit's own rows a slope of exactly 1."""
        return False

    @property
    def _refitted_parameters(self) -> np.ndarray:
        """The estimate, in the form that the refitter gives."""
        raise NotImplementedError

    def _resampler(
        self, statistic: Statistic, rows: NewRows, method: str | None
    ) -> tuple[str, Replicator]:
        """The method meant, and how it replicates a prediction for `rows`."""
        raise NotImplementedError

    def _recalibration(self, frame: ModelFrame, dtype: str) -> Recalibration:
        return Recalibration()

    def _read_outcomes(self, data: Any, **options: Any) -> ModelFrame:
        """The left side of the formula in other data. The options are those of `model_frame`."""
        tolerance = self._design.time_tolerance
        return model_frame(
            self.formula, data, outcomes_only=True, time_tolerance=tolerance, **options
        )

    def _scored(self, frame: ModelFrame) -> ModelFrame:
        """The frame with the entries, and the strata, within which risks are compared."""
        return frame if self._design.has_baseline else dataclasses.replace(frame, strata=None)

    def _quadrature(self, tau: float) -> tuple[np.ndarray, np.ndarray]:
        """Times and weights whose sum gives the area under a predicted curve, up to `tau`."""
        if self._RISK_SIGN > 0 and self._design.has_baseline:
            frame = self._training_frame("A restricted mean")
            return steps_up_to(frame.time[frame.event], tau)
        # Squaring crowds the nodes towards 0, where a curve can be steep.
        nodes, weights = np.polynomial.legendre.leggauss(128)
        return tau * ((nodes + 1) / 2) ** 2, tau * weights * (nodes + 1) / 2

    def _prediction(self, statistic: Statistic, rows: NewRows, times: Any) -> Prediction:
        return Prediction(
            statistic,
            self._refitted_parameters,
            lambda method: self._resampler(statistic, rows, method),
            self._training_frame("This analysis"),
            self._dtype,
            (rows.x, rows.offset, rows.strata, None if times is None else np.asarray(times)),
        )


def steps_up_to(event_times: np.ndarray, tau: float) -> tuple[np.ndarray, np.ndarray]:
    """The quadrature of a curve that steps only at those times."""
    times = np.unique(np.append(0, event_times[event_times < tau]))
    return times, np.diff(times, append=tau)
