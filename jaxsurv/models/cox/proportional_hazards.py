"""Grambsch and Therneau's test that the coefficients are constant in time."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.core.risk.product_limit import hazard_table, log_product_limit
from jaxsurv.errors import DataError, check_choice
from jaxsurv.frames import ModelFrame
from jaxsurv.models.cox.baseline import EventTimes
from jaxsurv.models.cox.training import TrainingRows
from jaxsurv.results.hypothesis import chi_square_table
from jaxsurv.runner.padding import padded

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


def trend_tests(
    rows: TrainingRows, transform: Transform, terms: Mapping[str, np.ndarray], vcov: np.ndarray
) -> pd.DataFrame:
    """Score tests for adding `x * g(t)`, for each term and then for all.

    A term's columns are given as combinations (p, q) of those of `rows`.
    """
    data = rows.data
    trend = time_scale(rows.frame, transform, EventTimes.at_slots(data.sets, rows.frame).time)
    trend = trend - trend[0]
    trend = (trend - trend.mean()) / (trend.std() or 1)
    emphasis = padded(np.stack([trend, trend**2], axis=1), data.sets.slots).T
    found, p = rows.diagnose("time_scores", "information", emphasis=emphasis), rows.columns
    scores = np.asarray(found.time_scores[:, :p], float)
    cross, own = np.asarray(found.information[:, :p, :p], float)

    # The coefficients were estimated, which takes up part of the trend's information.
    scores, explained = scores[: len(trend)], cross @ vcov
    score = trend @ scores - explained @ scores.sum(axis=0)
    scale = np.sqrt(np.abs(np.diagonal(own)) + 1 / np.diagonal(vcov))
    score, variance = score / scale, (own - explained @ cross) / np.outer(scale, scale)
    floor = float(np.finfo(rows.dtype).eps) ** 0.75

    def test(name: str, combinations: np.ndarray) -> pd.DataFrame:
        span = np.linalg.qr(combinations * scale[:, None]).Q
        return chi_square_table({name: _score_test(score @ span, span.T @ variance @ span, floor)})

    return pd.concat([test(*item) for item in (*terms.items(), ("global", np.eye(p)))])
