"""The half of a Cox fit that predicts."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.core.cox.baseline import BASELINES, default_baseline
from jaxsurv.errors import check_choice
from jaxsurv.frames import NewRows
from jaxsurv.models.base import Fit
from jaxsurv.models.bootstrap import Bootstrap, run_bootstrap
from jaxsurv.models.cox import prediction, resampling
from jaxsurv.models.cox.baseline import BaselineTable
from jaxsurv.models.cox.estimated import (
    Estimated,
    baseline_table,
    estimated,
    reference_row,
    without_aliased,
)
from jaxsurv.models.queries import as_probabilities, as_times
from jaxsurv.models.survival_tables import by_time, curve_table, long_index, survival


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxPredictor(Fit):
    """Predictions of a `CoxFit`. What they need is computed on first use, or on saving.

    `new` is a data frame, a mapping of columns or one row as a Series. A row with a missing value
    gets NaN. `baseline` is "breslow", "efron" or "kalbfleisch-prentice"; the default is "efron"
    under Efron ties and "breslow" otherwise.
    """

    ties: str
    _bounds: np.ndarray | None = None  # (2, p) lower and upper
    _saved_reference: np.ndarray | None = None
    _saved_baselines: dict[str, BaselineTable] | None = None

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
        table, shift = self._baseline(baseline), 0.0
        if not centered:
            shift = np.append(self.coef.fillna(0), 1) @ self._reference
        log_cumulative = table.log_cumulative - shift
        before = np.where(np.diff(table.stratum, prepend=-1), -np.inf, np.roll(log_cumulative, 1))
        with np.errstate(over="ignore", invalid="ignore"):
            cumulative = np.exp(log_cumulative)
            columns = {"hazard": cumulative - np.exp(before), "cumulative_hazard": cumulative}
        index = table.index(self._design.strata_labels)
        return pd.DataFrame(columns | {"survival": survival(log_cumulative)}, index)

    def predict_risk(self, new: Any, *, log: bool = False) -> pd.Series:
        """Each row's hazard ratio to the reference row, or with `log` the linear predictor.

        As in R, the reference row has the training means, but 0 for an indicator.
        """
        return self._profiles(new, strata=False).risk(log)

    def predict_survival(
        self, new: Any, times: Any, *, baseline: str | None = None
    ) -> pd.DataFrame:
        """The chance of surviving past each time, as rows by times.

        It is `exp(-exp(log H0(t) + log risk))`, and stays level after the last event.

        Example:
            >>> import jaxsurv as js
            >>> fit = js.coxph("Surv(time, status == 2) ~ age + sex", js.datasets.lung())
            >>> fit.predict_survival({"age": 60, "sex": [1, 2]}, 365)[365].round(3).tolist()
            [0.355, 0.538]
        """
        table, rows, times = self._baseline(baseline), self._profiles(new), as_times(times)
        values = survival(prediction.log_cumulative_hazard(table, rows, times))
        return by_time(values, rows.index, times)

    def survival_curves(
        self,
        new: Any,
        times: Any,
        *,
        level: float = 0.95,
        interval: str = "log-log",
        baseline: str | None = None,
    ) -> pd.DataFrame:
        """`survival` with its `se` and its `lower` and `upper` limits, indexed by row and time.

        The errors cover the baseline and the coefficients. `interval` is the scale on which the
        limits are symmetric: "log-log", "log", "linear" or "arcsine".

        References:
            Tsiatis (1981), Annals of Statistics 9, 93-108.
        """
        table, rows, times = self._baseline(baseline), self._profiles(new), as_times(times)
        vcov = without_aliased(self.vcov, self.coef)
        columns = prediction.curves(table, rows, times, vcov, level, interval)
        return curve_table(columns, rows.index, times)

    def predict_median(self, new: Any, *, baseline: str | None = None) -> pd.Series:
        """When each row's curve falls to a half; NaN if it never does."""
        rows = self._profiles(new)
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
        table, rows, shares = self._baseline(baseline), self._profiles(new), as_probabilities(p)
        vcov = without_aliased(self.vcov, self.coef)
        limits = prediction.quantile_limits(table, rows, shares, vcov, level, interval)
        estimate = np.transpose([prediction.quantile(table, rows, share) for share in shares])
        columns = {
            name: values.ravel() for name, values in {"estimate": estimate, **limits}.items()
        }
        return pd.DataFrame(columns, long_index(rows.index, shares, "p"))

    def bootstrap_survival(
        self,
        new: Any,
        times: Any,
        replicates: int = 1000,
        *,
        seed: int = 0,
        baseline: str | None = None,
        **options: Any,
    ) -> Bootstrap:
        """Bootstraps `predict_survival`, by row and time. Each replicate has its own baseline.

        A seed draws the same rows as in `bootstrap`, whose `strata`, `chunk_size`, `progress` and
        `checkpoint` are the `options`.
        """
        training = self._estimated("A bootstrap")
        table, rows, times = self._baseline(baseline), self._profiles(new), as_times(times)
        values = survival(prediction.log_cumulative_hazard(table, rows, times))
        replicator = resampling.resampled_survival(
            resampling.resampled_rows(self, training.frame),
            pd.Series(values.ravel(), long_index(rows.index, times), name="survival"),
            rows,
            table.latest(times, rows.strata),
            training,
            baseline or default_baseline(self.ties),
        )
        return run_bootstrap(
            replicator, training.frame, replicates, seed=seed, method="nonparametric", **options
        )

    def bootstrap_risk(
        self, new: Any, replicates: int = 1000, *, seed: int = 0, **options: Any
    ) -> Bootstrap:
        """Bootstraps `predict_risk`, at a fixed reference row. See `bootstrap_survival`."""
        frame = self._training_frame("A bootstrap")
        replicator = resampling.resampled_risk(
            resampling.resampled_rows(self, frame),
            self.predict_risk(new),
            self._profiles(new, strata=False),
        )
        return run_bootstrap(
            replicator, frame, replicates, seed=seed, method="nonparametric", **options
        )

    def plot_survival(self, new: Any, **options: Any) -> Any:
        """Draws the rows' curves; see `jaxsurv.plot.predicted_survival`."""
        from jaxsurv import plot

        return plot.predicted_survival(self, new, **options)

    def _encode(self, new: Any, *, strata: bool = True) -> NewRows:
        """Every prediction reads its rows through this."""
        return self._design.encode(new, strata=strata)

    def _profiles(self, new: Any, *, strata: bool = True) -> prediction.Profiles:
        return prediction.profiles(self._encode(new, strata=strata), self._reference, self.coef)

    def _estimated(self, purpose: str) -> Estimated:
        if "_small_rows" in vars(self):
            return vars(self)["_small_rows"]
        frame = self._training_frame(purpose)
        rows = estimated(frame, self._reference, self.coef.to_numpy(), self.ties, self._dtype)
        if rows.shared:  # large data are not worth holding twice
            vars(self)["_small_rows"] = rows
        return rows

    @functools.cached_property
    def _reference(self) -> np.ndarray:
        saved = self._saved_reference
        return reference_row(self._training_frame("Prediction")) if saved is None else saved

    @functools.cached_property
    def _baselines(self) -> dict[str, BaselineTable]:
        return dict(self._saved_baselines or {})

    def _baseline(self, method: str | None) -> BaselineTable:
        method = default_baseline(self.ties) if method is None else method
        check_choice("baseline", method, BASELINES)
        if method not in self._baselines:
            self._baselines[method] = baseline_table(self._estimated("Prediction"), method)
        return self._baselines[method]
