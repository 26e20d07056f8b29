"""What Fine and Gray's model needs of its rows, beyond what Cox's does."""

import dataclasses
from typing import Any

import numpy as np

from jaxsurv.core.competing.fine_gray import Score, expand_score
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.causes import events_of
from jaxsurv.frames.padded import rivals_of
from jaxsurv.models.cox.training import TrainingRows
from jaxsurv.results.robust import sandwich
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run

COST = 4.0  # in Cox fits: every time has a slot, and each sum over them a second part


def of_cause(frame: ModelFrame, cause: Any) -> ModelFrame:
    """The frame with its `event` narrowed to one cause."""
    return dataclasses.replace(frame, event=events_of(cause, frame.causes, frame.cause))


def rows_at(frame: ModelFrame, coef: np.ndarray, dtype: str) -> TrainingRows:
    return TrainingRows(frame, coef, "breslow", dtype, COST)


def score_of(rows: TrainingRows, emphasis: np.ndarray | None = None) -> Score:
    """`expand_score`, without padding."""
    emphasis = np.ones(rows.data.sets.slots) if emphasis is None else emphasis
    arguments = rows.log_hazard, rows.data, rivals_of(rows.frame), emphasis.astype(rows.dtype)
    with precision(rows.dtype):
        value, by_row, information = run(expand_score, *arguments, cost=COST)
    n, p = rows.frame.n, rows.columns
    return Score(value[:p], by_row[:n, :p], information[:p, :p])


def trend_moments(rows: TrainingRows, trend: np.ndarray, vcov: np.ndarray) -> tuple:
    """The score of a trend in the coefficients, and its sandwich variance (Zhou et al. 2013)."""
    level, sloped = score_of(rows), score_of(rows, trend)
    explained = sloped.information @ vcov
    variance = sandwich(sloped.rows - level.rows @ explained.T, rows.frame, np.eye(len(vcov)))
    return sloped.value - explained @ level.value, variance
