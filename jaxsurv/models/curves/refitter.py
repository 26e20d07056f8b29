"""Replicates of a curve's summaries."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsurv.core.curves import summaries
from jaxsurv.core.curves.estimators import Curve, estimate_curve
from jaxsurv.models.curves.data import CurveData
from jaxsurv.results.contract import Refitter, derived


class CurveRefitter(Refitter):
    """The method `summary` of `SurvivalCurves`, for each of the m pairs of a value and a group."""

    data: CurveData = derived()
    group: Any = derived()  # (m,)
    defined: Any = derived()  # the positions of the results that the full data have
    values: Any  # (m,)
    start_time: Any
    summary: str
    estimator: str
    tail: str

    @property
    def cost(self) -> float:
        return 1 / 16

    @property
    def names_in_version_1(self) -> list[str]:
        return [self.summary, self.estimator, self.tail]

    def one(self, frequency: Array) -> Array:
        sets, event, weights, _, origin = self.data
        mass = frequency if weights is None else frequency * weights
        curve = estimate_curve(sets, event, mass, origin, product=self.estimator == "kaplan-meier")
        results = self._read(curve)[self.defined]
        return jnp.where(jnp.isfinite(results), results, jnp.nan)

    def _read(self, curve: Curve) -> Array:
        options: dict[str, Any] = {"group": self.group, "tail": self.tail}
        if self.summary == "quantile":
            return summaries.survival_quantile(curve, self.values, **options)
        if self.summary == "restricted_mean":
            means = summaries.restricted_mean(curve, self.values[0], **options).estimate
            contrasts = jnp.stack([means[1:] - means[0], means[1:] / means[0]], axis=1)
            return jnp.concatenate([means, contrasts.ravel()])
        read: Any = summaries.survival_at if self.summary == "at" else summaries.mean_residual_life
        return read(curve, self.values, **options).estimate


def full_data_estimates(curves: Any, summary: str, values: np.ndarray) -> pd.Series:
    """What `CurveRefitter` replicates, in its order and labelled, from `SurvivalCurves`."""
    is_mean = summary == "restricted_mean"
    numbers = getattr(curves, summary)(values[0] if is_mean else values).iloc[:, 0].to_list()
    name = "survival" if summary == "at" else summary.replace("_", " ")
    names = [f"{name}({value:.10g})" for value in values]
    if (groups := curves.groups) is not None:
        names = [f"{label}: {name}" for label in groups for name in names]
        if is_mean and len(groups) > 1:
            numbers += curves.compare_restricted_means(values[0])["estimate"].to_list()
            names += [f"{label} {sign} {groups[0]}" for label in groups[1:] for sign in "-/"]
    estimate = pd.Series(numbers, names, name="estimate").replace([np.inf, -np.inf], np.nan)
    if estimate.isna().all():
        raise ValueError(f"There is nothing to bootstrap: the curves do not give {names[0]}.")
    return estimate
