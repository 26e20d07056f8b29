"""Bootstrap replicates that estimate the distortion again, at the fit's bandwidths."""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.cox.exact import EXACT_TIES
from jaxsurv.core.cox.mm_refit import estimate
from jaxsurv.core.cox.refit import Moved, WarmStart, refit
from jaxsurv.core.distortion.adjustment import Method, adjust_points
from jaxsurv.errors import DataError
from jaxsurv.frames import ModelFrame
from jaxsurv.models.adjusted.distortion import Inputs, core_inputs
from jaxsurv.models.cox.data import cost_of
from jaxsurv.models.cox.resampling import prepared
from jaxsurv.models.replicates import Replicator
from jaxsurv.models.rows import row_count
from jaxsurv.runner.padding import padded
from jaxsurv.runner.programs import run

if TYPE_CHECKING:
    from jaxsurv.models.adjusted.result import AdjustedCoxFit


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Covariate:
    inputs: Inputs
    restored: Any  # (rows,) in the full data
    bandwidth: Any
    method: Method = dataclasses.field(metadata={"static": True})


class _Model(NamedTuple):
    start: WarmStart
    columns: Any  # (q,) those that depend on a distorted covariate
    ties: str
    bounds: Any


@jax.jit
def _readjust(frequency: Array, covariates: tuple[_Covariate, ...]) -> Array:
    """How far each replicate moves each restored covariate. Shape (B, k, rows); NaN if it fails."""

    def shift(frequency: Array, covariate: _Covariate) -> Array:
        # Under a kernel with negative lobes, resampling often tips one denominator below zero.
        result = adjust_points(
            *covariate.inputs, frequency, covariate.bandwidth, covariate.method, "nearest"
        )
        return jnp.where(frequency > 0, result.restored - covariate.restored, 0)

    return jax.vmap(lambda f: jnp.stack([shift(f, each) for each in covariates]), 1)(frequency)


def _fit_one(frequency: Array, shift: Array, model: _Model) -> Array:
    data = model.start.data
    x = (data.x * model.start.scale[None]).at[:, model.columns].add(shift.T)
    return estimate(
        data._replace(x=x, frequency=frequency), model.ties, model.bounds, model.start.padding
    )


def _fit_all(frequency: Array, shift: Array, model: _Model) -> Array:
    """The estimates when each replicate adds `shift` (B, q, rows) to the model's columns."""
    if model.bounds is not None or model.ties in EXACT_TIES:
        return jax.vmap(functools.partial(_fit_one, model=model), (1, 0))(frequency, shift)
    standardised = jnp.moveaxis(shift, 0, -1) / model.start.scale[model.columns, None, None]
    return refit(frequency, model.start, model.ties, Moved(model.columns, standardised))


def _readjust_all(frequency: Array, covariates: tuple[_Covariate, ...], model: _Model) -> Array:
    return _fit_all(frequency, _readjust(frequency, covariates), model)


def _readjust_one(frequency: Array, covariates: tuple[_Covariate, ...], model: _Model) -> Array:
    return _fit_one(frequency, _readjust(frequency[:, None], covariates)[0], model)


def _through_formula(
    frame: ModelFrame, covariates: Mapping[str, _Covariate], columns: list[int], frequency: Any
) -> np.ndarray:
    """The shifts of columns that the formula computes. It runs in NumPy, with its knots fixed."""
    moves = run(_readjust, frequency, tuple(covariates.values()), cost=32)
    shifts = np.zeros((len(moves), len(columns), len(frequency)), moves.dtype)
    fitted = frame.x[:, columns]
    for move, shift in zip(moves[:, :, : frame.n], shifts[:, :, : frame.n], strict=True):
        shift[:] = np.nan
        restored = {
            name: frame.variables[name] + m for name, m in zip(covariates, move, strict=True)
        }
        if np.isfinite(move).all():
            # A new level, or a value outside a spline's range, fails just this replicate.
            with contextlib.suppress(DataError), np.errstate(all="ignore"):
                shift[:] = (frame.design.matrix(frame.variables | restored)[:, columns] - fitted).T
    return shifts


def readjusted_rows(fit: "AdjustedCoxFit", frame: ModelFrame) -> Replicator:
    """Replicates that resample the observed rows, adjust them and refit."""
    dtype, design, present = fit._dtype, frame.design, fit.coef.notna().to_numpy()
    rows = row_count(frame)
    covariates = {
        name: _Covariate(
            core_inputs(frame, fit._observed(name), distortion.confounder, dtype),
            padded(np.asarray(frame.variables[name]), rows, dtype),
            np.asarray(distortion.bandwidth, dtype),
            distortion.method,
        )
        for name, distortion in fit._distortions.items()
    }
    used = [j for name in covariates for j in design.columns_using(name) if present[j]]
    if not used:
        return fit._replicator("fixed-adjustment")
    columns = list(dict.fromkeys(used))
    start, bounds = prepared(fit, frame)
    options: dict[str, Any] = {"cost": cost_of(fit.ties) / 2, "kept": np.arange(present.sum())}
    model = _Model(start, np.cumsum(present, dtype=np.int32)[columns] - 1, fit.ties, bounds)
    if columns == [design.plain_column(name) for name in covariates]:
        args = (tuple(covariates.values()), model)
        return Replicator(fit.coef, _readjust_all, args, rows, _readjust_one, dtype, **options)
    stage = functools.partial(_through_formula, frame, covariates, columns)
    return Replicator(fit.coef, _fit_all, (model,), rows, _fit_one, dtype, stage=stage, **options)
