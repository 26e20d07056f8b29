"""Calls the compiled fit, with the effort of compiling that suits the size of the data."""

import dataclasses
from typing import Any

import jax

from jaxsurv.core.parametric.families import Family
from jaxsurv.core.parametric.fit import MAX_ITERATIONS, ParametricSolution, solve_parametric
from jaxsurv.core.parametric.regression import ParametricData
from jaxsurv.models.runtime import call_core, precision


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Model:
    family: Family
    intercept: bool
    count: int  # of free scales


@jax.jit
def _solve(data: ParametricData, model: Model, *options: Any) -> ParametricSolution:
    return solve_parametric(data, model.family, model.intercept, model.count, *options)


def solve(
    data: ParametricData,
    model: Model,
    init: Any = None,
    max_iterations: int = MAX_ITERATIONS,
    lre_min: float = 9.0,
) -> ParametricSolution:
    """The fit as NumPy arrays, computed in the dtype of the data."""
    with precision(data.x.dtype.name):
        return call_core(_solve, data, model, init, int(max_iterations), float(lre_min))
