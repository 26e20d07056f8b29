"""Bootstrap replicates of a Cox fit, and of its predictions."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsurv.core.cox.baseline import log_cumulative_baseline
from jaxsurv.core.cox.exact import EXACT_TIES
from jaxsurv.core.cox.fit import CoxSolution, coef_or_nan, solve_cox
from jaxsurv.core.cox.likelihood import CoxData, linear_predictor
from jaxsurv.core.cox.mm_refit import refit_mm, refit_mm_one
from jaxsurv.core.cox.refit import refit, refit_one, warm_start
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.risk.sums import take
from jaxsurv.frames import ModelFrame
from jaxsurv.models.cox.data import cost_of, frame_data
from jaxsurv.models.cox.estimated import Estimated, without_aliased
from jaxsurv.models.cox.prediction import Profiles
from jaxsurv.models.replicates import Replicator
from jaxsurv.models.rows import padding_of
from jaxsurv.runner.padding import Padding
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import start

if TYPE_CHECKING:
    from jaxsurv.models.cox.predictor import CoxPredictor


def refit_each(
    frequency: Array, solve: Callable[..., CoxSolution], data: CoxData, padding: Array, *args: Any
) -> Array:
    """Runs a whole solver for each column of frequencies (n, B). NaN where there is no estimate."""

    def one(frequency: Array) -> Array:
        fit = solve(data._replace(frequency=frequency), *args, max_iterations=50)
        return coef_or_nan(fit, padding)

    return jax.vmap(one, 1)(frequency)


def _no_coefficients(frequency: Array) -> Array:
    return jnp.zeros((frequency.shape[1], 0))


def replicate_padding(fit: "CoxPredictor", frame: ModelFrame) -> Padding:
    return padding_of(frame, int(fit.coef.count()), 16 * cost_of(fit.ties))


def prepared(fit: Any, frame: ModelFrame) -> tuple[Any, Any]:
    """The `WarmStart`, which may still be compiling, and the bounds."""
    present, padding, dtype = fit.coef.notna().to_numpy(), replicate_padding(fit, frame), fit._dtype
    coef = padding.widen(np.asarray(fit.coef[present], dtype))
    covariance = padding.widen(padding.widen(without_aliased(fit.model_vcov, fit.coef)).T)
    with precision(dtype):
        data = frame_data(frame, dtype, padding, present)
        warm = start(warm_start, data, coef, covariance.astype(dtype))
    return warm, None if fit._bounds is None else padding.widen(fit._bounds[:, present]).astype(
        dtype
    )


def resampled_rows(fit: "CoxPredictor", frame: ModelFrame) -> Replicator:
    """Replicates that refit the frame's rows with new frequencies."""
    present, padding, dtype = fit.coef.notna().to_numpy(), replicate_padding(fit, frame), fit._dtype
    fits = Replicator(fit.coef, _no_coefficients, (), padding.rows, None, dtype)
    if not present.any():
        return fits
    fits = fits._replace(kept=np.arange(present.sum()))
    if fit.ties in EXACT_TIES:
        # An exact score costs nearly as much as the information, so Newton's method is the fastest.
        with precision(dtype):
            data = frame_data(frame, dtype, padding, present)
        args = (solve_cox, data, np.arange(padding.columns) >= present.sum(), fit.ties)
        return fits._replace(function=refit_each, args=args, cost=cost_of(fit.ties))
    warm, bounds = prepared(fit, frame)
    if bounds is not None:
        return fits._replace(
            function=refit_mm, args=(warm, fit.ties, bounds), retry=refit_mm_one, cost=1
        )
    return fits._replace(function=refit, args=(warm, fit.ties), retry=refit_one)


class _Risk(NamedTuple):
    x: Any  # (m, p) the new rows
    offset: Any  # (m,)

    def log_hazard(self, coef: Array) -> Array:
        return matmul(self.x, coef[: self.x.shape[1]]) + self.offset

    def predict(self, coef: Array, frequency: Array) -> Array:
        return jnp.exp(self.log_hazard(coef))


class _Survival(NamedTuple):
    risk: _Risk
    slot: Any  # (m, k) or (1, k)
    data: CoxData
    method: str

    def predict(self, coef: Array, frequency: Array) -> Array:
        data = self.data
        log_hazard = linear_predictor(coef[: data.x.shape[1]], data)
        baseline = log_cumulative_baseline(
            log_hazard, data.sets, data.weights, frequency, self.method
        )
        log_cumulative = take(baseline, self.slot, -jnp.inf) + self.risk.log_hazard(coef)[:, None]
        return jnp.exp(-jnp.exp(log_cumulative)).ravel()


def _predict_all(frequency: Array, target: Any, args: tuple, function: Callable, _: Any) -> Array:
    return jax.vmap(target.predict, (0, 1))(function(frequency, *args), frequency)


def _predict_one(frequency: Array, target: Any, args: tuple, _: Any, retry: Callable) -> Array:
    return target.predict(retry(frequency, *args), frequency)


def _predictions(fits: Replicator, estimate: pd.Series, target: Any) -> Replicator:
    return fits._replace(
        estimate=estimate,
        function=_predict_all,
        args=(target, fits.args, fits.function, fits.retry),
        retry=fits.retry and _predict_one,
        kept=None,
    )


def _complete(rows: Profiles, dtype: str) -> tuple[_Risk, np.ndarray]:
    complete = ~np.isnan(rows.log_hazard)
    return _Risk(rows.x[complete].astype(dtype), rows.offset[complete].astype(dtype)), complete


def resampled_risk(fits: Replicator, estimate: pd.Series, rows: Profiles) -> Replicator:
    """Replicates of the new rows' risks, from replicates of the coefficients."""
    return _predictions(fits, estimate, _complete(rows, fits.dtype)[0])


def resampled_survival(
    fits: Replicator,
    estimate: pd.Series,
    rows: Profiles,
    position: np.ndarray,
    training: Estimated,
    method: str,
) -> Replicator:
    """The same for survival at the event times `position`. Each has its own baseline."""
    risk, complete = _complete(rows, fits.dtype)
    data = training.data._replace(x=training.data.x[:, : training.columns])
    position = position if rows.strata is None else position[complete]
    slot = np.where(position < 0, data.sets.slots, position).astype(np.int32)
    return _predictions(fits, estimate, _Survival(risk, slot, data, method))
