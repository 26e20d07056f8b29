"""Replicates of a rank fit, and of its predictions."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsurv.core.curves.estimators import kaplan_meier
from jaxsurv.core.curves.summaries import survival_at
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.numerics.platforms import map_unevenly
from jaxsurv.core.parametric.rank import TIED, RankData, solve_rank, tied_residuals
from jaxsurv.core.solvers.status import estimate_or_nan
from jaxsurv.results.contract import Refitter, Statistic, derived

COST = 64.0  # in Newton fits: each of some hundred steps sorts the rows


def _drawn(data: RankData, frequency: Array) -> RankData:
    return data._replace(weights=data.weights * frequency)


class RankRefitter(Refitter):
    """Refits the rows from scratch. The steps vary, so a CPU takes one replicate at a time."""

    data: RankData = derived()
    weighting: str

    @property
    def cost(self) -> float:
        return COST

    @property
    def batch_is_final(self) -> bool:
        return True

    def one(self, frequency: Array) -> Array:
        return estimate_or_nan(solve_rank(_drawn(self.data, frequency), self.weighting))

    def batch(self, frequency: Array) -> Array:
        return map_unevenly(self.one, frequency.T)


class RankSurvival(Statistic):
    """The survival of new rows, from the Kaplan-Meier curve of the replicate's own residuals."""

    data: RankData = derived()
    x: Any = derived()  # (m, p)
    offset: Any = derived()  # (m,)
    times: Any = derived()  # (k,)

    def compute(self, coef: Array, frequency: Array) -> Array:
        data = _drawn(self.data, frequency)
        curve = kaplan_meier(tied_residuals(coef, data), data.event, weights=data.weights)
        error = jnp.log(self.times)[None] - (matmul(self.x, coef) + self.offset)[:, None]
        return survival_at(curve, error + TIED).estimate
