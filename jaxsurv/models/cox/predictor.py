"""The half of a Cox fit that predicts."""

import dataclasses
import functools
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxsurv.core.cox.baseline import BASELINES, default_baseline
from jaxsurv.errors import check_choice
from jaxsurv.frames import ModelFrame, NewRows
from jaxsurv.frames.padded import padding_of
from jaxsurv.frames.paths import read_paths
from jaxsurv.models.cox import prediction
from jaxsurv.models.cox.baseline import BaselineTable
from jaxsurv.models.cox.data import reference_row
from jaxsurv.models.cox.refitters import CoxRisk, CoxSurvival
from jaxsurv.models.cox.training import TrainingRows
from jaxsurv.results.arguments import as_probabilities, as_times
from jaxsurv.results.bootstrap import Bootstrap
from jaxsurv.results.hazards import Hazards
from jaxsurv.results.tables import (
    curve_table,
    in_blocks,
    long_index,
    survival,
    survival_series,
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxPredictor(prediction.ReferenceFit):
    """Predictions of a `CoxFit`. What they need is computed on first use, or on saving.

    `new` is a data frame, a mapping of columns or one row as a Series. A row with a missing value
    gets NaN. `baseline` is "breslow", "efron" or "kalbfleisch-prentice"; the default is "efron"
    under Efron ties and "breslow" otherwise. As in R, risks are hazard ratios to a reference row
    that has the training means, but 0 for an indicator.
    """

    ties: str
    _bounds: np.ndarray | None = None  # (2, p) lower and upper
    _saved_reference: np.ndarray | None = None
    _saved_baselines: dict[str, Any] | None = None

    _BASELINES: ClassVar[tuple[str, ...]] = BASELINES
    _IS_PROPORTIONAL: ClassVar[bool] = True  # whether each predicted hazard is a multiple of one

    def baseline_hazard(
        self, *, baseline: str | None = None, centered: bool = True
    ) -> pd.DataFrame:
        """The baseline at each event time, indexed by `time` or by `stratum` and `time`.

        Args:
            baseline: The estimator.
            centered: Whether it is for the reference row of `predict_risk`, as in R, or for
                covariates and an offset of 0.

        Returns:
            The columns `hazard` (the step at that time), `cumulative_hazard` and `survival`.
        """
        table = self._baseline(baseline)
        log_cumulative = table.log_cumulative if centered else self._uncentred(table)
        before = np.where(np.diff(table.stratum, prepend=-1), -np.inf, np.roll(log_cumulative, 1))
        with np.errstate(over="ignore", invalid="ignore"):
            cumulative = np.exp(log_cumulative)
            columns = {"hazard": cumulative - np.exp(before), "cumulative_hazard": cumulative}
        index = table.index(self._design.strata_labels)
        return pd.DataFrame(columns | {"survival": survival(log_cumulative)}, index)

    def predict_survival(
        self,
        new: Any,
        times: Any,
        *,
        baseline: str | None = None,
        given: Any = None,
        id: str | None = None,
    ) -> pd.DataFrame:
        """As `Fit.predict_survival`, by that estimator of the baseline.

        It is `exp(-exp(log H0(t) + log risk))`, and stays level after the last event.

        Example:
            >>> import jaxsurv as js
            >>> fit = js.coxph("Surv(time, status == 2) ~ age + sex", js.datasets.lung())
            >>> fit.predict_survival({"age": 60, "sex": [1, 2]}, 365)[365].round(3).tolist()
            [0.355, 0.538]
        """
        hazards = self._hazards(new, baseline).asked(new, self._design, given, id)
        return hazards.survival(as_times(times))

    def survival_curves(
        self,
        new: Any,
        times: Any,
        *,
        level: float = 0.95,
        interval: str = "log-log",
        baseline: str | None = None,
        given: Any = None,
        id: str | None = None,
    ) -> pd.DataFrame:
        """`survival` with its `se` and its `lower` and `upper` limits, indexed by row and time.

        The errors cover the baseline and the coefficients. `interval` is the scale on which the
        limits are symmetric: "log-log", "log", "linear" or "arcsine". `given` and `id` are as in
        `predict_survival`.

        References:
            Tsiatis (1981), Annals of Statistics 9, 93-108.
        """
        times = as_times(times)
        if given is not None or id is not None or not self._IS_PROPORTIONAL:
            hazards = self._hazards(new, baseline, errors=True).asked(new, self._design, given, id)
            return hazards.curves(times, level, interval)
        table, rows = self._baseline(baseline), self._relative(new)
        table, rows, vcov = prediction.for_variances(self, table, rows)

        def block(chosen: slice) -> dict[str, np.ndarray]:
            return prediction.curves(table, rows.take(chosen), times, vcov, level, interval)

        return curve_table(in_blocks(block, len(rows.x), len(times)), rows.index, times)

    def predict_median(self, new: Any, *, baseline: str | None = None) -> pd.Series:
        """When each row's curve falls to a half; NaN if it never does."""
        if not self._IS_PROPORTIONAL:
            median = self.predict_quantile(new, baseline=baseline)["estimate"].to_numpy()
            return pd.Series(median, self._encode(new).index, name="median")
        rows = self._relative(new)
        median = prediction.quantile(self._baseline(baseline), rows, 0.5)
        return pd.Series(median, rows.index, name="median")

    def predict_quantile(
        self,
        new: Any,
        p: Any = 0.5,
        *,
        level: float = 0.95,
        interval: str = "log-log",
        baseline: str | None = None,
    ) -> pd.DataFrame:
        """The time by which a share `p` fail: `estimate`, `lower` and `upper`, by row and `p`.

        The limits are where those of `survival_curves` fall to `1 - p`, which takes a look at
        every event time for every row. Each value is NaN if its curve never gets there.
        """
        table, rows, shares = self._baseline(baseline), self._relative(new), as_probabilities(p)
        if self._IS_PROPORTIONAL:
            table, rows, vcov = prediction.for_variances(self, table, rows)
            found = prediction.quantile_limits(table, rows, shares, vcov, level, interval)
            estimate = np.transpose([prediction.quantile(table, rows, share) for share in shares])
            found = {"estimate": estimate, **found}
        else:
            hazards = self._hazards(new, baseline, errors=True).asked(new, self._design, None, None)
            found = hazards.crossings(np.unique(table.time), shares, level, interval)
        columns = {name: values.ravel() for name, values in found.items()}
        return pd.DataFrame(columns, long_index(rows.index, shares, "p"))

    def bootstrap_survival(
        self,
        new: Any,
        times: Any,
        replicates: int = 1000,
        *,
        seed: int = 0,
        baseline: str | None = None,
        given: Any = None,
        **options: Any,
    ) -> Bootstrap:
        """As `Fit.bootstrap_survival`. Each replicate has its own baseline, by that estimator."""
        self._training_frame("A bootstrap")
        estimate = survival_series(
            self.predict_survival(new, times, baseline=baseline, given=given)
        )
        predict = functools.partial(self._predictor, baseline=baseline)
        job = estimate, self._encode(new), as_times(times), predict, replicates
        return self._bootstrap_rows(*job, seed=seed, given=given, **options)

    def bootstrap_risk(
        self, new: Any, replicates: int = 1000, *, seed: int = 0, **options: Any
    ) -> Bootstrap:
        """Bootstraps `predict_risk`, at a fixed reference row. See `bootstrap_survival`."""

        def predict(rows: NewRows, _: np.ndarray) -> CoxRisk:
            return CoxRisk.of(rows, self._reference, self.coef.to_numpy())

        job = (
            self.predict_risk(new),
            self._encode(new, strata=False),
            np.empty(0),
            predict,
            replicates,
        )
        return self._bootstrap_rows(*job, seed=seed, **options)

    def plot_survival(
        self,
        new: Any,
        *,
        times: Any = None,
        level: float = 0.95,
        interval: str = "log-log",
        baseline: str | None = None,
        given: Any = None,
        id: str | None = None,
        **options: Any,
    ) -> Any:
        """Draws the rows' curves; see `jaxsurv.plot.predicted_survival`."""
        from jaxsurv.plot._curves import MOST_STEPS, draw_predictions

        table, rows = self._baseline(baseline), self._encode(new)
        grid = np.unique(np.append(0, table.time) if times is None else as_times(times))
        if times is None and len(grid) > MOST_STEPS:
            grid = np.linspace(0, grid[-1], MOST_STEPS)
        index = rows.index if id is None else read_paths(new, self._design, id).subjects
        ends = np.full(len(index), np.inf)
        if times is None and id is None:
            last = table.latest(np.array([np.inf]), rows.strata)[:, 0]
            ends[:] = np.where(last < 0, np.inf, table.time[last])
        curves = self.survival_curves(
            new, grid, level=level, interval=interval, baseline=baseline, given=given, id=id
        )
        return draw_predictions(curves, index, grid, ends, **options)

    def _hazards(self, new: Any, baseline: str | None = None, errors: bool = False) -> Hazards:
        parts = self._baseline(baseline), self._relative(new)
        return prediction.hazards(*(prediction.for_variances(self, *parts) if errors else parts))

    def _uncentred(self, table: BaselineTable) -> np.ndarray:
        """Its `log_cumulative` for covariates and an offset of 0."""
        return table.log_cumulative - np.append(self.coef.fillna(0), 1) @ self._reference

    def _predictor(self, rows: NewRows, times: np.ndarray, baseline: str | None = None) -> Any:
        frame, method = self._training_frame("A bootstrap"), baseline or default_baseline(self.ties)
        return CoxSurvival.of(rows, times, frame, self.coef.to_numpy(), method, self._dtype)

    def _rows_at(self, frame: ModelFrame, coef: np.ndarray) -> TrainingRows:
        return TrainingRows(frame, coef, self.ties, self._dtype)

    def _rows(self, purpose: str) -> TrainingRows:
        """The training rows. Small ones are kept, with all that was computed from them."""
        frame = self._training_frame(purpose)
        if (rows := vars(self).get("_kept_rows")) is None:
            rows = self._rows_at(frame, self.coef.to_numpy())
            if padding_of(frame, rows.columns).shared:
                vars(self)["_kept_rows"] = rows
        return rows

    @functools.cached_property
    def _reference(self) -> np.ndarray:  # type: ignore[override]
        saved = self._saved_reference
        return reference_row(self._training_frame("Prediction")) if saved is None else saved

    @functools.cached_property
    def _baselines(self) -> dict[str, BaselineTable]:
        return dict(self._saved_baselines or {})

    def _baseline(self, method: str | None) -> BaselineTable:
        method = default_baseline(self.ties) if method is None else method
        check_choice("baseline", method, self._BASELINES)
        if method not in self._baselines:
            self._baselines[method] = self._rows("Prediction").baseline(method)
        return self._baselines[method]
