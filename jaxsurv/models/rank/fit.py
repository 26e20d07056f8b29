"""`rank_aft`: the accelerated failure time model with any distribution of errors."""

from typing import Any

import numpy as np

from jaxsurv.core.numerics.linalg import quadratic_form
from jaxsurv.core.parametric import rank as core
from jaxsurv.core.risk.product_limit import hazard_table, log_product_limit
from jaxsurv.errors import DataError, check_choice, check_count, warn
from jaxsurv.frames import model_frame
from jaxsurv.frames.padded import row_count
from jaxsurv.frames.working import working_columns
from jaxsurv.models.parametric.data import centred_rows
from jaxsurv.models.rank.refitter import COST
from jaxsurv.models.rank.result import RankFit
from jaxsurv.models.rank.scores import rank_covariance, rank_data, score_and_variance
from jaxsurv.results.conclusion import conclude
from jaxsurv.results.robust import wants_robust
from jaxsurv.results.status import Solution
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


def rank_aft(
    formula: str,
    data: Any,
    *,
    weighting: str = "gehan",
    weights: str | None = None,
    frequency: str | None = None,
    robust: bool | None = None,
    max_iterations: int = core.MAX_ITERATIONS,
    missing: str = "drop",
    time_tolerance: float | None = None,
) -> RankFit:
    """Fits `log T = x'coef + offset + e` by ranks, leaving the distribution of `e` free.

    It solves a weighted log-rank equation on the residuals, in memory linear in the rows.

    Args:
        formula: `Surv(time, event) ~` and the terms, perhaps with `offset(a)` and `cluster(a)`.
        data: A pandas, Polars or Arrow frame. It is never changed.
        weighting: "gehan", which is a convex problem, or "logrank", which starts from it.
        weights: A column of case weights.
        frequency: A column that says how many identical rows each row stands for.
        robust: Whether the score's variance is the empirical one. By default, with `cluster()` or
            fractional weights.
        max_iterations: The most convex problems to solve, under log-rank weights.
        missing: "drop" or "raise", for rows with a missing value.
        time_tolerance: Times this close, relative to their size, are tied; 0 switches that off.

    Example:
        >>> import jaxsurv as js
        >>> fit = js.rank_aft("Surv(time, status == 2) ~ age + sex", js.datasets.lung())
        >>> fit.coef.round(2).to_dict()
        {'age': -0.01, 'sex': 0.48}

    References:
        Tsiatis (1990), Annals of Statistics 18, 354-372. Jin, Lin, Wei and Ying (2003), Biometrika
        90, 341-353.
    """
    check_choice("weighting", weighting, core.WEIGHTINGS)
    check_count("max_iterations", max_iterations)
    frame = model_frame(
        formula,
        data,
        weights=weights,
        frequency=frequency,
        missing=missing,
        time_tolerance=time_tolerance,
        responses=("right",),
        specials=("offset", "cluster"),
        log_time=True,
    )
    if not frame.terms:
        raise ValueError("rank_aft needs a covariate. With none, use kaplan_meier.")
    robust, centre = wants_robust(robust, frame), frame.column_means
    working = working_columns(frame)
    x: Any = centred_rows(working.frame.x, centre[working.kept], row_count(frame))
    rows = rank_data(frame, x, frame.row_weights)
    with precision():
        solution = run(core.solve_rank, rows, weighting, np.int32(max_iterations), cost=COST)
        covariance = np.zeros((x.shape[1], x.shape[1]))
        if (kept := ~solution.aliased).any() and np.isfinite(solution.coef[kept]).all():
            rows, coef = rows._replace(x=x[:, kept]), solution.coef[kept]
            null = score_and_variance(frame, rows, 0 * coef, weighting, robust)
            score, variance = score_and_variance(frame, rows, coef, weighting, robust)
            covariance[np.ix_(kept, kept)] = rank_covariance(
                rows, coef, variance, weighting, frame.copies @ frame.event
            )
    result = Solution.of(solution, covariance=covariance, log_likelihood=np.nan)
    fields = conclude(frame, result, working=working, max_iterations=max_iterations)
    fields["robust"], fields["model_vcov"] = robust, None
    if not kept.any():
        raise DataError("Every covariate is constant, so there is nothing to fit.")
    event, mass = np.asarray(rows.event), np.asarray(rows.weights)
    counted, residual = mass > 0, core.tied_residuals(coef, rows)
    errors, hazard = hazard_table(residual[counted], event[counted], None, mass[counted])
    # Tied residuals make large steps in the score, so only an untied miss says anything.
    untied = len(np.unique(residual[counted])) >= counted.sum() - 2 * len(coef)
    missed = weighting == "logrank" and untied and quadratic_form(score, variance) > len(coef)
    if fields["converged"] and missed:
        fields["converged"] = False
        warn("No root of the rank equation was found. Use weighting='gehan', or fewer terms.")
    if fields["converged"] and np.isnan(covariance).any():
        warn("The standard errors are NaN: there are too few events or clusters to estimate them.")
    return RankFit(
        **fields,
        weighting=weighting,
        objective=float(solution.objective),
        _centre=centre,
        _null_statistic=float(quadratic_form(*null)),
        _errors=errors,
        _survival=np.exp(log_product_limit(hazard)),
    )
