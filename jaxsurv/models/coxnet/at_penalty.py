"""An elastic-net path at one penalty, as the analyses and the bootstrap see it."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.analyses.methods import Analyses
from jaxsurv.analyses.scoring import HazardSlope
from jaxsurv.core.cox.baseline import default_baseline
from jaxsurv.core.coxnet.path import first_workspace
from jaxsurv.errors import check_choice
from jaxsurv.frames import ModelFrame, NewRows
from jaxsurv.frames.padded import row_count
from jaxsurv.models.cox.refitters import CoxSurvival
from jaxsurv.models.coxnet.penalties import ladder
from jaxsurv.models.coxnet.refitter import CoxnetRefitter, TunedRefitter
from jaxsurv.models.coxnet.setup import set_up
from jaxsurv.results.contract import Replicator, Statistic
from jaxsurv.runner.padding import padded


class AtPenalty(Analyses):
    """With `tuning`, the folds (F, n) and the rule by which each replicate chooses its own."""

    def __init__(self, path: Any, penalty: float | None, tuning: tuple | None = None) -> None:
        self._path, self._tuning, self._coef = path, tuning, path.coef_at(penalty).to_numpy()
        self._penalty = path.penalties[-1] if penalty is None else penalty
        self.formula, self._design, self._dtype = path.formula, path._design, path._settings.dtype
        self._encode, self._training_frame = path._design.encode, path._training_frame
        self._estimated, self.n_clusters = np.ones(len(self._coef), bool), path.n_clusters

    @property
    def _details(self) -> tuple[str, ...]:
        return (f"Elastic net at the penalty {self._penalty:.4g}",)

    def predict_survival(self, new: Any, times: Any) -> pd.DataFrame:
        return self._path.predict_survival(new, times, self._penalty)

    def _log_risk(self, rows: NewRows) -> np.ndarray:
        return self._path._log_hazard(rows, self._coef)

    def _predictor(self, rows: NewRows, times: np.ndarray) -> CoxSurvival:
        frame = self._training_frame("A bootstrap")
        baseline = default_baseline(self._path._settings.ties)
        return CoxSurvival.of(rows, times, frame, self._coef, baseline, self._dtype)

    @property
    def _refitted_parameters(self) -> np.ndarray:
        return self._coef

    def _recalibration(self, frame: ModelFrame, dtype: str) -> HazardSlope:
        return HazardSlope.of(frame, self._path._settings.ties, dtype)

    def _resampler(
        self, statistic: Statistic, rows: NewRows, method: str | None
    ) -> tuple[str, Replicator]:
        check_choice("method", method, (None, "nonparametric"))
        path, frame = self._path, self._training_frame("A bootstrap")
        if not np.isclose(path.penalties, self._penalty, rtol=1e-3, atol=0).any():
            raise ValueError(
                f"The path is only interpolated at the penalty {self._penalty:g}, where replicates"
                " would be exact. Choose one of its penalties, or fit a path that has this one."
            )
        ends = np.array([self._penalty], float) if self._tuning is None else path.penalties
        schedule = path._settings.schedule(ladder(ends, path._largest)[0])
        problem, weights, _, ties = set_up(frame, path._settings, resampled=True)
        workspace = dataclasses.replace(first_workspace(problem, ties), capacity=path._capacity)
        ends = ends.astype(self._dtype)
        fields: Any = problem, schedule, workspace, weights, ties, schedule.tolerance, ends
        if self._tuning is None:
            return "nonparametric", Replicator(CoxnetRefitter(*fields), statistic)
        held, rule = padded(self._tuning[0].T, row_count(frame), "bool").T, self._tuning[1]
        return "nonparametric", Replicator(TunedRefitter(*(*fields, held, rule)), statistic)
