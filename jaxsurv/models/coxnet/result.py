"""A fitted elastic-net path."""

import dataclasses
import numbers
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxsurv.analyses.calibration import Calibration
from jaxsurv.analyses.evaluation import Evaluation
from jaxsurv.analyses.standardization import StandardizedCurves
from jaxsurv.analyses.validation import Validation, validate
from jaxsurv.core.cox.baseline import default_baseline, log_cumulative_baseline
from jaxsurv.errors import check_choice, warn
from jaxsurv.frames import Design, ModelFrame
from jaxsurv.frames.padded import risk_sets_of, row_count
from jaxsurv.models.cox.baseline import EventTimes, read
from jaxsurv.models.cox.data import relative
from jaxsurv.models.coxnet.at_penalty import AtPenalty
from jaxsurv.models.coxnet.folds import held_out
from jaxsurv.models.coxnet.penalties import ladder, neighbours
from jaxsurv.models.coxnet.setup import CoxnetSettings
from jaxsurv.models.coxnet.validation import CoxnetValidation, run_folds, summarise
from jaxsurv.results.arguments import as_times
from jaxsurv.results.bootstrap import Bootstrap
from jaxsurv.results.hazards import Hazards
from jaxsurv.results.report import Report, Reported, sample_line
from jaxsurv.results.storage import Storable
from jaxsurv.results.tables import risk_series, survival_series
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run

