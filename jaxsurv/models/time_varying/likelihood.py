"""The likelihood of a model with `tt()`, its training rows at an estimate, and its replicates."""

import functools
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.core.cox import time_varying
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.cox.residuals import Diagnostics
from jaxsurv.core.cox.time_varying import Clock
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.numerics.prefix import prefix_sum
from jaxsurv.core.risk.sums import take
from jaxsurv.core.risk.tiles import plan_tiles
from jaxsurv.core.solvers.newton import Evaluation
from jaxsurv.frames import ModelFrame
from jaxsurv.models.cox.likelihood import CoxLikelihood
from jaxsurv.models.cox.refitters import CoxSurvival
from jaxsurv.models.cox.training import TrainingRows
from jaxsurv.models.time_varying.table import StepTable
from jaxsurv.results.contract import Statistic, derived
from jaxsurv.runner.hardware import device_for
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run

_SHARED_FUNCTIONS = 4  # small data are padded to this many


def clock_of(frame: ModelFrame, columns: np.ndarray, data: CoxData) -> Clock:
    """For the `columns` that a mask selects, with the padding of `data`."""
    terms, sets = frame.design.time_terms, data.sets
    assert terms is not None
    functions = terms.functions(np.asarray(sets.time)[np.isfinite(sets.time)])
    spare = max(_SHARED_FUNCTIONS - functions.shape[1], 0) * (len(data.x) <= 1024)
    return Clock(
        padded(np.pad(functions, [(0, 0), (0, spare)]), sets.slots, data.x.dtype.name),
        padded(np.array(terms.which)[columns], data.x.shape[1], "int32"),
        plan_tiles(sets, device_for(small=False).platform == "cpu"),
    )


def _cost(data: CoxData) -> float:
    """In Cox fits: there is a pass over the rows for each slot, at the speed of a product."""
    return data.sets.slots / 64


class TimeVaryingLikelihood(CoxLikelihood):
    clock: Clock = derived()

    @staticmethod
    def _more(frame: ModelFrame, columns: np.ndarray, data: CoxData) -> tuple:
        return (clock_of(frame, columns, data),)

    @property
    def cost(self) -> float:
        return super().cost * _cost(self.data)

    def plain(self, coef: Array) -> Evaluation:
        return time_varying.evaluate(coef, self.data, self.clock, self.ties)

    def prepared(self) -> tuple[Self, Array, Array]:
        likelihood, scale, events = super().prepared()
        used = jnp.isfinite(self.data.sets.time).sum(dtype=scale.dtype)
        size = jnp.sqrt(jnp.sum(self.clock.factors**2, axis=0) / used)
        return likelihood, scale * jnp.where(size > 0, size, 1), events


class TimeVaryingRows(TrainingRows):
    """A row's residual is the sum of those that it would have if split at every event time."""

    def __init__(self, frame: ModelFrame, coef: np.ndarray, ties: str, dtype: str) -> None:
        super().__init__(frame, coef, ties, dtype)
        present = ~np.isnan(coef)
        self._coef = padded(coef[present], self.data.x.shape[1], dtype)
        self._clock = clock_of(frame, present, self.data)

    def diagnose(self, *wanted: str, emphasis: np.ndarray | None = None) -> Diagnostics:
        return self._everything

    def baseline(self, method: str) -> Any:
        steps = (self._everything if method == self.ties else self._by(method)).baseline
        steps = steps._replace(mean=steps.mean[:, : self.columns])
        return StepTable.at_slots(self.data.sets, self.frame, **steps._asdict())

    @functools.cached_property
    def _everything(self) -> Diagnostics:
        return self._by(self.ties)

    def _by(self, ties: str) -> Diagnostics:
        arguments = self._coef, self.data, self._clock, ties
        with precision(self.dtype):
            return run(time_varying.diagnose, *arguments, cost=_cost(self.data))


class TimeVaryingSurvival(Statistic):
    """The survival of new rows, from the replicate's own baseline."""

    cox: CoxSurvival  # for its arrays
    clock: Clock = derived()

    @property
    def is_uneven(self) -> bool:
        return True

    def by_rows(self, coef: Array, frequency: Array) -> Callable[[Any], Array]:
        risk, data = self.cox.risk, self.cox.data._replace(frequency=frequency)
        coef, slot = coef[: data.x.shape[1]], self.cox.slot
        log_step = time_varying.hazard_steps(coef, data, self.clock, self.cox.baseline).log_step
        slot = jnp.broadcast_to(slot, (len(risk.x), slot.shape[1]))
        by_slot, most = self.clock.factors * coef[None], jnp.log(jnp.finfo(coef.dtype).max) / 2

        def one(row: tuple[Array, Array, Array]) -> Array:
            # The sum has to begin again in each stratum, so a step is kept finite.
            steps = jnp.exp(jnp.minimum(log_step + matmul(by_slot, row[0]) + row[1], most))
            return jnp.exp(-take(prefix_sum(steps, ~data.sets.start), row[2]))

        def survival(rows: Any) -> Array:
            chosen = risk.x[rows], risk.offset[rows], slot[rows]
            return lax.map(
                one, chosen, batch_size=max(min(len(chosen[0]), 2**20 // len(by_slot)), 1)
            )

        return survival
