"""What Fine and Gray's model needs of its rows, beyond what Cox's does."""

import numpy as np

from jaxsurv.core.competing.censoring import Rivals
from jaxsurv.core.competing.fine_gray import Score, expand_score
from jaxsurv.errors import DataError
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.columns import as_factor
from jaxsurv.frames.limits import MOST_CENSORING_GROUPS
from jaxsurv.frames.padded import row_count
from jaxsurv.models.cox.training import TrainingRows
from jaxsurv.results.robust import sandwich
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run

COST = 4.0  # in Cox fits: every time has a slot, and each sum over them a second part


def rows_at(frame: ModelFrame, coef: np.ndarray, dtype: str) -> TrainingRows:
    return TrainingRows(frame, coef, "breslow", dtype, COST)


def rivals_of(frame: ModelFrame) -> Rivals:
    """The frame's one extra column, if it has one, makes the groups for censoring."""
    codes, count = np.zeros(frame.n), 1
    for name, column in frame.columns.items():
        codes, levels = as_factor(column)
        if (count := len(levels)) > MOST_CENSORING_GROUPS:
            raise DataError(
                f"{name!r} makes {count:,} groups for censoring, and the limit is"
                f" {MOST_CENSORING_GROUPS}. Censoring is also estimated within any strata()."
            )
    size, failed = row_count(frame), (frame.cause != 0) & ~frame.event
    return Rivals(padded(failed, size, "bool"), padded(codes, size, "int32"), count)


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
