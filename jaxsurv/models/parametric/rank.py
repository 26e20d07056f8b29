"""`rank_aft`: the accelerated failure time model with any distribution of errors."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.core.curves.estimators import estimate_curve, exit_sets
from jaxsurv.core.numerics.arrays import pad_rows
from jaxsurv.core.parametric import rank as core
from jaxsurv.core.risk.sets import risk_sets
from jaxsurv.errors import DataError, check_choice, check_count, warn
from jaxsurv.frames import ModelFrame, model_frame
from jaxsurv.models.base import coefficient_fields, sample_fields
from jaxsurv.models.hypothesis import HypothesisTest, chi_square_test
from jaxsurv.models.parametric.accelerated import AcceleratedFit, column_means
from jaxsurv.models.parametric.data import case_weights, centred_rows
from jaxsurv.models.queries import as_times
from jaxsurv.models.replicates import Replicator
from jaxsurv.models.report import Report
from jaxsurv.models.robust import sandwich, wants_robust
from jaxsurv.models.rows import row_count
from jaxsurv.models.runtime import by_term, report_status
from jaxsurv.models.survival_tables import by_time
from jaxsurv.models.wald import wald_statistic
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run

_NAMES = {"gehan": "Gehan", "logrank": "log-rank"}
# Residuals this close differ only by rounding, or by the solver's tolerance.
_TIED = 1e-9
_COST = 64.0  # in Newton fits: each of some hundred steps sorts the rows


def _rank_data(frame: ModelFrame, x: Any, weights: np.ndarray) -> core.RankData:
    """Pads the rest to the size of `x`. A row censored at time 0 is never at risk."""
    seen, size = frame.time > 0, len(x)
    y = np.log(np.where(seen, frame.time, 1)) - (0 if frame.offset is None else frame.offset)
    return core.RankData(
        x, padded(y, size), pad_rows(frame.event, size), padded(weights * seen, size)
    )


def _residuals(data: core.RankData, coef: np.ndarray) -> np.ndarray:
    """The residuals, with each run of tied ones made equal."""
    residual = np.asarray(data.y - data.x @ coef)
    ordered = np.sort(residual[data.weights > 0])
    starts = ordered[np.diff(ordered, prepend=-np.inf) > _TIED * np.any(coef)]
    return starts[np.searchsorted(starts, residual, side="right") - 1]


def _score(
    frame: ModelFrame, data: core.RankData, coef: np.ndarray, weighting: str, robust: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The estimating function at `coef`, and its variance."""
    sets = risk_sets(_residuals(data, coef), data.event, mask=data.weights > 0)
    score, variance, shares = run(core.rank_score, data, sets, weighting)
    return score, sandwich(shares[: frame.n], frame, np.eye(len(coef))) if robust else variance


def _covariance(
    data: core.RankData, coef: np.ndarray, variance: np.ndarray, weighting: str, events: int
) -> np.ndarray:
    """The sandwich `inverse(A) V inverse(A)'`, with A the slope of the estimating function.

    That is a step function, so its slope is taken across a standard error or so either way: first
    one from least squares, then the sandwich's own.
    """
    x, y, _, weights = map(np.asarray, data)
    share, residual = weights / weights.sum(), y - x @ coef
    x, spread = x - share @ x, share @ (residual - share @ residual) ** 2
    try:
        covariance = spread / events * np.linalg.inv(x.T * share @ x)
        for _ in range(2):
            steps = 1.5 * np.linalg.cholesky(covariance)
            ahead, behind = (
                np.transpose(
                    [run(core.rank_slope, coef + side * step, data, weighting) for step in steps.T]
                )
                for side in (1, -1)
            )
            pull = steps @ np.linalg.inv((ahead - behind) / 2)
            covariance = pull @ variance @ pull.T
    except np.linalg.LinAlgError:  # the function is flat in some direction
        return np.full_like(variance, np.nan)
    return covariance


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
        present = self.coef.notna().to_numpy()
        null = by_term("coef", coef, list(self.coef.index))[present]
        statistic = self._null_statistic
        if null.any():
            frame = self._training_frame("A test of other values than 0")
            with precision():
                data = self._data(frame, frame.row_weights)
                statistic = wald_statistic(*_score(frame, data, null, self.weighting, self.robust))
        return chi_square_test(f"Rank test, {_NAMES[self.weighting]} weights", statistic, len(null))

    def predict_survival(self, new: Any, times: Any) -> pd.DataFrame:
        """The chance of surviving past each time, as rows by times.

        It is the residuals' Kaplan-Meier curve, which stays level after the last event.
        """
        rows, times = self._design.encode(new), as_times(times)
        with np.errstate(divide="ignore"):
            error = np.log(times.clip(0)) - self._relative(rows)[:, None]
        values = np.append(1, self._survival)[np.searchsorted(self._errors, error + _TIED, "right")]
        return by_time(np.where(np.isnan(error), np.nan, values), rows.index, times)

    def predict_median(self, new: Any) -> pd.Series:
        """When each row's curve falls to a half; NaN if it never does."""
        rows, errors = self._design.encode(new), np.append(self._errors, np.nan)
        # As for any Kaplan-Meier curve, a flat at exactly a half gives its midpoint.
        reached, passed = errors[np.searchsorted(-self._survival, [-0.5 - 1e-8, -0.5 + 1e-8])]
        median = np.exp(reached) if np.isnan(passed) else np.exp([reached, passed]).mean()
        return pd.Series(median * np.exp(self._relative(rows)), rows.index, name="median")

    def _data(self, frame: ModelFrame, weights: np.ndarray) -> core.RankData:
        present = self.coef.notna().to_numpy()
        return _rank_data(
            frame,
            centred_rows(frame.x[:, present], self._centre[present], row_count(frame)),
            weights,
        )

    def _replicator(self, method: str) -> Replicator:
        frame = self._training_frame("A bootstrap")
        data = self._data(frame, case_weights(frame))
        return Replicator(
            self.coef, core.refit_rank, (data, self.weighting), len(data.x), cost=_COST
        )

    def _report(self) -> Report:
        table = self.summary().drop(columns=["lower", "upper"])
        note = "The limits are 95% intervals for exp_coef, which is a ratio of times."
        parts = [*self._sample_lines(), table, note, self.rank_test().table]
        return Report(
            f"Accelerated failure time model by ranks, {_NAMES[self.weighting]} weights", parts
        )


