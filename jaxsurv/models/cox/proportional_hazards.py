"""Grambsch and Therneau's test that the coefficients are constant in time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.core.risk.product_limit import hazard_table, log_product_limit
from jaxsurv.errors import DataError, check_choice
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.working import mixed
from jaxsurv.models.cox.training import TrainingRows
from jaxsurv.results.fit import Fit
from jaxsurv.results.hypothesis import chi_square_table

Transform = str | Callable[[np.ndarray], Any]


def time_scale(frame: ModelFrame, transform: Transform, times: np.ndarray) -> np.ndarray:
    """The transform at `times`, which are event times. As in R it ignores strata and weights."""
    if not callable(transform):
        check_choice("transform", transform, ("km", "rank", "identity", "log"))
    if transform == "rank":
        distinct, code = np.unique(frame.time, return_inverse=True)
        leaving = np.bincount(code, frame.copies)
        return (np.cumsum(leaving) - (leaving - 1) / 2)[np.searchsorted(distinct, times)]
    if transform == "km":
        distinct, hazard = hazard_table(frame.time, frame.event, frame.entry, frame.copies)
        return -np.expm1(np.append(0, log_product_limit(hazard)))[np.searchsorted(distinct, times)]
    function = transform if callable(transform) else np.log if transform == "log" else np.asarray
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.asarray(function(times.copy()), float)
    if values.shape != times.shape:
        raise ValueError("transform must return one number for each time that it is given.")
    if not np.isfinite(values).all():
        bad = times[~np.isfinite(values)][0]
        raise DataError(f"The transform is not finite at the event time {bad:g}. Choose another.")
    return values


def _score_test(score: np.ndarray, variance: np.ndarray, floor: float) -> tuple[float, int]:
    """The statistic and its rank. A column that varies at one time only has no trend to test."""
    values, vectors = np.linalg.eigh(variance)
    kept = values > floor
    statistic = np.sum((score @ vectors[:, kept]) ** 2 / values[kept])
    return statistic if kept.any() else np.nan, int(kept.sum())


def _model_based(rows: TrainingRows, trend: np.ndarray, vcov: np.ndarray) -> tuple:
    emphasis = np.stack([trend, trend**2])
    found, p = rows.diagnose("time_scores", "information", emphasis=emphasis), rows.columns
    scores = np.asarray(found.time_scores[:, :p], float)
    cross, own = np.asarray(found.information[:, :p, :p], float)
    # The coefficients were estimated, which takes up part of the trend's information.
    explained = cross @ vcov
    return trend @ scores - explained @ scores.sum(axis=0), own - explained @ cross


def trend_tests(
    fit: Fit,
    rows: TrainingRows,
    transform: Transform,
    by_term: bool,
    moments: Callable = _model_based,
) -> pd.DataFrame:
    """Score tests for adding `x * g(t)`, for each term or each column, and then for all.

    `moments` maps rows, g at each slot and the inverse information to the score and its variance.
    """
    present = fit._estimated
    if not present.any():
        raise ValueError("The model has no coefficient whose constancy could be tested.")
    vcov, columns = fit._covariance(model=True), np.eye(len(present))[present]
    if (mixing := fit._mixing) is not None:
        frame, coef = mixed(rows.frame, mixing.matrix), np.where(present, mixing.estimate, np.nan)
        rows = TrainingRows(frame, coef, rows.ties, rows.dtype, effects=rows.effects)
        mixing = mixing.only(present)
        vcov, columns = mixing.model_vcov, np.linalg.solve(mixing.matrix, columns)
    if rows.effects is not None:  # they count as known here, and did not in the fit's errors
        information = rows.diagnose("information").information[0]
        vcov = np.linalg.inv(np.asarray(information[: len(vcov), : len(vcov)], float))

    sets = rows.data.sets
    slots, trend = np.unique(sets.last[sets.event]), np.zeros(sets.slots)
    values = time_scale(rows.frame, transform, np.asarray(sets.time)[slots])
    values = values - values[0]
    trend[slots] = (values - values.mean()) / (values.std() or 1)
    score, variance = moments(rows, trend, vcov)
    scale = np.sqrt(np.abs(np.diagonal(variance)) + 1 / np.diagonal(vcov))
    score, variance = score / scale, variance / np.outer(scale, scale)
    floor = float(np.finfo(rows.dtype).eps) ** 0.75

    def test(name: str, combinations: np.ndarray) -> pd.DataFrame:
        span = np.linalg.qr(combinations * scale[:, None]).Q
        return chi_square_table({name: _score_test(score @ span, span.T @ variance @ span, floor)})

    groups = (
        fit._design.term_columns
        if by_term
        else {name: (j,) for j, name in enumerate(fit.coef.index)}
    )
    kept = {name: [j for j in js if present[j]] for name, js in groups.items()}
    tests = [test(name, columns[:, js]) for name, js in kept.items() if js]
    return pd.concat([*tests, test("global", np.eye(len(vcov)))])
