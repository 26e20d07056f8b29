"""Bootstrap replicates of a curve's summaries."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsurv.core.curves import summaries
from jaxsurv.core.curves.estimators import estimate_curve
from jaxsurv.frames import ModelFrame
from jaxsurv.models.curves.data import CurveData, curve_data
from jaxsurv.models.replicates import Replicator

if TYPE_CHECKING:
    from jaxsurv.models.curves.result import SurvivalCurves

_NAMES = {"at": "survival", "mean_residual_life": "mean residual life"}


def _replicates(
    frequency: Array,
    data: CurveData,
    values: Array,
    group: Array,
    defined: Array,
    summary: str,
    estimator: str,
    tail: str,
) -> Array:
    def one(column: Array) -> Array:
        weights = column if data.weights is None else column * data.weights
        product = estimator == "kaplan-meier"
        curve = estimate_curve(data.sets, data.event, weights, data.origin, product=product)
        if summary == "quantile":
            return summaries.survival_quantile(curve, values, group=group, tail=tail)
        if summary == "restricted_mean":
            means = summaries.restricted_mean(curve, values[0], group=group, tail=tail).estimate
            contrasts = jnp.stack([means[1:] - means[0], means[1:] / means[0]], axis=1)
            return jnp.concatenate([means, contrasts.ravel()])
        read: Any = summaries.survival_at if summary == "at" else summaries.mean_residual_life
        return read(curve, values, group=group, tail=tail).estimate

    results = jax.vmap(one, in_axes=1)(frequency)[:, defined]
    return jnp.where(jnp.isfinite(results), results, jnp.nan)


def resampled_rows(
    curves: "SurvivalCurves", frame: ModelFrame, summary: str, values: np.ndarray
) -> Replicator:
    """Replicates of the method `summary` of `curves`, at `values`."""
    is_mean = summary == "restricted_mean"
    numbers = getattr(curves, summary)(values[0] if is_mean else values).iloc[:, 0].to_list()
    name = _NAMES.get(summary, summary.replace("_", " "))
    names = [f"{name}({value:.10g})" for value in values]
    if (groups := curves.groups) is not None:
        names = [f"{label}: {name}" for label in groups for name in names]
        if is_mean and len(groups) > 1:
            numbers += curves.compare_restricted_means(values[0])["estimate"].to_list()
            names += [f"{label} {sign} {groups[0]}" for label in groups[1:] for sign in "-/"]
    estimate = pd.Series(numbers, names, name="estimate").replace([np.inf, -np.inf], np.nan)
    if estimate.isna().all():
        raise ValueError(f"There is nothing to bootstrap: the curves do not give {names[0]}.")

    count = 1 if groups is None else len(groups)
    data = curve_data(frame, curves.start_time)._replace(frequency=None)
    queries = np.tile(values, count), np.repeat(np.arange(count, dtype=np.int32), len(values))
    args = (data, *queries, np.flatnonzero(estimate.notna()), summary, curves.estimator)
    return Replicator(estimate, _replicates, (*args, curves.tail), len(data.event))
