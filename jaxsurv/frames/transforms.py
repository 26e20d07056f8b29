"""The functions of a formula that learn from the training rows: centres, knots and the like.

Each learner returns the name and parameters of a fixed function, which takes its place in the
expression. New rows and saved files need only the fixed ones, and none of formulaic's state.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxsurv.frames.basis import Basis, Learnt, check_width
from jaxsurv.frames.splines import (
    b_spline,
    cubic_spline,
    learn_bs,
    learn_cr,
    learn_ns,
    natural_spline,
)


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
    check_width(degree)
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


LEARNERS: dict[str, Callable[..., Learnt]] = {
    "center": lambda x: _scale(x, scale=False),
    "scale": _scale,
    "standardize": lambda x, center=True, rescale=True, ddof=0: _scale(x, center, rescale, ddof),
    "poly": _poly,
    "bs": learn_bs,
    "ns": learn_ns,
    "cr": functools.partial(learn_cr, False),
    "cs": functools.partial(learn_cr, False),
    "cc": functools.partial(learn_cr, True),
}
FIXED: dict[str, Callable[..., np.ndarray | Basis]] = {
    "affine": _affine,
    "orthogonal_polynomials": _orthogonal_polynomials,
    "powers": _powers,
    "b_spline": b_spline,
    "natural_spline": natural_spline,
    "cubic_spline": cubic_spline,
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