def rank_aft(
    formula: str,
    data: Any,
    *,
    weighting: str = "gehan",
    weights: str | None = None,
    frequency: str | None = None,
    robust: bool | None = None,
    max_iterations: int = core.MAX_ITERATIONS,
    missing: str = "drop",
    time_tolerance: float | None = None,
) -> RankFit:
    """Fits `log T = x'coef + offset + e` by ranks, leaving the distribution of `e` free.

    It solves a weighted log-rank equation on the residuals, in memory linear in the rows.

    Args:
        formula: `Surv(time, event) ~` and the terms, perhaps with `offset(a)` and `cluster(a)`.
        data: A pandas, Polars or Arrow frame. It is never changed.
        weighting: "gehan", which is a convex problem, or "logrank", which starts from it.
        weights: A column of case weights.
        frequency: A column that says how many identical rows each row stands for.
        robust: Whether the score's variance is the empirical one. By default, with `cluster()` or
            fractional weights.
        max_iterations: The most convex problems to solve, under log-rank weights.
        missing: "drop" or "raise", for rows with a missing value.
        time_tolerance: Times this close, relative to their size, are tied; 0 switches that off.

    Example:
        >>> import jaxsurv as js
        >>> fit = js.rank_aft("Surv(time, status == 2) ~ age + sex", js.datasets.lung())
        >>> fit.coef.round(2).to_dict()
        {'age': -0.01, 'sex': 0.48}

    References:
        Tsiatis (1990), Annals of Statistics 18, 354-372. Jin, Lin, Wei and Ying (2003), Biometrika
        90, 341-353.
    """
    check_choice("weighting", weighting, core.WEIGHTINGS)
    check_count("max_iterations", max_iterations)
    frame = model_frame(
        formula,
        data,
        weights=weights,
        frequency=frequency,
        missing=missing,
        time_tolerance=time_tolerance,
        responses=("right",),
        specials=("offset", "cluster"),
        log_time=True,
    )
    if not frame.terms:
        raise ValueError("rank_aft needs a covariate. With none, use kaplan_meier.")
    robust, centre = wants_robust(robust, frame), column_means(frame)
    rows = _rank_data(frame, centred_rows(frame.x, centre, row_count(frame)), frame.row_weights)
    sample = sample_fields(formula, frame, frame.event)
    with precision():
        solution = run(core.solve_rank, rows, weighting, np.int32(max_iterations), cost=_COST)
        converged = report_status(solution, frame.terms, max_iterations)
        if not (present := ~solution.aliased).any():
            raise DataError("Every covariate is constant, so there is nothing to fit.")
        rows, coef = rows._replace(x=rows.x[:, present]), solution.coef[present]
        null = _score(frame, rows, 0 * coef, weighting, robust)
        score, variance = _score(frame, rows, coef, weighting, robust)
        covariance = np.zeros((len(present), len(present)))
        covariance[np.ix_(present, present)] = _covariance(
            rows, coef, variance, weighting, sample["n_events"]
        )
        residual, counts = _residuals(rows, coef), rows.weights > 0
        sets = exit_sets(residual, rows.event, None, None, counts)
        curve = run(estimate_curve, sets, rows.event, rows.weights, np.zeros(()), product=True)
    # Tied residuals make large steps in the score, so only an untied miss says anything.
    untied = len(np.unique(residual[counts])) >= counts.sum() - 2 * len(coef)
    if (
        converged
        and weighting == "logrank"
        and untied
        and wald_statistic(score, variance) > len(coef)
    ):
        converged = False
        warn("No root of the rank equation was found. Use weighting='gehan', or fewer terms.")
    if converged and np.isnan(covariance).any():
        warn("The standard errors are NaN: there are too few events or clusters to estimate them.")
    return RankFit(
        **sample,
        **coefficient_fields(frame.terms, solution.coef, covariance),
        log_likelihood=np.nan,
        converged=converged,
        iterations=int(solution.iterations),
        robust=robust,
        weighting=weighting,
        objective=float(solution.objective),
        _centre=centre,
        _null_statistic=wald_statistic(*null),
        _errors=curve.time[curve.events > 0],
        _survival=curve.survival[curve.events > 0],
    )
