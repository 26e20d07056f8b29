"""Fits the Cox model to rows that have been read."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.core.cox import mm
from jaxsurv.core.cox.exact import EXACT_TIES
from jaxsurv.core.cox.fit import solve_cox
from jaxsurv.core.cox.likelihood import check_ties
from jaxsurv.core.cox.surrogate import check_mm_ties
from jaxsurv.core.cox.untie import simplest_problem
from jaxsurv.core.solvers.newton import Solution
from jaxsurv.errors import check_choice, quoted, warn
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import padding_of
from jaxsurv.frames.working import WorkingColumns, working_columns
from jaxsurv.models.cox.data import cost_of, frame_data
from jaxsurv.models.cox.likelihood import CoxLikelihood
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
    firth: bool = False

    def checked(self, frame: ModelFrame) -> "CoxOptions":
        """With the defaults filled in, or an error for options that do not combine."""
        robust, is_mm = wants_robust(self.robust, frame), self.solver == "mm"
        _check_method(frame, self.ties, self.solver, robust, self.bounds)
        check_choice("firth", self.firth, (True, False))
        if is_mm and (self.firth or frame.design.time_terms or frame.design.frailty):
            raise ValueError(
                "solver='mm' climbs a bound that holds only for the plain partial likelihood, so it"
                " takes no firth=True, tt() or frailty(). Use solver='newton'."
            )
        is_slow = self.firth or frame.design.frailty
        most = mm.MAX_ITERATIONS if is_mm else 100 if is_slow else 20
        return self._replace(
            max_iterations=most if self.max_iterations is None else self.max_iterations,
            robust=robust,
            dtype=dtype_name(self.dtype),
            firth=bool(self.firth),
        )

    @property
    def stopping(self) -> tuple:
        return stopping_rule(self.max_iterations, self.lre_min)

    def start(self, terms: Sequence[str]) -> np.ndarray:
        return np.zeros(len(terms)) if self.init is None else by_term("init", self.init, terms)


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


def solve_likelihood(likelihood: CoxLikelihood, start: np.ndarray, options: CoxOptions) -> Solution:
    """For a fit that has no solver of its own."""
    if options.firth and options.robust:
        plain = dataclasses.replace(likelihood, firth=False)
        if plain.solve(0 * start, options.dtype, options.stopping).infinite.any():
            warn(
                "Without Firth's penalty a coefficient is infinite, and the robust error of such a"
                " one is far too small. Use robust=False, whose limits come from the profile"
                " likelihood."
            )
    return likelihood.solve(start, options.dtype, options.stopping)


def solve(working: WorkingColumns, options: CoxOptions, start: np.ndarray, box: Any) -> Any:
    """The solution in the working columns, from a `start` and within a `box` in the formula's."""
    frame, ties, dtype, stopping = working.frame, options.ties, options.dtype, options.stopping
    if options.firth:
        likelihood = CoxLikelihood.of(frame, np.ones(len(frame.terms), bool), ties, True, dtype)
        return solve_likelihood(likelihood, working.inward(start), options)
    cost = cost_of(ties) * (4 if options.solver == "mm" else 1)
    padding = padding_of(frame, len(frame.terms), cost)
    with precision(dtype):
        data = frame_data(frame, dtype, padding)
        first = None if options.init is None else padding.widen(working.inward(start))
        problem = *simplest_problem(data, ties), first
        if options.solver == "mm" and frame.terms:
            limits = None if box is None else padding.widen(box[:, working.kept])
            return run(mm.solve_mm, *problem, limits, *stopping, cost=cost)
        return run(solve_cox, *problem, *stopping, cost=cost)


def cox_fields(
    frame: ModelFrame, solution: Any, options: CoxOptions, **conclusion: Any
) -> dict[str, Any]:
    """The fields of any `CoxFit`, for checked `options` and the further ones of `conclude`."""
    fields = conclude(
        frame,
        solution,
        robust=bool(options.robust),
        dtype=options.dtype,
        max_iterations=options.stopping[0],
        **conclusion,
    )
    units = 0.0
    if options.firth and fields["_mixing"] is not None:  # the penalty depends on the columns' units
        units = np.log(np.abs(np.diagonal(fields["_mixing"].matrix))).sum()
    return {
        **fields,
        "log_likelihood": fields["log_likelihood"] - float(units),
        "null_log_likelihood": float(solution.null_log_likelihood - units),
        "ties": options.ties,
        "solver": options.solver,
        "firth": options.firth,
        "_init": options.start(frame.terms),
        "_score_statistic": float(solution.score_statistic),
    }


def fit_frame(frame: ModelFrame, options: CoxOptions) -> CoxFit:
    """`coxph` without `tt()` or `frailty()`, once the data have been read."""
    options = options.checked(frame)
    box = None if options.bounds is None else _box(options.bounds, frame.terms)
    working = working_columns(frame, options.dtype, mix=box is None)
    solution = solve(working, options, options.start(frame.terms), box)

    def scores(coef: np.ndarray) -> np.ndarray:
        return TrainingRows(working.frame, coef, options.ties, options.dtype).by_row("scores")

    return CoxFit(
        **cox_fields(frame, solution, options, working=working, scores=scores), _bounds=box
    )
