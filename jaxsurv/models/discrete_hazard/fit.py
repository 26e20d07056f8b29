"""`discrete_hazard`: the logistic model for a hazard in discrete time."""

from typing import Any

import numpy as np

from jaxsurv.core.cox.discrete_hazard import (
    Profile,
    efficient_scores,
    profile,
    solve_discrete_hazard,
)
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.numerics.arrays import pad_rows
from jaxsurv.frames import ModelFrame, model_frame
from jaxsurv.frames.padded import padding_of
from jaxsurv.frames.working import working_columns
from jaxsurv.models.cox.data import frame_data, reference_row
from jaxsurv.models.cox.training import TrainingRows
from jaxsurv.models.discrete_hazard.refitter import COST
from jaxsurv.models.discrete_hazard.result import DiscreteHazardFit, InterceptTable
from jaxsurv.results.arguments import by_term, stopping_rule
from jaxsurv.results.conclusion import conclude
from jaxsurv.results.robust import wants_robust
from jaxsurv.runner.precision import dtype_name, precision
from jaxsurv.runner.programs import run


def discrete_hazard(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    frequency: str | None = None,
    init: Any = None,
    max_iterations: int = 20,
    lre_min: float = 9.0,
    robust: bool | None = None,
    missing: str = "drop",
    time_tolerance: float | None = None,
    dtype: Any = "float64",
) -> DiscreteHazardFit:
    """Fits `logit P(T = t | T >= t) = intercept[t] + x'coef + offset`.

    There is an intercept for each time with an event, in each stratum. A row censored at t has
    survived t. The estimates are those of a logistic regression on one row for each person and
    period, which is never built. It suits a few well-filled periods: with only one or two rows
    at risk for each event, the intercepts bias it and `coxph(ties="discrete")` is better.

    The formula and the options are those of `coxph`.

    Example:
        >>> import jaxsurv as js
        >>> formula = "Surv(np.ceil(time / 90), status == 2) ~ age + sex"
        >>> js.discrete_hazard(formula, js.datasets.lung()).coef.round(3).to_dict()
        {'age': 0.019, 'sex': -0.619}

    References:
        Cox (1972), JRSS B 34, 187-220, section 6.
    """
    stopping = stopping_rule(max_iterations, lre_min)
    dtype = dtype_name(dtype)
    frame = model_frame(
        formula,
        data,
        weights=weights,
        frequency=frequency,
        missing=missing,
        time_tolerance=time_tolerance,
    )
    robust, terms = wants_robust(robust, frame), frame.terms
    start = np.zeros(len(terms)) if init is None else by_term("init", init, terms)
    working = working_columns(frame, dtype)
    padding = padding_of(frame, len(working.frame.terms), COST)

    def profiled(frame: ModelFrame, coef: np.ndarray) -> tuple[np.ndarray, CoxData, Profile]:
        data = TrainingRows(frame, coef, "discrete", dtype).data
        at = pad_rows(coef[~np.isnan(coef)], data.x.shape[1])
        return at, data, run(profile, at, data, cost=COST / 4)

    with precision(dtype):
        data = frame_data(working.frame, dtype, padding)
        first = None if init is None else padding.widen(working.inward(start))
        solution = run(solve_discrete_hazard, data, first, *stopping, cost=COST)
        fields = conclude(
            frame,
            solution,
            working=working,
            robust=robust,
            scores=lambda at: run(efficient_scores, *profiled(working.frame, at), cost=COST / 4),
            dtype=dtype,
            max_iterations=max_iterations,
        )
        _, data, model = profiled(frame, fields["coef"].to_numpy())
    columns = {"intercept": model.intercept, "information": model.information}
    return DiscreteHazardFit(
        **fields,
        null_log_likelihood=float(solution.null_log_likelihood),
        _init=start,
        _score_statistic=float(solution.score_statistic),
        _reference=reference_row(frame),
        _table=InterceptTable.at_slots(
            data.sets, frame, **columns, mean=model.mean[:, : fields["coef"].count()]
        ),
    )
