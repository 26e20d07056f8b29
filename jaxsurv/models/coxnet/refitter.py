"""Replicates of the elastic net at one penalty."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsurv.core.coxnet.folds import refit_path
from jaxsurv.core.coxnet.path import Schedule, Workspace
from jaxsurv.core.coxnet.problem import Problem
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
