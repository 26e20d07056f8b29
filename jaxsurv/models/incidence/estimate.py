"""The incidence of the rows of fitted curves, and its replicates."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.competing.incidence import (
    Incidence,
    estimate_incidence,
    incidence_at,
    robust_incidence_variance,
)
from jaxsurv.core.curves.estimators import estimate_curve
from jaxsurv.frames import ModelFrame
from jaxsurv.models.curves.data import CurveData, curve_data
from jaxsurv.models.curves.result import SurvivalCurves
from jaxsurv.results.contract import Refitter, derived
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


def _estimate(
    data: CurveData, status: Array, causes: int, tau: Any, units: Any = None
) -> Incidence:
    curve = estimate_curve(data.sets, data.event, data.mass, data.origin, product=True)
    found = estimate_incidence(curve, data.sets, status, data.mass, causes, tau)
    if units is None:
        return found
    weights, frequency, cluster = units
    variance = robust_incidence_variance(found, data.sets, status, weights, frequency, cluster, tau)
    return found._replace(variance=variance)


def rows_of(frame: ModelFrame, origin: float) -> tuple[CurveData, np.ndarray, int]:
    """The padded rows, their causes, and how many columns those take."""
    with precision():
        data = curve_data(frame, origin)
    return data, padded(frame.cause, len(data.event), "int32"), max(len(frame.causes), 2)


def from_rows(survival: SurvivalCurves, tau: float | None = None) -> dict[str, np.ndarray]:
    """The fields of an `Incidence`, or with `tau` of the time lost, at the curves' times."""
    frame = survival._training_frame("The robust error of the time lost")
    data, status, causes = rows_of(frame, survival.start_time)
    units = data.units(frame) if survival.robust else None
    with precision():
        found = run(_estimate, data, status, causes, tau and np.float64(tau), units)
    used = len(survival._columns["time"])
    return {name: getattr(found, name)[:used] for name in Incidence._fields[1:]}


class IncidenceRefitter(Refitter):
    """One cause's incidence at k times, or its time lost; then each group less the first."""

    data: CurveData = derived()
    status: Any = derived()
    causes: int = derived()
    groups: int = derived()
    cause: Any
    times: Any  # (k,)
    is_time_lost: bool
    start_time: Any

    @property
    def cost(self) -> float:
        return 1 / 8

    def one(self, frequency: Array) -> Array:
        data, tau = (
            self.data._replace(frequency=frequency),
            self.times[0] if self.is_time_lost else None,
        )
        found = _estimate(data, self.status, self.causes, tau)
        group = jnp.arange(self.groups)[:, None]
        values = incidence_at(found, self.times[None], group=group).estimate[..., self.cause - 1]
        return jnp.concatenate([values, values[1:] - values[:1]]).ravel()
