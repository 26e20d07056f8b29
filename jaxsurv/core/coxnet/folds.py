"""The elastic-net path without each of a batch of folds, and the deviance of what it left out.

A fold is a column of frequencies, so all folds share one copy of the data, one set of risk sets
and one compilation.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.coxnet.path import Path, Schedule, Workspace, advance, begin
from jaxsurv.core.coxnet.problem import (
    Problem,
    log_hazard_at,
    mean_log_likelihood,
    point_at,
    totals,
)
from jaxsurv.core.numerics.platforms import choose


class Folds(NamedTuple):
    """What differs between the F training sets."""

    frequency: Array  # (F, n)
    lasso: Array  # (F, p)
    ridge: Array  # (F, p)


class Validation(NamedTuple):
    deviance: Array  # (K,) of all rows, less that of the training rows
    solved: Array  # the number of its entries that are filled
    iterations: Array  # spent on the next penalty
    demand: Array  # as from `advance`


def refit_path(
    problem: Problem,
    frequency: Array,
    lasso: Array,
    ridge: Array,
    schedule: Schedule,
    workspace: Workspace,
) -> tuple[Path, Array, Array]:
    """What `advance` gives for other frequencies (n,) and penalties, and the rows' new weight."""
    rows = problem.rows._replace(frequency=frequency)
    problem = Problem(problem.columns, rows, lasso, ridge, *totals(rows, workspace.ties))
    null = point_at(jnp.zeros_like(lasso), problem, workspace.ties)
    path = begin(problem, null, null.value, schedule.penalties)
    path, demand = advance(path, problem, schedule, workspace)
    return path, demand, problem.n


def held_out_deviance(path: Path, n: Array, problem: Problem, ties: str) -> Array:
    """The deviance of all rows along a `path`, less that of its own, whose weight is `n`."""

    def deviance(coef: Array) -> Array:
        value = mean_log_likelihood(log_hazard_at(coef, problem), problem, ties)
        return 2 * problem.n * (problem.saturated - value)

    in_batches = functools.partial(lax.map, deviance, batch_size=8)
    return choose(path.coef, cpu=in_batches, default=jax.vmap(deviance)) - n * path.deviance


def validate_folds(
    indices: Array, problem: Problem, folds: Folds, schedule: Schedule, workspace: Workspace
) -> Validation:
    """Cross-validates the folds at `indices`, as Verweij and van Houwelingen (1993) define it."""

    def validate(index: Array) -> Validation:
        frequency, lasso, ridge = (field[index] for field in folds)
        path, demand, n = refit_path(problem, frequency, lasso, ridge, schedule, workspace)
        held_out = held_out_deviance(path, n, problem, workspace.ties)
        return Validation(held_out, path.solved, path.iterations, demand)

    if len(indices) == 1:
        # Batched loops copy their whole state at every turn, which one fold can do without.
        return jax.tree.map(lambda field: field[None], validate(indices[0]))
    return jax.vmap(validate)(indices)
