"""`survreg`: parametric models from a formula and a data frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.core.parametric.families import FAMILIES, Family, Student, as_family
from jaxsurv.core.parametric.fit import fixed_scale
from jaxsurv.core.parametric.outcomes import earliest
from jaxsurv.core.parametric.solver import MAX_ITERATIONS, move_origin, uncentre
from jaxsurv.errors import DataError, quoted, warn
from jaxsurv.frames import ModelFrame, model_frame
from jaxsurv.frames.limits import MOST_GROUPS
from jaxsurv.frames.padded import row_count
from jaxsurv.frames.working import working_columns
from jaxsurv.models.parametric.data import (
    Windows,
    centred_rows,
    check_precision,
    read_windows,
    reading,
    regression_data,
)
from jaxsurv.models.parametric.result import ParametricFit
from jaxsurv.models.parametric.solve import Model, scores, solve
from jaxsurv.models.parametric.untransformed import UntransformedFit
from jaxsurv.results.arguments import by_term, stopping_rule
from jaxsurv.results.conclusion import conclude, covariance_table
from jaxsurv.results.robust import wants_robust
from jaxsurv.results.status import Solution
from jaxsurv.runner.precision import dtype_name

_NO_MAXIMUM = (
    " If the estimates keep growing, the likelihood has no maximum, as can happen under truncation"
    " or heavy censoring."
)


def _scale_names(frame: ModelFrame, scale: float | None) -> list[str]:
    if frame.strata_labels is None:
        return ["log(scale)"] if scale is None else []
    if scale is not None:
        raise ValueError(
            "strata() gives each stratum its own scale, so the scale cannot also be fixed, as the"
            " exponential family's is."
        )
    if (count := len(frame.strata_labels)) > MOST_GROUPS:
        raise DataError(
            f"strata() would give {count:,} scales, and the limit is {MOST_GROUPS:,}. An identifier"
            " belongs in cluster(), or in the strata() of coxph."
        )
    return [f"log(scale)[{label}]" for label in frame.strata_labels]


def _starting_point(init: Any, names: list[str], centre: np.ndarray) -> np.ndarray:
    """`init` for the centred columns. A scale that it leaves out is NaN, for the default."""
    p, start = len(centre), np.full(len(names), np.nan)
    if hasattr(init, "keys"):
        start[:] = by_term("init", init, names)
        start[p:][[name not in init for name in names[p:]]] = np.nan
    else:
        given = len(names) if np.shape(init) == (len(names),) else p
        start[:given] = by_term("init", init, names[:given])
    return move_origin(start, -centre)


def _constant(frame: ModelFrame, estimated: np.ndarray) -> np.ndarray | None:
    """The combination of columns that is 1 in every row, as in `~ g - 1`; None if there is none."""
    if frame.design.intercept or not estimated.any():
        return None
    x = frame.x[:, estimated]
    lengths, combination = np.linalg.norm(x, axis=0), np.zeros(len(estimated))
    combination[estimated] = np.linalg.lstsq(x / lengths, np.ones(frame.n))[0] / lengths
    return combination if np.allclose(frame.x @ combination, 1, 0, 1e-6) else None


def _warn_of_scales(direction: Any, names: Sequence[str]) -> None:
    """Warns if the likelihood never falls along some log scale's `direction`."""
    scales = np.array(names, object)
    if np.any(direction < 0):
        warn(
            f"The scale tends to zero ({quoted(scales[direction < 0])}), so the likelihood has no"
            " maximum: the model can fit the event times exactly, or place every time within its"
            " interval. The estimates and standard errors mean nothing. Drop terms, or fix `scale`."
        )
    elif np.any(direction > 0):
        warn(
            f"The data do not determine the scale ({quoted(scales[direction > 0])}), so the"
            " likelihood has no maximum: it is flat, or rises for ever. The estimates and standard"
            " errors mean nothing. Fix `scale`, or try another family."
        )


def _kinds(frame: ModelFrame, windows: Windows, first: float) -> str:
    lower, upper, entry, limit = windows
    closed = ~frame.event & (upper < np.inf)
    kinds = {
        "exact": frame.event,
        "right-censored": upper == np.inf,
        "left-censored": closed & (lower == first),
        "interval-censored": closed & (lower > first),
        "left-truncated": entry is not None and entry > first,
        "right-truncated": limit is not None and limit < np.inf,
    }
    counts = {kind: int(np.sum(rows * frame.copies)) for kind, rows in kinds.items()}
    return ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)


