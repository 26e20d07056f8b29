"""Replicates of a curve's summaries."""

from typing import Any

import jax.numpy as jnp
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
