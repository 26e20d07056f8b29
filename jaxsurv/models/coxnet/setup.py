"""A model frame and `coxnet`'s options, as the problems that the core solves."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxsurv.core.cox.fit import simplest_ties
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.coxnet.path import Schedule
from jaxsurv.core.coxnet.problem import (
    Problem,
    solver_columns,
    standard_deviations,
    totals,
)
from jaxsurv.core.numerics.arrays import pad_rows
from jaxsurv.frames import ModelFrame
from jaxsurv.models.cox.baseline import EventTimes, event_times
from jaxsurv.models.cox.data import frame_data
from jaxsurv.models.storage import Storable
from jaxsurv.runner.programs import run

# Paths are padded to a multiple of this many penalties, so that they share a compilation.
_PENALTY_BUCKET = 128


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxnetSettings(Storable):
    """The checked options of a path, which its cross-validation repeats."""

    l1_ratio: float
    factor: np.ndarray  # (p,)
    standardize: bool
    ties: str
    tolerance: float
    max_iterations: int
    dtype: str

    def schedule(self, penalties: np.ndarray) -> Schedule:
        size = -(-len(penalties) // _PENALTY_BUCKET) * _PENALTY_BUCKET
        # Rounding errors in the score are of the order of the dtype's precision.
        tolerance = max(self.tolerance, 32 * float(np.finfo(self.dtype).eps))
        return Schedule(
            pad_rows(penalties.astype(self.dtype), size, penalties[-1]),
            np.int32(len(penalties)),
            np.asarray(tolerance, self.dtype),
            np.int32(self.max_iterations),
        )


class Setup(NamedTuple):
    """The arrays of a path. Make and use it inside `precision(settings.dtype)`."""

    data: CoxData
    problem: Problem
    scale: np.ndarray  # (p,) what the solver's columns were divided by
    unit: np.ndarray  # (p,) from `penalty_units`
    ties: str  # the simplest method that gives the same likelihood
    times: EventTimes


def case_weights(data: CoxData) -> np.ndarray:
    """Each row's case weight, and zero for padding."""
    return np.asarray(data.sets.mask if data.weights is None else data.weights, data.x.dtype)


def penalty_units(
    data: CoxData, scale: np.ndarray, frequency: np.ndarray, settings: CoxnetSettings
) -> np.ndarray:
    """What turns the solver's coefficients into the penalty's, for frequencies (F, n): (F, p).

    All folds share the solver's columns, so it is the penalty that carries each one's
    standardisation, or the lack of it.
    """
    if not settings.standardize:
        return np.tile(1 / scale, (len(frequency), 1))
    return run(standard_deviations, data.x, frequency * case_weights(data)) / scale


def penalty_weights(unit: np.ndarray, settings: CoxnetSettings, width: int) -> np.ndarray:
    """`Problem.lasso` and `Problem.ridge`, stacked, for units of shape (..., p)."""
    weights = np.zeros((2, *unit.shape[:-1], width), settings.dtype)
    mixed = settings.l1_ratio * unit, (1 - settings.l1_ratio) * unit**2
    weights[..., : unit.shape[-1]] = settings.factor * np.stack(mixed)
    return weights


def row_frequencies(data: CoxData) -> np.ndarray:
    return np.asarray(data.sets.mask if data.frequency is None else data.frequency, data.x.dtype)


def set_up(frame: ModelFrame, settings: CoxnetSettings) -> Setup:
    data = frame_data(frame, settings.dtype)
    ties, times = simplest_ties(data, settings.ties), EventTimes(**event_times(data.sets, frame))
    columns, rows, scale = run(solver_columns, data)
    scale = np.asarray(scale, float)
    (unit,) = penalty_units(data, scale, row_frequencies(data)[None], settings)
    lasso, ridge = penalty_weights(unit, settings, len(columns))
    problem = Problem(columns, rows, lasso, ridge, *run(totals, rows, ties))
    return Setup(data, problem, scale, unit, ties, times)
