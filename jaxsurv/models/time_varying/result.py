"""A fitted Cox model with `tt()` terms."""

import dataclasses
from typing import Any, ClassVar, NoReturn

import numpy as np

from jaxsurv.frames import ModelFrame, NewRows
from jaxsurv.models.cox.result import CoxFit
from jaxsurv.models.time_varying.likelihood import (
    TimeVaryingLikelihood,
    TimeVaryingRows,
    TimeVaryingSurvival,
    clock_of,
)
from jaxsurv.results.arguments import as_horizon
from jaxsurv.results.hazards import Hazards


def _refuse(what: str, instead: str) -> NoReturn:
    raise ValueError(f"With tt(), a row's risk changes with time, so {what}. {instead}")


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TimeVaryingCoxFit(CoxFit):
    """A Cox model in which some effects change with time, from `coxph` with `tt(x, g)`.

    `effect(x).plot()` draws a hazard ratio over time. The model has no single risk for a row, and
    so no concordance, calibration slope or test of proportional hazards.
    """

    _NAME: ClassVar[str] = "Cox model with effects that change in time"
    _LIKELIHOOD: ClassVar[type[TimeVaryingLikelihood]] = TimeVaryingLikelihood
    _BASELINES: ClassVar[tuple[str, ...]] = ("breslow", "efron")
    _HAS_CONCORDANCE: ClassVar[bool] = False
    _IS_PROPORTIONAL: ClassVar[bool] = False

    def predict_risk(
        self, new: Any, *, time: Any = None, log: bool = False, level: float | None = None
    ) -> Any:
        """As `Fit.predict_risk`, at one `time`, which must be given."""
        if time is None:
            _refuse("there is no one risk to predict", "Use predict_risk(new, time=).")
        rows, at = self._encode(new, strata=False), as_horizon(time, -np.inf, "time")
        x = self._origin + (rows.x - self._origin) * self._factors(np.array([at]))
        return self._risks(rows._replace(x=x), log, level)

    @property
    def concordance(self) -> NoReturn:
        """Not defined."""
        self._refuse_ranking()

    @property
    def concordance_se(self) -> NoReturn:
        """Not defined."""
        self._refuse_ranking()

    def test_proportional_hazards(self, *_: Any, **__: Any) -> NoReturn:
        """Not defined."""
        _refuse("the hazards are not proportional", "test_terms() tests each tt() term.")

    def plot_residuals(self, kind: str = "scaled-schoenfeld", **options: Any) -> Any:
        """As `CoxFit.plot_residuals`. Martingale and deviance residuals need `terms`."""
        if kind in ("martingale", "deviance") and options.get("terms") is None:
            _refuse("there is no linear predictor to draw against", "Name the terms= to use.")
        return super().plot_residuals(kind, **options)

    def validate(self, *_: Any, **__: Any) -> NoReturn:
        """Not defined."""
        self._refuse_ranking()

    evaluate = validate

    def _refuse_ranking(self) -> NoReturn:
        _refuse(
            "no one ranking of the rows can be scored",
            "Use calibration(horizon), or pass predict_survival to the functions of metrics.",
        )

    @property
    def _kind(self) -> type:
        return CoxFit

    def _factors(self, times: np.ndarray) -> np.ndarray:
        assert self._design.time_terms is not None
        return self._design.time_terms.factors(times)

    def _hazards(self, new: Any, baseline: str | None = None, errors: bool = False) -> Hazards:
        table: Any = self._baseline(baseline)
        coef, factors = self.coef.dropna().to_numpy(), self._factors(table.time)[:, self._estimated]
        return table.hazards(
            self._relative(new), coef, factors, self._covariance() if errors else None
        )

    def _uncentred(self, table: Any) -> np.ndarray:
        shift = self._factors(table.time) @ (self._origin * self.coef.fillna(0).to_numpy())
        log_step = table.log_step - shift - self._reference[-1]
        return dataclasses.replace(table, log_step=log_step).log_cumulative

    def _rows_at(self, frame: ModelFrame, coef: np.ndarray) -> TimeVaryingRows:
        return TimeVaryingRows(frame, coef, self.ties, self._dtype)

    def _predictor(
        self, rows: NewRows, times: np.ndarray, baseline: str | None = None
    ) -> TimeVaryingSurvival:
        cox, frame = super()._predictor(rows, times, baseline), self._training_frame("A bootstrap")
        return TimeVaryingSurvival(cox, clock_of(frame, self._estimated, cox.data))
