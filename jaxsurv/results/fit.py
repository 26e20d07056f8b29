"""What every fitted regression model has, written once against what each supplies."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jaxsurv.core.numerics.linalg import quadratic_form
from jaxsurv.errors import check_choice, warn
from jaxsurv.frames import Design, ModelFrame, NewRows
from jaxsurv.frames.padded import row_count
from jaxsurv.frames.working import mixed
from jaxsurv.results.arguments import as_horizon, as_times
from jaxsurv.results.bootstrap import Bootstrap, run_bootstrap
from jaxsurv.results.contract import GivenTheFirst, Refitter, Replicator, Statistic
from jaxsurv.results.hazards import Hazards
from jaxsurv.results.levels import level_counts, level_table, ran_off
from jaxsurv.results.likelihood import Peak
from jaxsurv.results.mixing import Mixing, Unmixed
from jaxsurv.results.report import Report, Reported, sample_line
from jaxsurv.results.storage import Storable
from jaxsurv.results.tables import (
    risk_series,
    risk_table,
    survival_series,
    wald_table,
)
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Reported, Storable):
    """A fitted regression model. Print it for a report.

    Attributes:
        formula: As given.
        coef: The coefficients by term; NaN for a column that earlier ones determine.
        vcov: Their covariance matrix.
        log_likelihood: At `coef`.
        converged: Whether a finite maximum was found.
        iterations: The number of steps taken.
        n: The number of rows used, counting frequencies.
        n_events: The number of events among them.
        n_dropped: The number of rows left out for a missing value, zero weight or zero length.
        n_clusters: The number of subjects, or other units of `cluster()`; None without it.
        robust: Whether `vcov`, and so the errors, intervals and Wald tests, are the sandwich's.
        model_vcov: The inverse information, which is `vcov` unless that is robust. None for a
            model without a likelihood.
        ratio_name: What the exponential of a coefficient is.
    """

    formula: str
    coef: pd.Series
    vcov: pd.DataFrame
    log_likelihood: float
    converged: bool
    iterations: int
    n: int
    n_events: int
    n_dropped: int
    n_clusters: int | None = None
    robust: bool
    model_vcov: pd.DataFrame | None = None
    _dtype: str = "float64"
    _mixing: Mixing | None = None  # if the solver worked in other columns than the formula's
    _design: Design
    _frame: ModelFrame | None = None

    ratio_name: ClassVar[str] = "Hazard ratio"
    _HAS_BASELINE: ClassVar[bool] = False  # whether each stratum has one, in place of an intercept
    _BOOTSTRAP_METHODS: ClassVar[tuple[str, ...]] = ("nonparametric",)  # the first is the default

    @property
    def se(self) -> pd.Series:
        """The coefficients' standard errors."""
        variance = np.diagonal(self.vcov.to_numpy())[: len(self.coef)]
        with np.errstate(invalid="ignore"):
            return pd.Series(np.sqrt(variance), self.coef.index, name="se")

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Wald confidence limits for the coefficients, in the columns `lower` and `upper`."""
        return Fit.summary(self, level=level)[["lower", "upper"]]

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The coefficient table.

        Its columns are `coef`, `exp_coef`, `se`, `z`, `p_value`, the limits `lower` and `upper`
        of the coefficient, and the limits `exp_lower` and `exp_upper` of its exponential.
        """
        p = len(self.coef)
        return wald_table(self.coef.index, self.coef, self.vcov.to_numpy()[:p, :p], level)

    def predict_risk(self, new: Any, *, log: bool = False, level: float | None = None) -> Any:
        """Each row's risk relative to the model's reference row, or with `log` its logarithm.

        With a confidence `level`, the Series becomes a frame that has its `se`, `lower` and `upper`
        too. The limits are symmetric on the log scale.
        """
        return self._risks(self._encode(new, strata=False), log, level)

    def predict_survival(
        self, new: Any, times: Any, *, given: Any = None, id: str | None = None
    ) -> pd.DataFrame:
        """The chance of surviving past each time, as rows by times.

        Args:
            new: A data frame, a mapping of columns or one row as a Series.
            times: From the origin of follow-up, whatever is `given`.
            given: A time that has been survived: one for all, one for each row, or a column's
                name. The result is then `S(t) / S(given)`, and 1 up to that time.
            id: A column of `new`, whose start-stop rows are then the paths of subjects with
                changing covariates. Each gets one curve, from its first start to its last stop.
        """
        return self._hazards(new).asked(new, self._design, given, id).survival(as_times(times))

    def plot(self, **options: Any) -> Any:
        """Draws the coefficients with their intervals; see `jaxsurv.plot.forest`."""
        from jaxsurv import plot

        return plot.forest(self, **options)

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        seed: int = 0,
        method: str | None = None,
        strata: Any = None,
        chunk_size: int | None = None,
        progress: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Bootstrap:
        """Refits the model to resampled data, in batches on all cores, devices and hosts.

        Rows are resampled, or whole clusters if the formula has `cluster()`. Replicate b depends
        on `seed` and b alone.

        Args:
            replicates: How many to draw.
            seed: A whole number.
            method: One of the model's methods. The default resamples rows or clusters;
                "parametric" draws new times from the fitted model.
            strata: Resample within strata, keeping their sizes: True for the model's own, or a
                label for each row of the data.
            chunk_size: Replicates per device per call. By default it follows the device.
            progress: Whether to show a bar. By default, on long runs in a terminal or a notebook.
            checkpoint: A file in which to keep the finished replicates, and to resume from.
        """
        method = self._BOOTSTRAP_METHODS[0] if method is None else method
        check_choice("method", method, self._BOOTSTRAP_METHODS)
        frame = self._bootstrap_frame()
        with precision(self._dtype):
            replicator = self._replicator(frame, method)
        job = replicator, self._replicated, frame, self._dtype, replicates, method
        return run_bootstrap(
            *job,
            seed=seed,
            strata=strata,
            chunk_size=chunk_size,
            progress=progress,
            checkpoint=checkpoint,
        )

    def bootstrap_survival(
        self,
        new: Any,
        times: Any,
        replicates: int = 1000,
        *,
        seed: int = 0,
        given: Any = None,
        **options: Any,
    ) -> Bootstrap:
        """Bootstraps `predict_survival`, by row and time. Each replicate estimates all again.

        A seed draws the same rows as in `bootstrap`, whose other arguments are the `options`. The
        `method` cannot be "parametric", and `given` is one time for all rows.
        """
        self._training_frame("A bootstrap")
        estimate = survival_series(self.predict_survival(new, times, given=given))
        job = estimate, self._encode(new), as_times(times), self._predictor, replicates
        return self._bootstrap_rows(*job, seed=seed, given=given, **options)

    def _bootstrap_rows(
        self,
        estimate: pd.Series,
        rows: NewRows,
        times: np.ndarray,
        predict: Callable[[NewRows, np.ndarray], Statistic],
        replicates: int,
        /,
        method: str | None = None,
        given: Any = None,
        **options: Any,
    ) -> Bootstrap:
        """Bootstraps `estimate`, which `predict` gives for new rows and times."""
        method = self._resampling_method(method)
        frame, rows = self._bootstrap_frame(), rows.only_complete()
        if given is not None:
            given = as_horizon(given, -np.inf, "given")
            times = np.append(given, times.clip(given))
        with precision(self._dtype):
            replicator = self._replicator(frame, method, predict(rows, times), rows)
        if given is not None:
            replicator = replicator._replace(statistic=GivenTheFirst(replicator.statistic))
        new = rows.x, rows.offset, rows.strata, times
        return run_bootstrap(
            replicator, estimate, frame, self._dtype, replicates, method, new, **options
        )

    # What a model supplies.

    @property
    def _title(self) -> str:
        """The report's first line."""
        raise NotImplementedError

    def _refitter(self, frame: ModelFrame, method: str) -> Refitter:
        """How to refit the training rows, by one of `_BOOTSTRAP_METHODS`.

        With a `_mixing`, the frame has the working columns.
        """
        raise NotImplementedError

    def _predictor(self, rows: NewRows, times: np.ndarray) -> Statistic:
        """The survival of complete rows, as rows by times, from the refitter's parameters."""
        raise NotImplementedError

    # What a model may change.

    def _encode(self, new: Any, *, strata: bool = True) -> NewRows:
        """Every prediction reads its rows through this."""
        return self._design.encode(new, strata=strata)

    def _log_risk(self, rows: NewRows) -> np.ndarray:
        """By default, the linear predictor without any intercept."""
        slopes = slice(int(self._design.intercept), None)
        offset = 0 if rows.offset is None else rows.offset
        return rows.x[:, slopes] @ np.nan_to_num(self.coef.to_numpy()[slopes]) + offset

    @property
    def _origin(self) -> np.ndarray:
        """The columns of the row whose risk is 1."""
        return np.eye(1, len(self.coef))[0] * self._design.intercept

    def _hazards(self, new: Any) -> Hazards:
        """By default from `_predictor`, which needs the training rows and a compilation."""
        rows, frequency = self._encode(new), None
        if self._frame is not None:
            frequency = padded(self._frame.copies, row_count(self._frame), self._dtype)
        parameters = self._replicated.dropna().to_numpy()

        def at(chosen: Any, times: np.ndarray) -> np.ndarray:
            part = rows.take(chosen)
            values = np.full((len(part.x), len(times)), np.nan)
            with precision(self._dtype), np.errstate(divide="ignore"):
                survival = self._predictor(part.only_complete(), times)
                values[part.complete] = run(type(survival).compute, survival, parameters, frequency)
                return -np.log(values)

        return Hazards(at, rows.index)

    def _peak(self, frame: ModelFrame) -> Peak | None:
        """For likelihood ratios and profile limits; None if the model has no such likelihood.

        With a `_mixing`, the frame has the working columns.
        """
        return None

    def _replicator(
        self,
        frame: ModelFrame,
        method: str,
        statistic: Statistic | None = None,
        rows: NewRows | None = None,
    ) -> Replicator:
        """Every bootstrap goes through this. A `statistic` predicts for the new `rows`."""
        if self._mixing is not None:
            kept = self._parameters.notna().to_numpy()
            statistic = Unmixed(self._mixing.only(kept).matrix, statistic)
        return Replicator(self._refitter(self._working(frame), method), statistic)

    @property
    def _parameters(self) -> pd.Series:
        """The rows of `vcov`: the coefficients, then any other parameters."""
        return self.coef

    @property
    def _replicated(self) -> pd.Series:
        """What the refitter estimates: the `_parameters`, then any that have no row in `vcov`."""
        return self._parameters

    def _outcomes(self, frame: ModelFrame) -> Sequence[np.ndarray | None]:
        """The times and events on which each row's likelihood depends."""
        return frame.time, frame.event, frame.entry, frame.upper

    @property
    def _kind(self) -> type:
        """The class of the fits whose likelihoods can be compared with this one's."""
        return type(self)

    def _why_not_within(self, larger: Self) -> str | None:
        """Why this is no special case of `larger`, apart from their terms and strata."""
        return None

    def _coefficient_table(self) -> pd.DataFrame:
        """The report's, with the columns of `summary`."""
        return wald_table(self.vcov.index, self._parameters, self.vcov, 0.95)

    def _preamble(self) -> list[str | pd.DataFrame]:
        """The report's lines above the table of coefficients."""
        return []

    def _findings(self) -> list[str | pd.DataFrame]:
        """The report's lines below it."""
        return [f"Log likelihood {self.log_likelihood:.3f}"]

    # What all models share.

    @property
    def _estimated(self) -> np.ndarray:
        """Which coefficients have an estimate, since their columns are not aliased."""
        return ~np.isnan(self.coef.to_numpy())

    def _covariance(self, *, model: bool = False) -> np.ndarray:
        """Of those coefficients, from `vcov` or with `model` from `model_vcov`."""
        kept = np.flatnonzero(self._estimated)
        return np.asarray(self.model_vcov if model else self.vcov)[np.ix_(kept, kept)]

    def _levels(self) -> pd.DataFrame:
        return level_table(self._design)

    def _level_counts(self) -> pd.DataFrame:
        return level_counts(self._training_frame("counts=True"))

    def _is_finite(self) -> np.ndarray:
        """Which coefficients are neither aliased nor infinite."""
        vcov = self.vcov if self.model_vcov is None else self.model_vcov
        finite = np.isfinite(self.coef.to_numpy())
        return finite if self.converged else finite & ~ran_off(self.coef, vcov, self._frame)

    def _working(self, frame: ModelFrame) -> ModelFrame:
        """The training rows in the columns that the solver had."""
        p = len(self.coef)
        return frame if self._mixing is None else mixed(frame, self._mixing.matrix[:p, :p])

    def _standard_errors(self, combinations: np.ndarray) -> np.ndarray:
        """The standard errors of `combinations` (m, p) of the coefficients but any intercept."""
        x, vcov = combinations[:, self._estimated], self._covariance()
        if self._mixing is not None:
            kept = np.flatnonzero(self._estimated)
            x, vcov = x @ self._mixing.matrix[kept][:, kept], self._mixing.vcov[kept][:, kept]
        return np.sqrt(np.sum(x @ vcov * x, axis=1).clip(0))

    def _risks(self, rows: NewRows, log: bool, level: float | None) -> Any:
        log_risk = np.where(rows.complete, self._log_risk(rows), np.nan)
        if level is None:
            return risk_series(log_risk, rows.index, log)
        return risk_table(
            log_risk, self._standard_errors(rows.x - self._origin), rows.index, log, level
        )

    def _wald(self, combinations: np.ndarray, distance: np.ndarray) -> float:
        """The statistic for independent `combinations` (q, k) that lie `distance` from the null."""
        used: Any = combinations.any(axis=0)
        if self._mixing is not None and not used[: self._design.intercept].any():
            return self._mixing.wald(combinations, distance)
        matrix, vcov = combinations[:, used], self.vcov.to_numpy()[np.ix_(used, used)]
        return quadratic_form(distance, matrix @ vcov @ matrix.T)

    def _resampling_method(self, method: str | None) -> str:
        """The option `method`, where rows must be drawn."""
        methods = [name for name in self._BOOTSTRAP_METHODS if name != "parametric"]
        check_choice("method", methods[0] if method is None else method, methods)
        return method or methods[0]

    def _bootstrap_frame(self) -> ModelFrame:
        frame = self._training_frame("A bootstrap")
        if not self.converged:
            warn(
                "The fit did not converge, so the replicates do not vary about its estimate. The"
                " bias, and the basic, normal and BCa limits, are wrong."
            )
        return frame

    def _report(self) -> Report:
        parts: list[str | pd.DataFrame] = [self.formula]
        parts.append(sample_line(self.n, self.n_events, self.n_dropped, self.n_clusters))
        parts += [] if self.converged else ["The fit did not converge."]
        parts += self._preamble()
        if len(self.vcov):
            parts.append(self._coefficient_table().drop(columns=["lower", "upper"]))
            parts.append(
                f"The limits are 95% intervals for the {self.ratio_name.lower()}, exp_coef."
            )
        parts += self._findings()
        if self.robust and len(self.vcov):
            parts.append(
                "The errors and Wald tests are robust. Tests not so named assume independent rows."
            )
        return Report(self._title, parts)
