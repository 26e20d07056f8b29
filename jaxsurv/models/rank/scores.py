"""The rank estimator's rows, its estimating function and its covariance."""

from typing import Any

import numpy as np

from jaxsurv.core.numerics.arrays import pad_rows
from jaxsurv.core.parametric import rank as core
from jaxsurv.core.risk.sets import risk_sets
from jaxsurv.frames import ModelFrame
from jaxsurv.results.robust import sandwich
from jaxsurv.runner.padding import padded
from jaxsurv.runner.programs import run


def rank_data(frame: ModelFrame, x: Any, weights: np.ndarray) -> core.RankData:
    """Pads the rest to the size of `x`. A row censored at time 0 is never at risk."""
    seen, size = frame.time > 0, len(x)
    y = np.log(np.where(seen, frame.time, 1)) - (0 if frame.offset is None else frame.offset)
    return core.RankData(
        x, padded(y, size), pad_rows(frame.event, size), padded(weights * seen, size)
    )


def score_and_variance(
    frame: ModelFrame, data: core.RankData, coef: np.ndarray, weighting: str, robust: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The estimating function at `coef`, and its variance."""
    sets = risk_sets(core.tied_residuals(coef, data), data.event, mask=data.weights > 0)
    score, variance, shares = run(core.rank_score, data, sets, weighting)
    return score, sandwich(shares[: frame.n], frame, np.eye(len(coef))) if robust else variance


def rank_covariance(
    data: core.RankData, coef: np.ndarray, variance: np.ndarray, weighting: str, events: float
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
