"""`coxph`: the Cox model from a formula and a data frame."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsurv.core.cox import mm
from jaxsurv.core.cox.exact import EXACT_TIES
from jaxsurv.core.cox.fit import simplest_ties, solve_cox, unpadded
from jaxsurv.core.cox.likelihood import check_ties
from jaxsurv.core.cox.surrogate import check_mm_ties
from jaxsurv.errors import check_choice
from jaxsurv.frames import ModelFrame, model_frame
from jaxsurv.models.base import coefficient_fields, sample_fields
from jaxsurv.models.cox.data import cost_of, frame_data
from jaxsurv.models.cox.diagnostics import robust_covariance
from jaxsurv.models.cox.estimated import estimated, reference_row
from jaxsurv.models.cox.result import CoxFit
from jaxsurv.models.robust import wants_robust
from jaxsurv.models.rows import padding_of
from jaxsurv.models.runtime import by_term, quoted, report_status, stopping_rule
from jaxsurv.runner.precision import dtype_name, precision
from jaxsurv.runner.programs import run


def _box(bounds: Any, terms: Sequence[str]) -> np.ndarray:
    """The `bounds` option as lower and upper limits, of shape (2, p)."""
    named = isinstance(bounds, Mapping)
    if named and (unknown := [name for name in bounds if name not in terms]):
        raise ValueError(f"bounds names {quoted(unknown)}; the terms are {quoted(terms)}.")
    try:
        if named:
            pairs = [bounds.get(term, (None, None)) for term in terms]
        else:
            pairs = list(zip(*(np.broadcast_to(side, len(terms)) for side in bounds), strict=True))
        limits = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in pairs]
        box = np.array(limits, float).reshape(len(terms), 2).T
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be (lower, upper), each a number or one for each term, or a mapping from"
            f" terms to such pairs; got {bounds!r}."
        ) from None
    if not np.all((box[0] <= box[1]) & (box[0] < np.inf) & (box[1] > -np.inf)):
        raise ValueError(f"bounds need lower <= upper, with None for no limit; got {bounds!r}.")
    return box


def _check_method(frame: ModelFrame, ties: str, solver: str, robust: bool, bounds: Any) -> None:
    check_ties(ties, frame.weights)
    check_choice("solver", solver, ("newton", "mm"))
    if solver == "mm":
        check_mm_ties(ties)
    elif bounds is not None:
        raise ValueError("bounds need solver='mm'.")
    if robust and ties in EXACT_TIES:
        raise ValueError(
            f"Robust errors have no definition under ties={ties!r}, whose likelihood does not split"
            " into rows. Use ties='efron', or robust=False and the bootstrap, which draws whole"
            " clusters."
        )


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
    robust: bool | None = None,
    bounds: Any = None,
) -> dict[str, Any]:
    """Fits a model frame, and returns the fields of a `CoxFit`."""
    robust, dtype, terms = wants_robust(robust, frame), dtype_name(dtype), frame.terms
    _check_method(frame, ties, solver, robust, bounds)
    if max_iterations is None:
        max_iterations = mm.MAX_ITERATIONS if solver == "mm" else 20
    stopping = stopping_rule(max_iterations, lre_min)
    start = None if init is None else by_term("init", init, terms)
    box = None if bounds is None else _box(bounds, terms)
    cost = cost_of(ties) * (4 if solver == "mm" else 1)
    padding = padding_of(frame, len(terms), cost)
    with precision(dtype):
        data = frame_data(frame, dtype, padding)
        arguments = [
            data,
            simplest_ties(data, ties),
            None if start is None else padding.widen(start),
        ]
        if solver == "mm" and terms:
            arguments.append(None if box is None else padding.widen(box))
        solve = mm.solve_mm if solver == "mm" and terms else solve_cox
        solution = unpadded(run(solve, *arguments, *stopping, cost=cost), len(terms))
    converged = report_status(solution, terms, max_iterations)

    coef, covariance = np.array(solution.coef, float), np.array(solution.covariance, float)
    model_vcov = coefficient_fields(terms, coef, covariance)["vcov"]
    if robust:
        present = np.ix_(*[~np.isnan(coef)] * 2)
        rows = estimated(frame, reference_row(frame), coef, ties, dtype)
        covariance[present] = robust_covariance(rows, covariance[present])
    return {
        **sample_fields(formula, frame, frame.event),
        **coefficient_fields(terms, coef, covariance),
        "converged": converged,
        "log_likelihood": float(solution.log_likelihood),
        "null_log_likelihood": float(solution.null_log_likelihood),
        "iterations": int(solution.iterations),
        "ties": ties,
        "solver": solver,
        "robust": robust,
        "model_vcov": model_vcov,
        "_dtype": dtype,
        "_init": np.zeros(len(terms)) if start is None else start,
        "_bounds": box,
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
    robust: bool | None = None,
    bounds: Any = None,
    missing: str = "drop",
    time_tolerance: float | None = None,
    dtype: Any = "float64",
) -> CoxFit:
    """Fits the Cox proportional-hazards model `h(t) = h0(t) exp(x'coef + offset)`.

    Args:
        formula: `Surv(time, event)` or `Surv(start, stop, event)`, then `~` and the terms, which
            may include `strata(a, b)`, `offset(a)` and `cluster(a)`.
        data: A pandas, Polars or Arrow frame. It is never changed.
        weights: A column of case weights, as in R.
        frequency: A column that says how many identical rows each row stands for.
        ties: "efron", "breslow", or one of the exact methods, which take no case weights:
            "discrete" (conditional logistic; R's "exact") and "marginal" (SAS's EXACT).
        solver: "newton", or "mm", which inverts no matrix on the way and takes `bounds`.
        init: The starting point, and the null hypothesis of the tests: a value for each term, or
            a mapping by name. Zero by default.
        max_iterations: The most steps to take; by default 20 for Newton and 2,000 for MM.
        lre_min: Stop when `-log10(|change| / |log likelihood|)` reaches this.
        robust: Whether to use sandwich errors. By default, with `cluster()` or fractional weights.
        bounds: Limits on the coefficients: `(lower, upper)`, each a number or one for each term,
            or a mapping such as `{"age": (0, None)}`.
        missing: "drop" or "raise", for rows with a missing value.
        time_tolerance: Times this close, relative to their size, are tied: 1e-12 by default, and
            0 to switch that off.
        dtype: "float64", or "float32" for a GPU whose float64 is slow.

    Example:
        >>> import jaxsurv as js
        >>> fit = js.coxph("Surv(time, status == 2) ~ age + sex", js.datasets.lung())
        >>> fit.coef.round(4).to_dict()
        {'age': 0.017, 'sex': -0.5132}

    References:
        Cox (1972), JRSS B 34, 187-220. Therneau and Grambsch (2000), Modeling Survival Data.
    """
    frame = model_frame(
        formula,
        data,
        weights=weights,
        frequency=frequency,
        missing=missing,
        time_tolerance=time_tolerance,
    )
    fields = fit_frame(
        formula,
        frame,
        ties=ties,
        solver=solver,
        init=init,
        max_iterations=max_iterations,
        lre_min=lre_min,
        dtype=dtype,
        robust=robust,
        bounds=bounds,
    )
    return CoxFit(**fields)
