"""The splines of a formula. For each, one function learns the knots and one evaluates it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsurv.frames.basis import Basis, Learnt, check_width


def learn_bs(
    x: np.ndarray,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "extend",
) -> Learnt:
    lower = x.min() if lower_bound is None else lower_bound
    upper = x.max() if upper_bound is None else upper_bound
    check_width(max(df or 0, degree))
    if df is not None:
        count = df - degree - include_intercept
        if knots is not None or count < 0:
            raise ValueError(f"give knots, or a df of at least {df - count}, but not both")
        inside = x[(x >= lower) & (x <= upper)]
        knots = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
    knots = np.sort(np.atleast_1d(() if knots is None else knots))
    if lower >= upper or np.any((knots < lower) | (knots > upper)):
        raise ValueError(f"it needs a range ({lower:g} to {upper:g}) that holds the knots")
    return "b_spline", {
        "knots": [lower, *knots, upper],
        "degree": degree,
        "include_intercept": include_intercept,
        "extrapolation": extrapolation,
    }


def b_spline(
    x: np.ndarray,
    *,
    knots: Sequence[float],
    degree: int,
    include_intercept: bool,
    extrapolation: str,
) -> Basis:
    from formulaic.transforms import basis_spline

    lower, *inner, upper = knots
    columns = basis_spline(x, None, inner, degree, include_intercept, lower, upper, extrapolation)
    outside = extrapolation == "extend" and bool(np.any((x < lower) | (x > upper)))
    values = np.column_stack(list(columns.values()))
    return Basis(values, tuple(columns), include_intercept, outside)


def learn_cr(
    cyclic: bool,
    x: np.ndarray,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
    extrapolation: str = "extend",
) -> Learnt:
    lower = x.min() if lower_bound is None else lower_bound
    upper = x.max() if upper_bound is None else upper_bound
    if (df is None) == (knots is None):
        raise ValueError("give either df or knots")
    if isinstance(constraints, str) and constraints != "center":
        raise ValueError(f"constraints must be 'center' or an array; got {constraints!r}")
    if df is not None:
        check_width(df)
        count = df - 2 + cyclic + (0 if constraints is None else len(np.atleast_2d(constraints)))
        if count < 1:
            raise ValueError("df is too small for a knot between the ends")
        knots = np.quantile(
            np.unique(x[(x >= lower) & (x <= upper)]), np.linspace(0, 1, count + 2)[1:-1]
        )
    knots = np.unique(knots)
    if lower >= upper or np.any((knots <= lower) | (knots >= upper)) or (df and len(knots) < count):
        raise ValueError(f"it needs distinct knots inside its range ({lower:g} to {upper:g})")
    learnt: dict[str, Any] = {
        "knots": [lower, *knots, upper],
        "cyclic": cyclic,
        "extrapolation": extrapolation,
    }
    if isinstance(constraints, str):  # each column's mean is then 0
        free: dict[str, Any] = learnt | {"extrapolation": extrapolation.replace("zero", "extend")}
        constraints = cubic_spline(x, **free, constraints=None).values.mean(axis=0)
    matrix = None if constraints is None else np.atleast_2d(np.asarray(constraints, float))
    return "cubic_spline", learnt | {"constraints": matrix}


def cubic_spline(
    x: np.ndarray, *, knots: Sequence[float], cyclic: bool, constraints: Any, extrapolation: str
) -> Basis:
    from formulaic.transforms import cyclic_cubic_spline, natural_cubic_spline

    spline = cyclic_cubic_spline if cyclic else natural_cubic_spline
    lower, *inner, upper = knots
    matrix = None if constraints is None else np.array(constraints)
    columns = spline(x, None, inner, lower, upper, matrix, extrapolation=extrapolation)
    return Basis(np.column_stack(list(columns.values())), tuple(columns), constraints is None)


def learn_ns(
    x: np.ndarray,
    df: int | None = None,
    knots: Any = None,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Learnt:
    if df is not None and (knots is not None or df < 1 + include_intercept):
        raise ValueError(f"give knots, or a df of at least {1 + include_intercept}, but not both")
    # Its knots are those of a broken line with as many columns.
    _, line = learn_bs(x, df, knots, 1, include_intercept, lower_bound, upper_bound)
    lower, *inner, upper = line["knots"]
    if not all(lower < knot < upper for knot in inner):
        raise ValueError("a knot falls on an end of the range; give knots, or a smaller df")
    return "natural_spline", {"knots": line["knots"], "include_intercept": include_intercept}


def natural_spline(x: np.ndarray, *, knots: Sequence[float], include_intercept: bool) -> Basis:
    """The basis of R's `ns`: the cubic B-splines' combinations with no curvature at the ends."""
    from scipy.interpolate import BSpline

    ends, padded = (knots[0], knots[-1]), np.pad(knots, 3, "edge")
    columns = np.eye(len(knots) + 2)[:, 1 - include_intercept :]
    straight = np.linalg.qr(BSpline(padded, columns, 3)(ends, 2).T, "complete").Q[:, 2:]
    spline, inside = BSpline(padded, columns @ straight, 3), x.clip(*ends)
    values = spline(inside) + (x - inside)[:, None] * spline(inside, 1)
    return Basis(values, tuple(range(1, values.shape[1] + 1)))
