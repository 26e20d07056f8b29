"""The elastic-net path of the Cox model (Simon, Friedman, Hastie and Tibshirani 2011).

The path is followed from the largest penalty down, on a working set of the most promising
columns. A solution counts only once the optimality conditions hold on all of them. The working
set has a fixed capacity, so the compiled loop stops early only to be given a larger one.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.core.coxnet.problem import Point, Problem, errors_at
from jaxsurv.core.coxnet.step import Attempt, curvature_at, descend, learn
from jaxsurv.core.numerics.linalg import matmul

# The path ends with the first fit that explains this share of the null deviance.
SATURATION = 0.99
_FIRST_CAPACITY = 256


class Schedule(NamedTuple):
    penalties: Array  # (K,) descending, padded
    count: Any  # how many of them to solve
    tolerance: Any  # on the optimality error, relative to a column's curvature
    max_iterations: Any  # at each penalty


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Workspace:
    """What a compilation of the solver is specialised to."""

    ties: str
    capacity: int  # of the working set
    narrow: bool  # whether the curvature is in float32


class Path(NamedTuple):
    """The solutions so far, and what is needed to go on."""

    coef: Array  # (K, p)
    deviance: Array  # (K,) over n
    null_deviance: Array
    solved: Array  # the number of rows of `coef` that are filled
    iterations: Array  # spent on the next penalty
    point: Point


@jax.jit
def begin(problem: Problem, start: Point, null_value: Array, penalties: Array) -> Path:
    """An empty path. `null_value` is `Point.value` where all coefficients are zero."""
    coef = jnp.zeros((len(penalties), len(start.coef)), start.coef.dtype)
    deviance = 2 * (problem.saturated - null_value)
    return Path(coef, jnp.zeros_like(coef[:, 0]), deviance, jnp.int32(0), jnp.int32(0), start)


def _saturated(path: Path) -> Array:
    """Whether the last solution leaves next to nothing unexplained."""
    return (path.solved > 0) & (
        path.deviance[path.solved - 1] < (1 - SATURATION) * path.null_deviance
    )


def _unfinished(path: Path, schedule: Schedule) -> Array:
    more = (path.solved < schedule.count) & (path.iterations < schedule.max_iterations)
    return more & ~_saturated(path)


def _wanted(path: Path, problem: Problem, schedule: Schedule) -> Array:
    """The columns that are in the model, or that would enter it at the next penalty."""
    errors = errors_at(path.point, problem, schedule.penalties[path.solved])
    return (path.point.coef != 0) | (errors > 0)


def _trend(path: Path, penalties: Array) -> Array:
    """The change that would carry the last two solutions on to the next penalty."""
    k = path.solved
    ratio = jnp.log(penalties[k] / penalties[k - 1]) / jnp.log(penalties[k - 1] / penalties[k - 2])
    usable = (k > 1) & (path.iterations == 0) & (ratio < 4)
    return jnp.where(usable, ratio * (path.coef[k - 1] - path.coef[k - 2]), 0)


def _work_through(path: Path, problem: Problem, schedule: Schedule, workspace: Workspace) -> Path:
    """Chooses a working set, takes its curvature, and solves penalties for as long as both last."""
    whole = workspace.capacity == len(problem.columns)
    chosen: Any = slice(None)
    if not whole:
        promise = jnp.abs(path.point.score) / jnp.maximum(problem.lasso, 1e-30)
        promise = jnp.where(_wanted(path, problem, schedule), jnp.inf, promise)
        chosen = lax.top_k(promise.astype(jnp.float32), workspace.capacity)[1]
    working = problem._replace(
        columns=problem.columns[chosen], lasso=problem.lasso[chosen], ridge=problem.ridge[chosen]
    )
    outside = jnp.ones(len(problem.columns), bool).at[chosen].set(False)
    tolerance = schedule.tolerance * problem.information

    def solve_next(state: tuple) -> tuple:
        path, curvature, _ = state
        penalty = schedule.penalties[path.solved]
        start = path.point._replace(coef=path.point.coef[chosen], score=path.point.score[chosen])
        error = errors_at(start, working, penalty).max()
        end = descend(
            Attempt(start, curvature, path.iterations, error, jnp.bool(False)),
            _trend(path, schedule.penalties)[chosen],
            working,
            penalty,
            tolerance,
            schedule.max_iterations,
            workspace.ties,
        )
        point = end.point
        if not whole:
            coef = path.point.coef.at[chosen].set(point.coef)
            point = point._replace(coef=coef, score=matmul(problem.columns, point.residual))
        done = errors_at(point, problem, penalty).max() <= tolerance
        path = path._replace(
            coef=path.coef.at[path.solved].set(point.coef),
            deviance=path.deviance.at[path.solved].set(2 * (problem.saturated - point.value)),
            solved=path.solved + done,
            # An attempt always counts, so that nothing can keep the loop from ending.
            iterations=jnp.where(done, 0, jnp.maximum(end.iterations, path.iterations + 1)),
            point=point,
        )
        lasts = done & ~jnp.any(outside & _wanted(path, problem, schedule))
        # The next penalty's first step will be much like the whole of this one's.
        return path, learn(end.curvature, start, end.point), lasts & _unfinished(path, schedule)

    dtype = jnp.float32 if workspace.narrow else problem.columns.dtype
    curvature = curvature_at(path.point, working, workspace.ties, dtype)
    return lax.while_loop(lambda state: state[2], solve_next, (path, curvature, True))[0]


@jax.jit
def advance(
    path: Path, problem: Problem, schedule: Schedule, workspace: Workspace
) -> tuple[Path, Array]:
    """Follows the path until it ends or outgrows the workspace.

    Returns:
        The path, and the capacity that it needs to go on, which is zero if it has ended.
    """

    def demand(path: Path) -> Array:
        return _unfinished(path, schedule) * _wanted(path, problem, schedule).sum().clip(1)

    def fits(path: Path) -> Array:
        return (demand(path) > 0) & (demand(path) <= workspace.capacity)

    path = lax.while_loop(
        fits, lambda path: _work_through(path, problem, schedule, workspace), path
    )
    return path, demand(path)


def first_workspace(problem: Problem, ties: str) -> Workspace:
    """The workspace to start with. Few columns gain nothing from float32."""
    p = len(problem.columns)
    sparse = p > 1.5 * _FIRST_CAPACITY and np.count_nonzero(problem.lasso) > p / 2
    return Workspace(
        ties, _FIRST_CAPACITY if sparse else p, p > 64 and problem.columns.itemsize == 8
    )


def next_workspace(workspace: Workspace, p: int, demand: int, stalled: bool) -> Workspace | None:
    """A workspace that can go on where `workspace` stopped, or None if the path has ended."""
    if demand:
        capacity = 1 << (demand - 1).bit_length()
        return Workspace(workspace.ties, capacity if 1.5 * capacity < p else p, workspace.narrow)
    return (
        Workspace(workspace.ties, workspace.capacity, False)
        if stalled and workspace.narrow
        else None
    )
