"""The stages of fitting a path, with their warnings. Call them inside `precision`."""

import numpy as np

from jaxsurv.core.cox.fit import solve_cox
from jaxsurv.core.coxnet.path import (
    SATURATION,
    Path,
    Schedule,
    Workspace,
    advance,
    begin,
    first_workspace,
    next_workspace,
)
from jaxsurv.core.coxnet.problem import Point
from jaxsurv.errors import DataError, quoted, warn
from jaxsurv.models.coxnet.setup import CoxnetSettings, Setup
from jaxsurv.results.arguments import stopping_rule
from jaxsurv.results.status import Solution, report_status
from jaxsurv.runner.programs import run

_NEWTON_ITERATIONS = 50


def fit_unpenalised(setup: Setup, free: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Fits the columns `free` alone, and warns of those that have no unique, finite estimate."""
    problem = setup.problem
    data = problem.rows._replace(x=np.asarray(problem.columns)[free].T)
    fit = run(solve_cox, data, setup.ties, None, *stopping_rule(_NEWTON_ITERATIONS, 12.0))
    if fit.aliased.any():
        warn(
            f"The coefficient of {quoted(terms[free][fit.aliased])} is arbitrary: it has no"
            " penalty, and the column is constant (overall or within strata) or a combination of"
            " earlier ones that have none."
        )
    report_status(
        Solution.of(fit, aliased=np.zeros_like(fit.aliased)), terms[free], _NEWTON_ITERATIONS
    )
    coef = np.zeros(len(problem.columns), problem.columns.dtype)
    coef[free] = np.nan_to_num(fit.coef)
    return coef


def largest_penalty(setup: Setup, start: Point, settings: CoxnetSettings) -> float:
    """The smallest penalty that keeps all penalised coefficients at zero.

    A ridge has none, so it starts where glmnet does: as if `l1_ratio` were 0.001.
    """
    penalised = np.flatnonzero(settings.factor)
    score = np.asarray(start.score, float)[penalised]
    if not np.isfinite(score).all():
        raise DataError(
            "The likelihood is not finite. Look for extreme values in the covariates, the weights"
            " and the offset."
        )
    pull = np.abs(score) / (settings.factor * setup.unit)[penalised]
    return float(pull.max()) / max(settings.l1_ratio, 1e-3)


def follow(setup: Setup, start: Point, null: Point, schedule: Schedule) -> tuple[Path, Workspace]:
    """Solves as many of the penalties as it can. Returns the path and its last workspace."""
    problem = setup.problem
    path = run(begin, problem, start, null.value, schedule.penalties)
    workspace = first_workspace(problem, setup.ties)
    while True:
        path, demand = run(advance, path, problem, schedule, workspace, cost=schedule.count)
        stalled = path.iterations >= schedule.max_iterations
        better = next_workspace(workspace, len(problem.columns), int(demand), stalled)
        if better is None:
            return path, workspace
        path, workspace = path._replace(iterations=np.int32(0)), better


def explain_end(path: Path, rungs: np.ndarray, settings: CoxnetSettings) -> None:
    """Warns if the path ended early, or with a fit that is all but perfect."""
    solved = int(path.solved)
    if not solved:
        raise ValueError(
            f"The first penalty did not converge in {settings.max_iterations} iterations. Raise"
            " max_iterations or tolerance."
        )
    end = f"The path ends at penalty {rungs[solved - 1]:.4g}"
    if path.deviance[solved - 1] < (1 - SATURATION) * path.null_deviance:
        warn(
            f"{end}, where it explains over {SATURATION:.0%} of the null deviance. The columns"
            " can order the events almost perfectly, as they always can when they outnumber the"
            " rows, so smaller penalties would only inflate the coefficients."
        )
    elif solved < len(rungs):
        warn(
            f"{end}, because penalty {rungs[solved]:.4g} did not converge in"
            f" {settings.max_iterations} iterations. Raise max_iterations or tolerance."
        )
