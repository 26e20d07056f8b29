"""Replicates in which every cause is refitted to the same rows, and their predictions."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.competing.cause_specific import Timelines, state_probabilities
from jaxsurv.core.numerics.arrays import bucket
from jaxsurv.models.cox.baseline import EventTimes
from jaxsurv.models.cox.refitters import CoxSurvival
from jaxsurv.results.arguments import snap
from jaxsurv.results.contract import Part, Refitter, Statistic, derived

_NO_SLOT = np.iinfo(np.int32).max


def timelines_of(
    tables: Sequence[EventTimes], strata: Sequence[np.ndarray | None], rows: int, times: np.ndarray
) -> tuple[Timelines, np.ndarray]:
    """The timelines that some rows need, given each cause's `strata`; and which each follows."""
    codes = np.transpose([np.zeros(rows, np.int32) if each is None else each for each in strata])
    combinations, timeline = np.unique(codes, axis=0, return_inverse=True)
    grids = []
    for combination in combinations:
        spans = (
            slice(*np.searchsorted(t.stratum, [s, s + 1]))
            for t, s in zip(tables, combination, strict=True)
        )
        grids.append(
            np.unique(np.concatenate([t.time[span] for t, span in zip(tables, spans, strict=True)]))
        )
    slots = np.full((len(tables), bucket(max(map(len, grids)) + 1), len(grids)), _NO_SLOT, np.int32)
    for j, (combination, grid) in enumerate(zip(combinations, grids, strict=True)):
        for table, stratum, own in zip(tables, combination, slots, strict=True):
            latest = table.latest(grid, np.array([stratum]))[0]
            own[1 : len(grid) + 1, j] = np.where(latest < 0, _NO_SLOT, latest)
    tolerance = tables[0].tolerance
    passed = [np.searchsorted(grid, snap(times, grid, tolerance), "right") for grid in grids]
    return Timelines(slots, np.array(passed, np.int32).T), timeline.astype(np.int32).ravel()


class OneCause(Part):
    """A cause's refitter, with what restates its `width` coefficients in the formula's columns."""

    refitter: Refitter
    restate: Statistic | None
    width: int

    def finish(self, coef: Array) -> Array:
        return (coef if self.restate is None else self.restate.compute(coef, None))[: self.width]


class JointRefitter(Refitter):
    """The causes' coefficients, end to end. A replicate fails if any cause's does."""

    causes: tuple[OneCause, ...]

    @property
    def cost(self) -> float:
        return self.causes[0].refitter.cost

    @property
    def batch_is_final(self) -> bool:
        return self.causes[0].refitter.batch_is_final

    def _join(self, *parts: Array) -> Array:
        coef = jnp.concatenate([c.finish(part) for c, part in zip(self.causes, parts, strict=True)])
        return jnp.where(jnp.isnan(coef).any(), jnp.nan, coef)

    def one(self, frequency: Array) -> Array:
        return self._join(*(cause.refitter.one(frequency) for cause in self.causes))

    def batch(self, frequency: Array) -> Array:
        return jax.vmap(self._join)(*(cause.refitter.batch(frequency) for cause in self.causes))


class StateProbabilities(Statistic):
    """The chosen `states` of new rows: 0 for survival, and from 1 each cause's incidence."""

    causes: tuple[CoxSurvival, ...]
    timelines: Timelines = derived()
    timeline: Any = derived()
    states: Any

    def compute(self, coef: Array, frequency: Array) -> Array:
        return self._states(coef, frequency)(slice(None))

    def by_rows(self, coef: Array, frequency: Array) -> Callable[[Any], Array]:
        """Of the first of the `states`."""
        states = self._states(coef, frequency)
        return lambda rows: states(rows)[0]

    def _states(self, coef: Array, frequency: Array) -> Callable[[Any], Array]:
        ends = np.cumsum([cause.data.x.shape[1] for cause in self.causes])
        pairs = list(zip(self.causes, jnp.split(coef, ends[:-1]), strict=True))
        baselines = [cause.log_baseline(own, frequency) for cause, own in pairs]
        log_hazard = jnp.stack([cause.risk.log_hazard(own) for cause, own in pairs])
        return lambda rows: state_probabilities(
            baselines, log_hazard[:, rows], self.timelines, self.timeline[rows]
        )[self.states]
