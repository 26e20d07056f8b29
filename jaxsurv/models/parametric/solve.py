"""Calls the compiled fit, on columns and scales that small data pad to share one program."""

from typing import Any, NamedTuple

import numpy as np

from jaxsurv.core.parametric.families import Family
from jaxsurv.core.parametric.regression import ParametricData, row_scores
from jaxsurv.core.parametric.solver import MAX_ITERATIONS, ParametricSolution, solve_parametric
from jaxsurv.results.arguments import stopping_rule
from jaxsurv.runner.padding import padding_for
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run

_SHARED_SCALES = 8
_STOPPING = stopping_rule(MAX_ITERATIONS, 9.0)


class Model(NamedTuple):
    family: Family
    intercept: bool
    scales: int  # how many are free


def _widened(data: ParametricData, model: Model) -> tuple[ParametricData, Model, np.ndarray]:
    """The padded data and model, and where their own parameters lie among the padded ones."""
    (rows, p), dtype = data.x.shape, data.x.dtype.name
    padding = padding_for(rows, p)
    kept = np.append(np.arange(p), padding.columns + np.arange(model.scales))
    if not padding.shared:
        return data, model, kept
    data = data._replace(
        x=padding.matrix(np.asarray(data.x), dtype),
        offset=padding.optional(data.offset, 0, dtype),  # type: ignore[arg-type]
        strata=padding.optional(data.strata, 0, "int32"),  # type: ignore[arg-type]
    )
    return data, model._replace(scales=model.scales and max(model.scales, _SHARED_SCALES)), kept


def _spread(parameters: np.ndarray, kept: np.ndarray, size: int) -> np.ndarray:
    spread = np.zeros(size, parameters.dtype)
    spread[kept] = parameters
    return spread


def solve(
    data: ParametricData,
    model: Model,
    init: Any = None,
    stopping: tuple = _STOPPING,
) -> ParametricSolution:
    """The fit as NumPy arrays, computed in the dtype of the data."""
    wide, padded, kept = _widened(data, model)
    start = None if init is None else _spread(init, kept, wide.x.shape[1] + padded.scales)
    with precision(data.x.dtype.name):
        fit = run(solve_parametric, wide, *padded, start, *stopping)
    return fit._replace(
        coef=fit.coef[: data.x.shape[1]],
        log_scale=fit.log_scale[: model.scales],
        covariance=fit.covariance[np.ix_(kept, kept)],
        aliased=fit.aliased[kept],
        direction=fit.direction[kept],
    )


def scores(parameters: np.ndarray, data: ParametricData, model: Model) -> np.ndarray:
    """Each padded row's unweighted score."""
    wide, padded, kept = _widened(data, model)
    at = _spread(np.nan_to_num(parameters), kept, wide.x.shape[1] + padded.scales)
    with precision(data.x.dtype.name):
        return np.asarray(run(row_scores, at, wide, model.family)[:, kept], float)
