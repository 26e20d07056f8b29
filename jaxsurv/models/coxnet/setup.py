"""A model frame and `coxnet`'s options, as the problems that the core solves."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.cox.untie import simplest_ties
from jaxsurv.core.coxnet.descent import BLOCK
from jaxsurv.core.coxnet.path import Schedule
from jaxsurv.core.coxnet.problem import (
    Problem,
    solver_columns,
    standard_deviations,
    totals,
)
from jaxsurv.core.numerics.arrays import pad_rows
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import row_count
from jaxsurv.models.cox.data import frame_data
from jaxsurv.results.contract import Part, derived
from jaxsurv.results.storage import Storable
from jaxsurv.runner.padding import padded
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


class Penalty(Part):
    """How the penalty falls on the solver's columns, for any frequencies of the rows."""

    x: Any = derived()  # (n, p) the columns as the user gave them
    weights: Any = derived()  # (n,) case weights, and zero for padding
    scale: Any = derived()  # (p,) what the solver's columns were divided by
    factor: Any
    l1_ratio: Any
    standardize: bool

    def unit(self, frequency: Any) -> Any:
        """What turns the solver's coefficients into the penalised ones: (F, p), for (F, n)."""
        if not self.standardize:
            return jnp.tile(1 / self.scale, (len(frequency), 1))
        return standard_deviations(self.x, frequency * self.weights[None]) / self.scale[None]

    def weigh(self, frequency: Any) -> tuple[Any, Any]:
        """`Problem.lasso` and `Problem.ridge` for each row of `frequency`.

        All refits share the solver's columns, so the penalty carries each one's standardisation.
        """
        unit, factor, edges = (
            self.unit(frequency),
            self.factor[None],
            [(0, 0), (0, -len(self.scale) % BLOCK)],
        )
        lasso, ridge = factor * self.l1_ratio * unit, factor * (1 - self.l1_ratio) * unit**2
        return jnp.pad(lasso, edges), jnp.pad(ridge, edges)


class Setup(NamedTuple):
    """The arrays of a path. Make and use it inside `precision(settings.dtype)`."""

    problem: Problem
    penalty: Penalty
    unit: np.ndarray  # (p,) `Penalty.unit` in the full data
    ties: str  # the simplest method that gives the same likelihood


def _prepare(
    data: CoxData, frequency: Any, penalty: Penalty, ties: str
) -> tuple[Problem, Any, Any]:
    columns, rows, scale = solver_columns(data)
    penalty = dataclasses.replace(penalty, x=data.x, scale=scale)
    lasso, ridge = penalty.weigh(frequency[None])
    return (
        Problem(columns, rows, lasso[0], ridge[0], *totals(rows, ties)),
        scale,
        penalty.unit(frequency[None])[0],
    )


def set_up(frame: ModelFrame, settings: CoxnetSettings, *, resampled: bool = False) -> Setup:
    """Rows that will be `resampled` keep their method for ties, since a row drawn twice is tied."""
    data, dtype, size = frame_data(frame, settings.dtype), settings.dtype, row_count(frame)
    ties = settings.ties if resampled else simplest_ties(data, settings.ties)
    options = settings.factor, np.float64(settings.l1_ratio), settings.standardize
    penalty = Penalty(None, padded(frame.case_weights, size, dtype), None, *options)
    problem, scale, unit = run(_prepare, data, padded(frame.copies, size, dtype), penalty, ties)
    penalty = dataclasses.replace(penalty, x=data.x, scale=scale)
    return Setup(problem, penalty, np.asarray(unit, float), ties)
