"""`coxph`: the Cox model from a formula and a data frame."""

from typing import Any

import jax
import numpy as np

from jaxsurv.core.cox.fit import simplest_ties, solve_cox
from jaxsurv.core.cox.likelihood import check_ties
from jaxsurv.errors import check_choice
from jaxsurv.frames import ModelFrame, model_frame
from jaxsurv.models.base import coefficient_fields, sample_fields
from jaxsurv.models.cox.data import frame_data
from jaxsurv.models.cox.result import CoxFit
from jaxsurv.models.runtime import by_term, check_stopping, dtype_name, precision, report_status


def fit_frame(
    formula: str,
    frame: ModelFrame,
    *,
    ties: str,
    solver: str,
    init: Any,
    max_iterations: int | None,
    lre_min: float,
    dtype: Any,
) -> dict[str, Any]:
    """Fits a model frame, and returns the fields of a `CoxFit`."""
    check_ties(ties)
    check_choice("solver", solver, ("newton",))
    max_iterations = 20 if max_iterations is None else max_iterations
    check_stopping(max_iterations, lre_min)
    dtype = dtype_name(dtype)
    start = None if init is None else by_term("init", init, frame.terms)
    with precision(dtype):
        data = frame_data(frame, dtype)
        solution = solve_cox(
            data, simplest_ties(data, ties), start, int(max_iterations), float(lre_min)
        )
        solution = jax.device_get(solution)
    return {
        **sample_fields(formula, frame, frame.event),
        "converged": report_status(solution, frame.terms, max_iterations),
        **coefficient_fields(frame.terms, solution.coef, solution.covariance),
        "log_likelihood": float(solution.log_likelihood),
        "null_log_likelihood": float(solution.null_log_likelihood),
        "iterations": int(solution.iterations),
        "ties": ties,
        "solver": solver,
        "_dtype": dtype,
        "_init": np.zeros(len(frame.terms)) if start is None else start,
        "_score_statistic": float(solution.score_statistic),
    }


def coxph(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    frequency: str | None = None,
    ties: str = "efron",
    solver: str = "newton",
    init: Any = None,
    max_iterations: int | None = None,
    lre_min: float = 9.0,
    missing: str = "drop",
    dtype: Any = "float64",
) -> CoxFit:
    """Fits the Cox proportional-hazards model `h(t) = h0(t) exp(x'coef + offset)`.

    Args:
        formula: `Surv(time, event)` or `Surv(start, stop, event)`, then `~` and the terms, which
            may include `strata(a, b)`, `offset(a)` and `cluster(a)`.
        data: A pandas, Polars or Arrow frame. It is never changed.
        weights: A column of case weights, as in R.
        frequency: A column that says how many identical rows each row stands for.
        ties: "efron" or "breslow".
        solver: "newton".
        init: The starting point, and the null hypothesis of the tests: a value for each term, or
            a mapping by name. Zero by default.
        max_iterations: The most steps to take; 20 by default for Newton's method.
        lre_min: Stop when `-log10(|change| / |log likelihood|)` reaches this.
        missing: "drop" or "raise", for rows with a missing value.
        dtype: "float64", or "float32" for a GPU whose float64 is slow.

    Example:
        >>> import jaxsurv as js
        >>> fit = js.coxph("Surv(time, status == 2) ~ age + sex", js.datasets.lung())
        >>> fit.coef.round(4).to_dict()
        {'age': 0.017, 'sex': -0.5132}

    References:
        Cox (1972), JRSS B 34, 187-220. Therneau and Grambsch (2000), Modeling Survival Data.
    """
    frame = model_frame(formula, data, weights=weights, frequency=frequency, missing=missing)
    fields = fit_frame(
        formula,
        frame,
        ties=ties,
        solver=solver,
        init=init,
        max_iterations=max_iterations,
        lre_min=lre_min,
        dtype=dtype,
    )
    return CoxFit(**fields)
