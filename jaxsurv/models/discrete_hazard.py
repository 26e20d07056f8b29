"""`discrete_hazard`: the logistic model for a hazard in discrete time."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from jaxsurv.core.cox.discrete_hazard import efficient_scores, profile, solve_discrete_hazard
from jaxsurv.core.cox.fit import unpadded
from jaxsurv.core.numerics.arrays import pad_rows
from jaxsurv.frames import model_frame
from jaxsurv.models.base import Fit, coefficient_fields, sample_fields
from jaxsurv.models.cox.baseline import EventTimes, event_times
from jaxsurv.models.cox.data import frame_data
from jaxsurv.models.cox.diagnostics import global_tests
from jaxsurv.models.cox.estimated import estimated, reference_row, without_aliased
from jaxsurv.models.cox.prediction import Profiles, profiles
from jaxsurv.models.cox.resampling import refit_each
from jaxsurv.models.queries import as_times, snap
from jaxsurv.models.replicates import Replicator
from jaxsurv.models.report import Report
from jaxsurv.models.robust import sandwich, wants_robust
from jaxsurv.models.rows import padding_of
from jaxsurv.models.runtime import by_term, report_status, stopping_rule
from jaxsurv.models.survival_tables import by_time, curve_columns, curve_table
from jaxsurv.runner.precision import dtype_name, precision
from jaxsurv.runner.programs import run

_COST = 16.0  # in Cox fits: each period is a pass over the rows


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


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DiscreteHazardFit(Fit):
    """A logistic hazard model, from `discrete_hazard`. Its coefficients are log odds ratios.

    Attributes:
        null_log_likelihood: At the starting point `init`, with the best intercepts for it.
        robust: Whether `vcov` is the sandwich estimate.
        model_vcov: The inverse information, which is `vcov` unless that is robust.
    """

    null_log_likelihood: float
    robust: bool
    model_vcov: pd.DataFrame
    _init: np.ndarray
    _score_statistic: float
    _reference: np.ndarray
    _table: InterceptTable

    _RATIO: ClassVar[str] = "Odds ratio"

    @property
    def tests(self) -> pd.DataFrame:
        """The likelihood-ratio, Wald and score tests that the coefficients equal `init`."""
        return global_tests(self, self._init, self.null_log_likelihood, self._score_statistic)

    @property
    def intercepts(self) -> pd.DataFrame:
        """Each event time's `coef` and model-based `se`, at covariates and an offset of 0.

        A time at which all who are at risk fail has an infinite intercept.
        """
        table, present = self._table, self.coef.notna().to_numpy()
        mean = table.mean + self._reference[:-1][present]
        shared = np.sum(mean @ without_aliased(self.model_vcov, self.coef) * mean, axis=1)
        shift = np.append(self.coef.fillna(0), 1) @ self._reference
        columns = {"coef": table.intercept - shift, "se": np.sqrt(table.variance + shared)}
        return pd.DataFrame(columns, table.index(self._design.strata_labels))

    def predict_risk(self, new: Any, *, log: bool = False) -> pd.Series:
        """Each row's odds ratio to the reference row of `CoxFit.predict_risk`, or its log."""
        return self._profiles(new, strata=False).risk(log)

    def predict_hazard(self, new: Any, times: Any) -> pd.DataFrame:
        """The chance of failing at each time if at risk then, as rows by times."""
        table, rows, times = self._table, self._profiles(new), as_times(times)
        position = table.latest(times, rows.strata)
        has_events = (position >= 0) & (
            table.time[position] == snap(times, table.time, table.tolerance)
        )
        log_odds = (
            np.where(has_events, table.intercept[position], -np.inf) + rows.log_hazard[:, None]
        )
        return by_time(special.expit(log_odds), rows.index, times)

    def predict_survival(self, new: Any, times: Any) -> pd.DataFrame:
        """The chance of surviving past each time, as rows by times."""
        rows, times = self._profiles(new), as_times(times)
        return by_time(np.exp(-self._cumulative(rows, times)[0]), rows.index, times)

    def survival_curves(
        self, new: Any, times: Any, *, level: float = 0.95, interval: str = "log-log"
    ) -> pd.DataFrame:
        """`survival`, `se`, `lower` and `upper` by row and time; see `CoxFit.survival_curves`."""
        rows, times = self._profiles(new), as_times(times)
        cumulative, variance = self._cumulative(rows, times, without_aliased(self.vcov, self.coef))
        with np.errstate(divide="ignore"):
            log_cumulative = np.log(cumulative)
        se = np.sqrt(variance) / np.where(cumulative == 0, 1, cumulative)
        return curve_table(curve_columns(log_cumulative, se, level, interval), rows.index, times)

    def _profiles(self, new: Any, *, strata: bool = True) -> Profiles:
        return profiles(self._design.encode(new, strata=strata), self._reference, self.coef)

    def _cumulative(
        self, rows: Profiles, times: np.ndarray, vcov: np.ndarray | None = None
    ) -> np.ndarray:
        """Minus log survival and, given `vcov`, its variance. Shape (2, m, k)."""
        table, result = self._table, np.zeros((2, len(rows.x), len(times)))
        times = snap(times, table.time, table.tolerance)
        cells = 2**21 // (1 if vcov is None else len(vcov) + 1)
        for members, span in table.blocks(rows.strata, len(rows.x), cells):
            passed = np.searchsorted(table.time[span], times, "right")

            def up_to_times(steps: np.ndarray, passed: np.ndarray = passed) -> np.ndarray:
                return np.insert(steps, 0, 0, axis=1).cumsum(axis=1)[:, passed]

            log_odds = rows.log_hazard[members, None] + table.intercept[span]
            result[0, members] = up_to_times(-special.log_expit(-log_odds))
            if vcov is not None:
                hazard = special.expit(log_odds)
                slope = up_to_times(hazard[..., None] * (rows.x[members, None] - table.mean[span]))
                own = up_to_times(hazard**2 * table.variance[span])
                result[1, members] = own + np.sum(slope @ vcov * slope, axis=2)
        result[:, np.isnan(rows.log_hazard)] = np.nan
        return result

    def _replicator(self, method: str) -> Replicator:
        frame, present = self._training_frame("A bootstrap"), self.coef.notna().to_numpy()
        with precision(self._dtype):
            data = frame_data(frame, self._dtype, columns=present)
        args = (solve_discrete_hazard, data, np.zeros(present.sum(), bool))
        return Replicator(self.coef, refit_each, args, len(data.x), None, self._dtype, cost=_COST)

    def _report(self) -> Report:
        likelihood = f"Log likelihood {self.log_likelihood:.3f}"
        parts: list[str | pd.DataFrame] = [*self._sample_lines()]
        parts.append(f"{len(self._table.time):,} intercepts, one for each time with an event")
        if len(self.coef):
            parts += [
                self.summary().drop(columns=["lower", "upper"]),
                "The limits are 95% intervals for the odds ratio, exp_coef.",
                f"{likelihood}, from {self.null_log_likelihood:.3f} at the start",
                self.tests,
            ]
            parts += ["The errors and the Wald test are robust."] if self.robust else []
        else:
            parts.append(likelihood)
        return Report("Discrete-time logistic hazard", parts)


