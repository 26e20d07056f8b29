"""`fine_gray`: regression for the cumulative incidence of one cause."""

from typing import Any

from jaxsurv.core.competing.fine_gray import solve_fine_gray
from jaxsurv.frames import model_frame
from jaxsurv.frames.causes import Competing, cause_number
from jaxsurv.frames.columns import plain_level
from jaxsurv.frames.padded import padding_of, rivals_of
from jaxsurv.frames.working import working_columns
from jaxsurv.models.cox.data import frame_data, reference_row
from jaxsurv.models.fine_gray.result import FineGrayFit
from jaxsurv.models.fine_gray.rows import COST, of_cause, rows_at, score_of
from jaxsurv.models.fine_gray.traps import warn_of_follow_up
from jaxsurv.results.arguments import stopping_rule
from jaxsurv.results.conclusion import conclude
from jaxsurv.runner.precision import dtype_name, precision
from jaxsurv.runner.programs import run


def fine_gray(
    formula: str,
    data: Any,
    *,
    cause: Any = 1,
    censored: Any = 0,
    censoring_groups: str | None = None,
    weights: str | None = None,
    frequency: str | None = None,
    max_iterations: int = 20,
    lre_min: float = 9.0,
    missing: str = "drop",
    time_tolerance: float | None = None,
    dtype: Any = "float64",
) -> FineGrayFit:
    """Fits `F(t) = 1 - exp(-H0(t) exp(x'coef + offset))` to the cumulative incidence of a cause.

    A row that fails from another cause stays in the risk sets, weighted by its chance of being
    still uncensored. No row is ever expanded, so the time is linear in the rows. Ties are
    Breslow's. The other arguments are those of `coxph`.

    Args:
        formula: `Surv(time, cause)` or `Surv(start, stop, cause)`, where `cause` holds codes or
            labels; then `~` and the terms, with any `strata()`, `offset()` and `cluster()`.
        cause: The code or label of the cause to model.
        censored: That of a censored row, or None if there is none.
        censoring_groups: A column within whose values censoring is estimated, as it is within any
            strata. Use it where follow-up differs between the levels of a covariate.

    Example:
        >>> import jaxsurv as js
        >>> fit = js.fine_gray("Surv(time, status * (1 + age % 2)) ~ karno", js.datasets.veteran())
        >>> round(fit.coef["karno"].item(), 5), round(fit.se["karno"].item(), 5)
        (0.01096, 0.00639)

    References:
        Fine and Gray (1999), JASA 94, 496-509. Geskus (2011), Biometrics 67, 39-49.
    """
    stopping, dtype = stopping_rule(max_iterations, lre_min), dtype_name(dtype)
    frame = model_frame(
        formula,
        data,
        weights=weights,
        frequency=frequency,
        missing=missing,
        time_tolerance=time_tolerance,
        columns=[] if censoring_groups is None else [censoring_groups],
        competing=Competing(censored),
    )
    cause, failed = frame.causes[cause_number(cause, frame.causes) - 1], frame.event
    frame = of_cause(frame, cause)
    rivals, working = rivals_of(frame), working_columns(frame, dtype)
    with precision(dtype):
        rows = frame_data(working.frame, dtype, padding_of(frame, len(working.frame.terms), COST))
        warn_of_follow_up(frame, rows.sets, rivals)
        solution = run(solve_fine_gray, rows, rivals, None, *stopping, cost=COST)
    del rows  # the errors of a large fit need its memory
    return FineGrayFit(
        **conclude(
            frame,
            solution,
            working=working,
            robust=True,
            scores=lambda coef: score_of(rows_at(working.frame, coef, dtype)).rows,
            dtype=dtype,
            max_iterations=max_iterations,
        ),
        cause=cause,
        n_competing=int(frame.copies @ (failed & ~frame.event)),
        null_log_likelihood=float(solution.null_log_likelihood),
        _censored=None if censored is None else plain_level(censored),
        _reference=reference_row(frame),
    )
