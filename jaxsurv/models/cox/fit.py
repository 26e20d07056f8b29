"""`coxph`: the Cox model from a formula and a data frame."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.core.cox import mm
from jaxsurv.core.cox.exact import EXACT_TIES
from jaxsurv.core.cox.fit import simplest_ties, solve_cox
from jaxsurv.core.cox.likelihood import check_ties
from jaxsurv.core.cox.surrogate import check_mm_ties
from jaxsurv.errors import check_choice, quoted
from jaxsurv.frames import ModelFrame, model_frame
from jaxsurv.frames.padded import padding_of
from jaxsurv.frames.working import working_columns
from jaxsurv.models.cox.data import cost_of, frame_data
from jaxsurv.models.cox.result import CoxFit
from jaxsurv.models.cox.training import TrainingRows
from jaxsurv.results.arguments import by_term, stopping_rule
from jaxsurv.results.conclusion import conclude
from jaxsurv.results.robust import wants_robust
from jaxsurv.runner.precision import dtype_name, precision
from jaxsurv.runner.programs import run


class CoxOptions(NamedTuple):
    """The options of `coxph` that concern the fit, as the user gave them."""

    ties: str
    solver: str
    init: Any
    max_iterations: int | None
    lre_min: float
    robust: bool | None
    bounds: Any
    dtype: Any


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
    return mm.checked_bounds(box, len(terms))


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


def fit_frame(frame: ModelFrame, options: CoxOptions) -> CoxFit:
    """`coxph`, once the data have been read."""
    ties, solver, init, max_iterations, lre_min, robust, bounds, dtype = options
    robust, dtype, terms = wants_robust(robust, frame), dtype_name(dtype), frame.terms
    _check_method(frame, ties, solver, robust, bounds)
    if max_iterations is None:
        max_iterations = mm.MAX_ITERATIONS if solver == "mm" else 20
    stopping = stopping_rule(max_iterations, lre_min)
    start = np.zeros(len(terms)) if init is None else by_term("init", init, terms)
    box = None if bounds is None else _box(bounds, terms)

    cost = cost_of(ties) * (4 if solver == "mm" else 1)
    working = working_columns(frame, dtype, mix=box is None)
    padding = padding_of(frame, len(working.frame.terms), cost)
    with precision(dtype):
        data = frame_data(working.frame, dtype, padding)
        first = None if init is None else padding.widen(working.inward(start))
        problem = data, simplest_ties(data, ties), first
        if solver == "mm" and terms:
            limits = None if box is None else padding.widen(box[:, working.kept])
            solution = run(mm.solve_mm, *problem, limits, *stopping, cost=cost)
        else:
            solution = run(solve_cox, *problem, *stopping, cost=cost)

    def scores(coef: np.ndarray) -> np.ndarray:
        return TrainingRows(working.frame, coef, ties, dtype).by_row("scores")

    return CoxFit(
        **conclude(
            frame,
            solution,
            working=working,
            robust=robust,
            scores=scores,
            dtype=dtype,
            max_iterations=max_iterations,
        ),
        null_log_likelihood=float(solution.null_log_likelihood),
        ties=ties,
        solver=solver,
        _init=start,
        _bounds=box,
        _score_statistic=float(solution.score_statistic),
    )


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
    return fit_frame(
        frame, CoxOptions(ties, solver, init, max_iterations, lre_min, robust, bounds, dtype)
    )