def discrete_hazard(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    frequency: str | None = None,
    init: Any = None,
    max_iterations: int = 20,
    lre_min: float = 9.0,
    robust: bool | None = None,
    missing: str = "drop",
    time_tolerance: float | None = None,
    dtype: Any = "float64",
) -> DiscreteHazardFit:
    """Fits `logit P(T = t | T >= t) = intercept[t] + x'coef + offset`.

    There is an intercept for each time with an event, in each stratum. A row censored at t has
    survived t. The estimates are those of a logistic regression on one row for each person and
    period, which is never built. It suits a few well-filled periods: with only one or two rows
    at risk for each event, the intercepts bias it and `coxph(ties="discrete")` is better.

    The formula and the options are those of `coxph`.

    Example:
        >>> import jaxsurv as js
        >>> formula = "Surv(np.ceil(time / 90), status == 2) ~ age + sex"
        >>> js.discrete_hazard(formula, js.datasets.lung()).coef.round(3).to_dict()
        {'age': 0.019, 'sex': -0.619}

    References:
        Cox (1972), JRSS B 34, 187-220, section 6.
    """
    stopping = stopping_rule(max_iterations, lre_min)
    dtype = dtype_name(dtype)
    frame = model_frame(
        formula,
        data,
        weights=weights,
        frequency=frequency,
        missing=missing,
        time_tolerance=time_tolerance,
    )
    robust, terms, reference = wants_robust(robust, frame), frame.terms, reference_row(frame)
    start = None if init is None else by_term("init", init, terms)
    with precision(dtype):
        padding = padding_of(frame, len(terms), _COST)
        arguments = (
            frame_data(frame, dtype, padding),
            None if start is None else padding.widen(start),
        )
        solution = unpadded(
            run(solve_discrete_hazard, *arguments, *stopping, cost=_COST), len(terms)
        )
        converged = report_status(solution, terms, max_iterations)
        coef, covariance = np.array(solution.coef, float), np.array(solution.covariance, float)
        model_vcov = coefficient_fields(terms, coef, covariance)["vcov"]
        present, rows = ~np.isnan(coef), estimated(frame, reference, coef, "discrete", dtype).data
        at = pad_rows(solution.coef[present], rows.x.shape[1])
        model = run(profile, at, rows, cost=_COST / 4)
        if robust:
            scores = run(efficient_scores, at, rows, model, cost=_COST / 4)
            block = np.ix_(present, present)
            covariance[block] = sandwich(
                scores[: frame.n, : present.sum()], frame, covariance[block]
            )
    model = model._replace(mean=model.mean[:, : present.sum()])
    times = event_times(rows.sets, frame)
    columns: dict[str, Any] = {
        name: np.array(getattr(model, name)[: len(times["time"])], float)
        for name in ("intercept", "information", "mean")
    }
    return DiscreteHazardFit(
        **sample_fields(formula, frame, frame.event),
        **coefficient_fields(terms, coef, covariance),
        converged=converged,
        log_likelihood=float(solution.log_likelihood),
        null_log_likelihood=float(solution.null_log_likelihood),
        iterations=int(solution.iterations),
        robust=robust,
        model_vcov=model_vcov,
        _dtype=dtype,
        _init=np.zeros(len(terms)) if start is None else start,
        _score_statistic=float(solution.score_statistic),
        _reference=reference,
        _table=InterceptTable(**times | columns),
    )
