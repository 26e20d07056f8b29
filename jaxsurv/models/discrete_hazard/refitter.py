"""Replicates of a logistic hazard model, and of its predictions."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.core.cox.discrete_hazard import evaluate, profile, solve_discrete_hazard
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.numerics.prefix import prefix_sum
from jaxsurv.core.risk.sums import sum_events, take
from jaxsurv.core.solvers.newton import Evaluation
from jaxsurv.core.solvers.status import estimate_or_nan
from jaxsurv.models.cox.likelihood import CoxLikelihood
from jaxsurv.models.cox.refitters import CoxRisk
from jaxsurv.results.contract import Refitter, Statistic, derived

COST = 16.0  # in Cox fits: each period is a pass over the rows


class DiscreteLikelihood(CoxLikelihood):
    """With the intercepts profiled out."""

    def plain(self, coef: Array) -> Evaluation:
        return evaluate(coef, self.data)


class DiscreteRefitter(Refitter):
    """Refits the rows from zero, with the intercepts profiled out."""

    data: CoxData = derived()
    padding: Any = derived()  # (p,) the spare columns

    @property
    def cost(self) -> float:
        return COST

    def one(self, frequency: Array) -> Array:
        fit = solve_discrete_hazard(self.data._replace(frequency=frequency), max_iterations=50)
        return estimate_or_nan(fit, self.padding)


class DiscreteSurvival(Statistic):
    """The survival of new rows, from the replicate's own intercepts. See `CoxSurvival`."""

    risk: CoxRisk = derived()
    data: CoxData = derived()
    slot: Any = derived()

    def compute(self, coef: Array, frequency: Array) -> Array:
        data, sets = self.data._replace(frequency=frequency), self.data.sets
        # The sum has to begin again in each stratum, so a certain failure's step is kept finite.
        intercept = jnp.minimum(profile(coef[: data.x.shape[1]], data).intercept, 1e4)
        steps = jax.nn.softplus(intercept[:, None] + self.risk.log_hazard(coef)[None])
        has_events = sum_events(frequency, sets) > 0
        cumulative = prefix_sum(jnp.where(has_events[:, None], steps, 0), ~sets.start)
        slot = jnp.broadcast_to(self.slot, (len(self.risk.x), self.slot.shape[1]))
        return jnp.exp(-jax.vmap(take, (1, 0))(cumulative, slot))
