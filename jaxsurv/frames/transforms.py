"""The functions of a formula that learn from the training rows: centres, knots and the like.

Each learner returns the name and parameters of a fixed function, which takes its place in the
expression. New rows and saved files need only the fixed ones, and none of formulaic's state.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

Learnt = tuple[str, dict[str, Any]]


class Basis(NamedTuple):
    """Several columns made from one."""

    values: np.ndarray  # (n, k)
    labels: tuple[int, ...]
    sums_to_one: bool = False
    extrapolated: bool = False


def _scale(x: np.ndarray, center: Any = True, scale: Any = True, ddof: float = 1) -> Learnt:
    center = x.mean() if center is True else float(center)
    if scale is True:
        # A constant column stays constant, for the model to report.
        scale = np.sqrt(np.sum((x - center) ** 2) / max(len(x) - ddof, 1)) or 1.0
    return "affine", {"center": center, "scale": 1.0 if scale is False else scale}


def _affine(x: np.ndarray, *, center: float, scale: float) -> np.ndarray:
    return (x - center) / scale


def _poly(x: np.ndarray, degree: int = 1, raw: bool = False) -> Learnt:
    if degree != int(degree) or degree < 1:
        raise ValueError("the degree must be a positive whole number")
    if raw:
        return "powers", {"degree": int(degree)}
    if degree >= len(np.unique(x)):
        raise ValueError("the degree must be less than the number of distinct values")
    centers, norms = [], [np.sqrt(len(x))]
    before, current = np.zeros_like(x), np.full_like(x, 1 / norms[0])
    for _ in range(int(degree)):
        centers.append(np.sum(x * current**2))
        following = (x - centers[-1]) * current - norms[-1] * before
        norms.append(np.linalg.norm(following))
        before, current = current, following / norms[-1]
    return "orthogonal_polynomials", {"centers": centers, "norms": norms}


def _orthogonal_polynomials(
    x: np.ndarray, *, centers: Sequence[float], norms: Sequence[float]
) -> Basis:
    """The three-term recurrence, which gives R's `poly`."""
    columns = [np.zeros_like(x), np.full_like(x, 1 / norms[0])]
    for k, center in enumerate(centers):
        columns.append(((x - center) * columns[-1] - norms[k] * columns[-2]) / norms[k + 1])
    return Basis(np.column_stack(columns[2:]), tuple(range(1, len(centers) + 1)))


def _powers(x: np.ndarray, *, degree: int) -> Basis:
    return Basis(x[:, None] ** np.arange(1, degree + 1)[None, :], tuple(range(degree)))


def _bs(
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


def _b_spline(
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


def _cr(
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
        constraints = _cubic_spline(x, **free, constraints=None).values.mean(axis=0)
    matrix = None if constraints is None else np.atleast_2d(np.asarray(constraints, float))
    return "cubic_spline", learnt | {"constraints": matrix}


def _cubic_spline(
    x: np.ndarray, *, knots: Sequence[float], cyclic: bool, constraints: Any, extrapolation: str
) -> Basis:
    from formulaic.transforms import cyclic_cubic_spline, natural_cubic_spline

    spline = cyclic_cubic_spline if cyclic else natural_cubic_spline
    lower, *inner, upper = knots
    matrix = None if constraints is None else np.array(constraints)
    columns = spline(x, None, inner, lower, upper, matrix, extrapolation=extrapolation)
    return Basis(np.column_stack(list(columns.values())), tuple(columns), constraints is None)


LEARNERS: dict[str, Callable[..., Learnt]] = {
    "center": lambda x: _scale(x, scale=False),
    "scale": _scale,
    "standardize": lambda x, center=True, rescale=True, ddof=0: _scale(x, center, rescale, ddof),
    "poly": _poly,
    "bs": _bs,
    "cr": functools.partial(_cr, False),
    "cs": functools.partial(_cr, False),
    "cc": functools.partial(_cr, True),
}
FIXED: dict[str, Callable[..., np.ndarray | Basis]] = {
    "affine": _affine,
    "orthogonal_polynomials": _orthogonal_polynomials,
    "powers": _powers,
    "b_spline": _b_spline,
    "cubic_spline": _cubic_spline,
}
# These become constants, so that `age - np.mean(age)` means the same for new rows.
SUMMARIES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("np.mean", "np.nanmean", ".mean"), lambda x: x.mean()),
    **dict.fromkeys(("np.median", "np.nanmedian", ".median"), lambda x: np.median(x)),
    **dict.fromkeys(("np.min", ".min"), lambda x: x.min()),
    **dict.fromkeys(("np.max", ".max"), lambda x: x.max()),
    **dict.fromkeys(("np.quantile", ".quantile"), lambda x, q: np.quantile(x, q)),
    "np.percentile": lambda x, q: np.percentile(x, q),
    "np.std": lambda x, *, ddof=0: x.std(ddof=ddof),
    ".std": lambda x, *, ddof=1: x.std(ddof=ddof),
}