_REPORTED_PENALTIES = 12


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxnetPath(Reported, Storable):
    """Cox models along a path of elastic-net penalties, from `coxnet`. Print it for a report.

    Methods take any `penalty` within the path's range, by default its last. Between two fitted
    penalties they interpolate linearly, as glmnet does.

    Attributes:
        formula: As given.
        coef: Penalties by terms, in the columns' own units.
        deviance: At each penalty, twice the log likelihood's distance from a perfect fit's.
        null_deviance: The same with all coefficients at zero.
        converged: Whether the path reached its last penalty. The rows of `coef` always converged.
        n: The number of rows used, counting frequencies.
        n_events: The number of events among them.
        n_dropped: The number of rows left out for a missing value, zero weight or zero length.
        n_clusters: The number of subjects, or other units of `cluster()`; None without it.
    """

    formula: str
    coef: pd.DataFrame
    deviance: np.ndarray
    null_deviance: float
    converged: bool
    n: int
    n_events: int
    n_dropped: int
    n_clusters: int | None = None
    _settings: CoxnetSettings
    _largest: float  # the penalty at which the first column enters
    _capacity: int  # of the solver's last working set
    _scale: np.ndarray  # (p,) each column's spread
    _reference: np.ndarray  # (p + 1,) the covariates and offset whose risk is 1
    _times: EventTimes
    _saved_baselines: np.ndarray | None = None  # (K, T) log cumulative hazards
    _design: Design
    _frame: ModelFrame | None = None

    @property
    def penalties(self) -> np.ndarray:
        """The penalties that were fitted, from the largest down."""
        return self.coef.index.to_numpy(copy=True)

    @property
    def column_sd(self) -> pd.Series:
        """Each column's standard deviation, within any strata."""
        return pd.Series(self._scale, self.coef.columns, name="sd", copy=True)

    def summary(self) -> pd.DataFrame:
        """By penalty: the `nonzero` coefficients, the `deviance` and the share `explained`."""
        with np.errstate(invalid="ignore", divide="ignore"):
            explained = 1 - self.deviance / self.null_deviance
        nonzero = np.count_nonzero(self.coef.to_numpy(), axis=1)
        columns = {"nonzero": nonzero, "deviance": self.deviance, "explained": explained}
        return pd.DataFrame(columns, self.coef.index)

    def coef_at(self, penalty: float | None = None) -> pd.Series:
        """The coefficients at one penalty, by term."""
        positions, shares = self._neighbours(penalty)
        return pd.Series(shares @ self.coef.to_numpy()[positions], self.coef.columns, name="coef")

    def predict_risk(
        self, new: Any, penalty: float | None = None, *, log: bool = False
    ) -> pd.Series:
        """Each row's hazard ratio to the reference row, or with `log` the linear predictor.

        As for `coxph`, the reference row has the training means, but 0 for an indicator.
        """
        rows = self._design.encode(new, strata=False)
        log_hazard = self._log_hazard(rows, self.coef_at(penalty).to_numpy())
        return risk_series(np.where(rows.complete, log_hazard, np.nan), rows.index, log)

    def predict_survival(
        self,
        new: Any,
        times: Any,
        penalty: float | None = None,
        *,
        given: Any = None,
        id: str | None = None,
    ) -> pd.DataFrame:
        """The chance of surviving past each time, as rows by times.

        The baseline is Efron's under Efron ties, and Breslow's otherwise. `given` and `id` are as
        in `Fit.predict_survival`.
        """
        rows = self._design.encode(new)
        positions, shares = self._neighbours(penalty)
        baseline = shares @ self._baselines(positions)
        log_hazard = self._log_hazard(rows, self.coef_at(penalty).to_numpy())
        log_hazard = np.where(rows.complete, log_hazard, np.nan)[:, None]

        def at(chosen: Any, times: np.ndarray) -> np.ndarray:
            position = self._times.latest(times, rows.take(chosen).strata)
            return np.exp(read(baseline, position, -np.inf) + log_hazard[chosen])

        return Hazards(at, rows.index).asked(new, self._design, given, id).survival(as_times(times))

    def bootstrap_survival(
        self,
        new: Any,
        times: Any,
        replicates: int = 1000,
        *,
        penalty: float | None = None,
        seed: int = 0,
        method: str | None = None,
        **options: Any,
    ) -> Bootstrap:
        """Bootstraps `predict_survival`, as `Fit.bootstrap_survival` does.

        Each replicate standardises its own rows and is fitted at `penalty`, one of `penalties`.
        That is not chosen again, so the limits show the estimate's spread and not its bias.
        """
        self._training_frame("A bootstrap")
        model, times = self._at(penalty), as_times(times)
        estimate = survival_series(model.predict_survival(new, times))
        rows = self._design.encode(new).only_complete()
        with precision(self._settings.dtype):
            prediction = model._prediction(model._predictor(rows, times), rows, times)
        return prediction.replicate(estimate, replicates, method, seed=seed, **options)

    def validate(
        self,
        replicates: int = 1000,
        *,
        seed: int = 0,
        horizon: Any = None,
        folds: Any = 10,
        rule: str = "best",
        **options: Any,
    ) -> Validation:
        """As a `CoxFit`'s, at the penalty that cross-validation chooses anew in each replicate.

        Args:
            folds: As in `cross_validate`. A row keeps its fold in every replicate, so that its
                copies are held out together.
            rule: "best", or "one_se".
        """
        check_choice("rule", rule, ("best", "one_se"))
        held = held_out(self._training_frame("Validation"), folds, seed)
        fold = held.argmax(axis=0)
        penalty = getattr(self.cross_validate(fold, progress=False), f"{rule}_penalty")
        model = AtPenalty(self, penalty, (np.unique(fold)[:, None] == fold, rule))
        note = f"Penalty {penalty:.4g}, by {len(held)}-fold cross-validation in each replicate too"
        return validate(model, replicates, horizon, (note,), seed=seed, **options)

    def evaluate(
        self, data: Any, horizon: Any = None, *, penalty: float | None = None, **options: Any
    ) -> Evaluation:
        """As a `CoxFit`'s, at `penalty`."""
        return self._at(penalty).evaluate(data, horizon, **options)

    def calibration(
        self, horizon: Any, data: Any = None, *, penalty: float | None = None, **options: Any
    ) -> Calibration:
        """As a `CoxFit`'s, at `penalty`."""
        return self._at(penalty).calibration(horizon, data, **options)

    def standardized_survival(
        self,
        exposure: str,
        values: Any,
        times: Any,
        replicates: int = 1000,
        *,
        penalty: float | None = None,
        **options: Any,
    ) -> StandardizedCurves:
        """As a `CoxFit`'s, at `penalty`, which every replicate keeps."""
        return self._at(penalty).standardized_survival(
            exposure, values, times, replicates, **options
        )

    def cross_validate(
        self,
        folds: Any = 10,
        seed: int = 0,
        *,
        chunk_size: int | None = None,
        progress: bool | None = None,
    ) -> CoxnetValidation:
        """Refits the path without each fold, in batches on all cores and devices.

        A fold's deviance is that of all rows less that of the training rows, both at the
        training rows' coefficients, so it is defined however few rows the fold has.

        Args:
            folds: How many to draw, or a fold label for each row of the data. Drawn folds share
                the events evenly, and keep the rows of a `cluster()` together.
            seed: A whole number, for drawn folds.
            chunk_size: Folds per device per call. By default it follows the device.
            progress: Whether to show a bar. By default, on long runs in a terminal or a notebook.

        References:
            Verweij and van Houwelingen (1993), Statistics in Medicine 12, 2305-2314.
        """
        frame = self._training_frame("Cross-validation")
        held = held_out(frame, folds, seed)
        rungs, positions = ladder(self.penalties, self._largest)
        options = {"chunk_size": chunk_size, "progress": progress}
        result = run_folds(frame, self._settings, rungs, held, self._capacity, options)
        reached = positions[positions < result.solved.min()]
        if len(reached) < len(positions):
            cause = (
                f"without one of the folds, the path ends before penalty"
                f" {rungs[positions[len(reached)]]:.4g}, with an almost perfect fit or unconverged."
            )
            if not len(reached):
                raise ValueError(f"Nothing can be cross-validated: {cause} Try larger penalties.")
            warn(f"Only the first {len(reached)} penalties were cross-validated: {cause}")
        events = held @ (frame.event * frame.case_weights)
        nonzero = self.summary()["nonzero"].iloc[: len(reached)]
        return summarise(np.asarray(result.deviance, float)[:, reached], events, nonzero)

    def plot(self, **options: Any) -> Any:
        """Draws the coefficients against the penalty; see `jaxsurv.plot.coefficient_path`."""
        from jaxsurv import plot

        return plot.coefficient_path(self, **options)

    def _at(self, penalty: float | None) -> AtPenalty:
        return AtPenalty(self, penalty)

    def _for_storage(self) -> Self:
        return dataclasses.replace(
            self, _saved_baselines=self._baselines(np.arange(len(self.coef)))
        )

    def _neighbours(self, penalty: float | None) -> tuple[np.ndarray, np.ndarray]:
        penalties = self.penalties
        if penalty is None:
            penalty = penalties[-1]
        if not isinstance(penalty, numbers.Real) or np.isnan(float(penalty)):
            raise ValueError(f"penalty must be one number; got {penalty!r}.")
        if self._settings.l1_ratio >= 1e-3 and penalties[0] >= self._largest:
            penalty = min(float(penalty), penalties[0])  # nothing changes above the first
        return neighbours(penalties, float(penalty))

    def _log_hazard(self, rows: Any, coef: np.ndarray) -> np.ndarray:
        used = np.flatnonzero(coef)
        return relative(rows.x[:, used], rows.offset, self._reference[[*used, -1]], coef[used])[2]

    def _baselines(self, positions: np.ndarray) -> np.ndarray:
        """The reference row's log cumulative hazard at those penalties and all event times."""
        if self._saved_baselines is not None:
            return self._saved_baselines[positions]
        frame, dtype = self._training_frame("Prediction"), self._settings.dtype
        method, size = default_baseline(self._settings.ties), row_count(frame)
        weights, frequency = (padded(c, size, dtype) for c in (frame.weights, frame.frequency))
        baselines = np.empty((len(positions), len(self._times.time)))
        with precision(dtype):
            sets = risk_sets_of(frame)
            for baseline, coef in zip(baselines, self.coef.to_numpy()[positions], strict=True):
                log_hazard = padded(self._log_hazard(frame, coef), size, dtype)
                values = run(log_cumulative_baseline, log_hazard, sets, weights, frequency, method)
                baseline[:] = np.asarray(values)[: len(baseline)]
        return baselines

    def _report(self) -> Report:
        count, settings = len(self.coef), self._settings
        shown = np.unique(np.linspace(0, count - 1, _REPORTED_PENALTIES).round().astype(int))
        table = self.summary().iloc[shown].rename(index="{:.4g}".format)
        parts: list[str | pd.DataFrame] = [
            self.formula,
            sample_line(self.n, self.n_events, self.n_dropped, self.n_clusters),
            f"{self.coef.shape[1]:,} columns, l1_ratio {settings.l1_ratio:g},"
            f" null deviance {self.null_deviance:.3f}",
            table,
        ]
        if len(shown) < count:
            parts.append(f"These are {len(shown)} of {count} penalties; summary() has them all.")
        if not self.converged:
            parts.append("The path ended before the smallest penalty asked for.")
        return Report(f"Elastic-net Cox path, {settings.ties.capitalize()} ties", parts)