def survreg(
    formula: str,
    data: Any,
    *,
    family: str | Family = "weibull",
    df: float | None = None,
    entry: str | None = None,
    right_truncation: str | None = None,
    scale: float | None = None,
    weights: str | None = None,
    frequency: str | None = None,
    robust: bool | None = None,
    init: Any = None,
    max_iterations: int = MAX_ITERATIONS,
    lre_min: float = 9.0,
    missing: str = "drop",
    time_tolerance: float | None = None,
    dtype: Any = "float64",
) -> ParametricFit:
    """Fits the accelerated failure time model `log T = x'coef + offset + scale * e`.

    Args:
        formula: `Surv(time, event)`, `Surv(entry, time, event)` or `Interval(lower, upper)`, then
            `~` and the terms. They may include `offset(a)`, `cluster(a)` and `strata(a)`, which
            gives each stratum its own scale.
        data: A pandas, Polars or Arrow frame. It is never changed.
        family: "weibull", "exponential", "lognormal", "loglogistic" or a `Family`. With
            "gaussian", "logistic" or "t" the model is of `T` itself, which may be 0 or negative.
        df: The t family's degrees of freedom, 4 by default.
        entry: A column of times. A row could be seen only if it failed after its own.
        right_truncation: A column of times, perhaps infinite. A row could be seen only if it
            failed by its own.
        scale: A value at which to fix the scale.
        weights: A column of case weights, as in R.
        frequency: A column that says how many identical rows each row stands for.
        robust: Whether to use sandwich errors. By default, with `cluster()` or fractional weights.
        init: The starting coefficients, perhaps followed by `log(scale)`: a sequence, or a mapping
            by name. By default they come from least squares.
        max_iterations: The most Newton steps to take.
        lre_min: Stop when `-log10(|change| / |log likelihood|)` reaches this.
        missing: "drop" or "raise", for rows with a missing value.
        time_tolerance: Times this close, relative to their size, are equal; 0 switches that off.
        dtype: "float64", or "float32" for a GPU whose float64 is slow.

    Example:
        >>> import jaxsurv as js
        >>> fit = js.survreg("Surv(time, status == 2) ~ age + sex", js.datasets.lung())
        >>> fit.coef.round(4).to_dict(), round(fit.scale, 4)
        ({'Intercept': 6.2749, 'age': -0.0123, 'sex': 0.3821}, 0.7541)

    References:
        Klein and Moeschberger (2003), Survival Analysis, chapter 12.
    """
    family, dtype = as_family(family, df), dtype_name(dtype)
    scale, log_time = fixed_scale(scale, family), family.log_time
    stopping = stopping_rule(max_iterations, lre_min)
    frame = model_frame(
        formula,
        data,
        weights=weights,
        frequency=frequency,
        missing=missing,
        time_tolerance=time_tolerance,
        intercept=True,
        **reading(entry, right_truncation, log_time),
    )
    if not log_time:
        check_precision(frame, dtype)
    robust, intercept, p = wants_robust(robust, frame), frame.design.intercept, len(frame.terms)
    names = [*frame.terms, *_scale_names(frame, scale)]
    if not names:
        raise ValueError("With no terms, no intercept and a fixed scale, there is nothing to fit.")
    if len(set(names)) < len(names):
        raise DataError("The term 'log(scale)' has the name of a parameter. Rename its column.")
    windows = read_windows(frame, entry, right_truncation, log_time)
    centre = frame.column_means * (np.arange(p) > 0) if intercept else np.zeros(p)
    working = working_columns(frame, dtype)
    kept, q = working.kept, len(working.frame.terms)
    start = None if init is None else working.inward(_starting_point(init, names, centre))
    x = centred_rows(working.frame.x, centre[kept], row_count(frame), dtype)
    rows = regression_data(
        x, windows, frame.row_weights, frame.offset, frame.strata, scale, log_time
    )

    model = Model(family, intercept, len(names) - p)
    solution = solve(rows, model, start, stopping)
    direction = uncentre(solution, centre[kept]).direction
    _warn_of_scales(direction[q:], names[p:])
    # Where a scale runs off, it takes the coefficients with it, and they need no warning.
    infinite = (direction != 0) & ~direction[q:].any()
    fields = conclude(
        frame,
        Solution.of(solution, coef=np.append(solution.coef, solution.log_scale), infinite=infinite),
        working=working,
        robust=robust,
        scores=lambda at: scores(at, rows, model)[:, ~solution.aliased],
        names=names,
        dtype=dtype,
        max_iterations=max_iterations,
        advice=_NO_MAXIMUM,
    )
    centred, centred_vcov = fields["coef"], fields["vcov"].fillna(0).to_numpy()
    parameters = 0 * centred + move_origin(centred.fillna(0).to_numpy(), centre)

    def uncentred(vcov: Any) -> pd.DataFrame:
        moved = move_origin(move_origin(vcov.fillna(0).to_numpy(), centre).T, centre)
        return covariance_table(moved, parameters)

    fields["coef"] = parameters.iloc[:p]
    fields["vcov"], fields["model_vcov"] = (
        uncentred(fields["vcov"]),
        uncentred(fields["model_vcov"]),
    )
    df = family.df if isinstance(family, Student) else None
    is_ours = FAMILIES.get(family.name) == family or df is not None
    return (ParametricFit if log_time else UntransformedFit)(
        **fields,
        family=family.name,
        _df=df,
        _own_family=None if is_ours else family,
        _fixed_scale=scale,
        _entry=entry,
        _right_truncation=right_truncation,
        _kinds=_kinds(frame, windows, earliest(log_time)),
        _centre=centre,
        _centred=centred.to_numpy(copy=True),
        _centred_vcov=centred_vcov,
        _constant=_constant(frame, fields["coef"].notna().to_numpy()),
    )
