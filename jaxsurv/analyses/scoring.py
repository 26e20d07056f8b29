"""Scores predictions against outcomes, for any frequencies of the rows, inside compiled code."""

import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv import metrics
from jaxsurv.core.competing.censoring import Rivals, subdistribution
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.cox.slope import slope_near_one
from jaxsurv.core.numerics.arrays import pad_rows
from jaxsurv.core.numerics.platforms import map_unevenly
from jaxsurv.core.risk.concordance import count_pairs
from jaxsurv.core.risk.sets import RiskSets, build_sets
from jaxsurv.errors import DataError
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import risk_sets_of, rivals_of, row_count
from jaxsurv.results.arguments import as_horizon, snap
from jaxsurv.results.contract import Part, derived
from jaxsurv.runner.padding import padded

MEASURES = ("concordance", "slope", "brier", "auc")


class Recalibration(Part):
    """Refits a kind of model to a linear predictor alone. Any offset stays an offset.

    This base is for a model that has no such refit.
    """

    def slope(self, log_risk: Array, frequency: Array, /) -> Array:
        """Its coefficient, for a `log_risk` (n,) that includes the offset; NaN if there is none."""
        return jnp.full((), jnp.nan, log_risk.dtype)


class HazardSlope(Recalibration):
    """By Cox's model, or under competing risks by Fine and Gray's."""

    data: CoxData = derived()
    rivals: Rivals | None = derived()
    ties: str

    @classmethod
    def of(cls, frame: ModelFrame, ties: str, dtype: str) -> Self:
        size, rivals = row_count(frame), None if frame.cause is None else rivals_of(frame)
        weights, offset = (padded(column, size, dtype) for column in (frame.weights, frame.offset))
        x: Any = np.zeros((size, 0), dtype)
        data = CoxData(x, risk_sets_of(frame), weights, None, offset)
        return cls(data, rivals, ties if rivals is None else "breslow")

    def on(self, x: Array, frequency: Array) -> CoxData:
        data = self.data._replace(x=x, frequency=frequency)
        return data if self.rivals is None else subdistribution(data, self.rivals)

    def slope(self, log_risk: Array, frequency: Array) -> Array:
        x = log_risk - (0 if self.data.offset is None else self.data.offset)
        data = self.on((x - x[0])[:, None], frequency)
        return slope_near_one(data, self.ties)


def checked_horizon(horizon: Any, frame: ModelFrame) -> float:
    """A time by which some rows have failed, and which some outlive."""
    given = np.array([as_horizon(horizon, -np.inf, "horizon")])
    value = snap(given, frame.time, frame.design.time_tolerance)[0]
    if frame.entry is not None and frame.entry.max() >= frame.time.min():
        raise DataError(
            "Risks at a horizon can be scored only with one row for each subject, followed from"
            " time 0. Start-stop rows have a concordance and a slope: leave out the horizon."
        )
    if value >= (last := frame.time.max()):
        raise DataError(
            f"The horizon {value:g} is not before the last time, {last:g}. Choose an earlier one."
        )
    if value < (first := frame.time[frame.event].min()):
        raise DataError(
            f"The horizon {value:g} is before the first event, at {first:g}. Choose a later one."
        )
    return float(value)


def status_of(frame: ModelFrame) -> np.ndarray:
    """Padded: 1 for an event, 2 for one of a competing cause, and 0 if censored."""
    status = frame.event if frame.cause is None else np.where(frame.event, 1, 2 * (frame.cause > 0))
    return padded(status, row_count(frame), "int32")


class Scorer(Part):
    """The `MEASURES` on the rows of a frame: the first two, or with a horizon all four."""

    sets: RiskSets = derived()
    earlier: RiskSets | None = derived()  # under competing risks, backwards in time
    time: Any = derived()  # ranks, which keep their order and ties in any precision
    status: Any = derived()
    weights: Any = derived()  # zero for padding
    recalibration: Recalibration
    horizon: Any  # the rank that stands for it, or None

    @classmethod
    def of(cls, frame: ModelFrame, recalibration: Recalibration, horizon: float | None) -> Self:
        size, status, earlier = row_count(frame), status_of(frame), None
        distinct, rank = np.unique(frame.time, return_inverse=True)
        time, weights = padded(rank, size, "int32"), padded(frame.case_weights, size)
        if frame.cause is not None:
            earlier = build_sets(-time, status > 0, None, pad_rows(frame.strata, size), weights > 0)
        last = None if horizon is None else np.int32(np.sum(distinct <= horizon) - 1)
        return cls(risk_sets_of(frame), earlier, time, status, weights, recalibration, last)

    @property
    def names(self) -> tuple[str, ...]:
        return MEASURES[: 2 if self.horizon is None else 4]

    def measures(self, predicted: Array, frequencies: Array, known_slopes: int = 0) -> Array:
        """Shape (r, measures), for each row of `frequencies` (r, n). They share the sorting.

        Args:
            predicted: Shape (m, 1 or 2): the log risk and, with a horizon, the survival.
            frequencies: Of the padded rows.
            known_slopes: How many of the first are samples in which the slope is 1 by construction.
        """
        log_risk, *survival = jnp.pad(predicted, [(0, len(self.time) - len(predicted)), (0, 0)]).T
        slope = functools.partial(self.recalibration.slope, log_risk)
        fitted = map_unevenly(slope, frequencies[known_slopes:])
        columns = [jnp.pad(fitted, (known_slopes, 0), constant_values=1)]
        weights = frequencies * self.weights[None].astype(log_risk.dtype)
        columns.insert(0, jax.vmap(self._concordance, (None, 0))(log_risk, weights))
        if survival:
            columns += jax.vmap(self._at_horizon, (None, 0))(survival[0], weights)
        return jnp.stack(columns, axis=1)

    def _concordance(self, risk: Array, weights: Array) -> Array:
        pairs = count_pairs(risk, self.sets, weights, weights)
        if self.earlier is not None:
            rivals, own = (weights * (self.status == code) for code in (2, 1))
            pairs += count_pairs(risk, self.earlier, rivals, own)
        return pairs[0] / pairs[1]

    def _at_horizon(self, survival: Array, weights: Array) -> list[Array]:
        outcomes = self.time, self.status, self.horizon
        options: dict[str, Any] = {"cause": 1, "weights": weights, "time_tolerance": 0}
        brier = metrics.brier_score(survival, *outcomes, **options)
        return [brier, metrics.time_dependent_auc(-survival, *outcomes, **options)]


def describe_horizon(horizon: float | None) -> list[str]:
    return [] if horizon is None else [f"The Brier score and the AUC are at time {horizon:g}."]
