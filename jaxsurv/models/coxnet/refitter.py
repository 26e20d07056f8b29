"""Replicates of the elastic net, at one penalty or at the one that each chooses."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsurv.core.coxnet.folds import held_out_deviance, refit_path
from jaxsurv.core.coxnet.path import Schedule, Workspace
from jaxsurv.core.coxnet.problem import Problem, totals
from jaxsurv.core.curves.estimators import ratio
from jaxsurv.core.numerics.platforms import map_unevenly
from jaxsurv.models.coxnet.setup import Penalty
from jaxsurv.results.contract import Refitter, derived


class CoxnetRefitter(Refitter):
    """Standardises the drawn rows, and follows their path down to the schedule's last penalty."""

    problem: Problem = derived()
    schedule: Schedule = derived()
    workspace: Workspace = derived()  # the full data's, which a replicate may outgrow
    penalty: Penalty
    ties: str
    tolerance: Any  # the schedule's, to tell checkpoints apart
    penalties: Any  # those of the schedule at which a replicate may end

    @property
    def cost(self) -> float:
        return float(self.schedule.count)

    def _coef(self, workspace: Workspace, frequency: Array) -> Array:
        scale, count = self.penalty.scale, self.schedule.count
        frequency = frequency.astype(scale.dtype)
        lasso, ridge = self.penalty.weigh(frequency[None])
        path, _, _ = refit_path(
            self.problem, frequency, lasso[0], ridge[0], self.schedule, workspace
        )
        solved = (path.solved == count) & (path.null_deviance > 0)
        return jnp.where(solved, path.coef[count - 1, : len(scale)] / scale, jnp.nan)

    def one(self, frequency: Array) -> Array:
        return self._coef(Workspace(self.ties, len(self.problem.columns), narrow=False), frequency)

    def batch(self, frequency: Array) -> Array:
        return map_unevenly(functools.partial(self._coef, self.workspace), frequency.T)


class TunedRefitter(CoxnetRefitter):
    """Cross-validates each replicate's own path. A row's copies stay together in its fold."""

    held: Any  # (F, n) whether each fold holds out each row
    rule: str

    @property
    def cost(self) -> float:
        return super().cost * (len(self.held) + 1)

    def _coef(self, workspace: Workspace, frequency: Array) -> Array:
        scale = self.penalty.scale
        rows = self.problem.rows._replace(frequency=frequency.astype(scale.dtype))
        n, information, saturated = totals(rows, self.ties)
        whole = self.problem._replace(rows=rows, n=n, information=information, saturated=saturated)

        def without(held: Array) -> tuple:
            kept = jnp.where(held, 0, frequency).astype(scale.dtype)
            lasso, ridge = self.penalty.weigh(kept[None])
            path, demand, n = refit_path(whole, kept, lasso[0], ridge[0], self.schedule, workspace)
            return held_out_deviance(path, n, whole, self.ties), path.coef, path.solved, demand

        # The last fold holds out nothing, and gives the replicate's own path.
        folds = jnp.pad(self.held, [(0, 1), (0, 0)])
        deviance, coef, solved, demand = map_unevenly(without, folds)
        events = jnp.sum(
            self.held * (frequency * self.penalty.weights * rows.sets.event)[None],
            axis=1,
            keepdims=True,
        )
        each, shares = ratio(deviance[:-1], events), events / events.sum()
        mean = jnp.sum(shares * each, axis=0)
        se = jnp.sqrt(jnp.sum(shares * (each - mean[None]) ** 2, axis=0) / (len(events) - 1))
        usable = jnp.isin(self.schedule.penalties, self.penalties) & (
            jnp.arange(len(mean)) < solved.min()
        )
        best = jnp.argmin(mean := jnp.where(usable, mean, jnp.inf))
        chosen = best if self.rule == "best" else jnp.argmax(mean <= mean[best] + se[best])
        return jnp.where(
            usable.any() & ~demand.any(), coef[-1, chosen, : len(scale)] / scale, jnp.nan
        )
