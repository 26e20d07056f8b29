"""Residuals, with a smooth through them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxsurv.core.numerics.distributions import critical_value
from jaxsurv.errors import check_level, quoted
from jaxsurv.plot._figure import finish, in_points, panels
from jaxsurv.plot._style import (
    COLORS,
    GREY,
    REFERENCE_LINE,
    SHADE,
    require,
)
from jaxsurv.plot._text import escape, term_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXIS_LABELS = {
    "martingale": "Martingale residual",
    "deviance": "Deviance residual",
    "score": "Score residual",
    "schoenfeld": "Schoenfeld residual",
    "scaled-schoenfeld": "Coefficient at that time",
    "dfbeta": "Change in the coefficient",
    "dfbetas": "Change in the coefficient / se",
}
_MOST_PANELS = 24


class Panel(NamedTuple):
    """One scatter of residuals."""

    x: np.ndarray
    y: np.ndarray
    label: str  # of the horizontal axis
    title: str | None = None
    reference: float = 0.0  # the height of a dashed line
    weights: np.ndarray | None = None  # for a smooth; None for no smooth
    times: np.ndarray | None = None  # with which to label x, if that is a transform of them


def _scatter(ax: "Axes", x: np.ndarray, y: np.ndarray, reference: float) -> None:
    alpha = float(np.clip(8 / np.sqrt(len(x)), 0.03, 0.6))
    ax.plot(x, y, ".", color=GREY, alpha=alpha, mew=0, rasterized=len(x) > 5000)
    ax.axhline(reference, **REFERENCE_LINE)


def _smooth(ax: "Axes", x: np.ndarray, y: np.ndarray, weight: np.ndarray, level: float) -> None:
    """Draws a least-squares natural spline with four knots, and its pointwise band."""
    from scipy.interpolate import CubicSpline

    knots = np.unique(np.quantile(x, np.linspace(0, 1, 4), method="nearest"))
    if len(knots) < 2 or len(x) <= len(knots):
        return
    basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    design, grid = basis(x), np.linspace(knots[0], knots[-1], 100)
    weighted = design * weight[:, None]
    influence = weighted @ np.linalg.pinv(design.T @ weighted)
    coef = y @ influence
    # Residuals are far from equally variable, so the band uses the sandwich.
    spread = influence * (y - design @ coef)[:, None]
    rows = basis(grid)
    se = np.sqrt(np.sum(rows @ (spread.T @ spread) * rows, axis=1).clip(0))
    middle, margin = rows @ coef, critical_value(level) * se
    ax.fill_between(grid, middle - margin, middle + margin, color=COLORS[0], **SHADE)
    ax.plot(grid, middle, color=COLORS[0])


def _label_times(ax: "Axes", times: np.ndarray, positions: np.ndarray) -> None:
    """Marks round times, about evenly spaced on an axis of transformed time."""
    times, first = np.unique(times, return_index=True)
    positions = positions[first]
    targets = np.linspace(positions[0], positions[-1], 7 if in_points(ax)[0] > 250 else 6)[1:-1]
    nearest = times[np.abs(positions[:, None] - targets).argmin(axis=0)]
    ticks = np.unique([float(f"{time:.2g}") for time in nearest])
    ax.set_xticks(np.interp(ticks, times, positions), [f"{tick:g}" for tick in ticks])


def chosen_terms(known: list[str], terms: str | Sequence[str] | None) -> list[str]:
    """The option `terms`, checked. By default, all that are `known`."""
    chosen = known if terms is None else [terms] if isinstance(terms, str) else list(terms)
    if unknown := [term for term in chosen if term not in known]:
        raise ValueError(f"terms names {quoted(unknown)}; the fitted terms are {quoted(known)}.")
    if not 0 < len(chosen) <= _MOST_PANELS:
        raise ValueError(f"Choose 1 to {_MOST_PANELS} `terms` to plot; there are {len(chosen)}.")
    return chosen


def residuals(
    fit: Any,
    kind: str = "scaled-schoenfeld",
    *,
    ax: Any = None,
    terms: str | Sequence[str] | None = None,
    transform: Any = "km",
    level: float = 0.95,
) -> Any:
    """Draws a Cox fit's residuals, in a panel for each term.

    Schoenfeld residuals are set against time, where a smooth that is not level speaks against
    proportional hazards. Martingale and deviance residuals are set against the linear predictor,
    or against `terms`, where a bend speaks against linearity. The others go by row.

    Args:
        fit: From `coxph`.
        kind: As in `CoxFit.residuals`.
        ax: Where to draw: one axes for each panel.
        terms: Names from `fit.coef`.
        transform: The time axis, as in `CoxFit.test_proportional_hazards`.
        level: Of the smooth's pointwise band.

    Returns:
        The axes, or an array of them if there are several.
    """
    require(fit, "plot_residuals", "fit must come from coxph or adjusted_coxph")
    return fit.plot_residuals(kind, ax=ax, terms=terms, transform=transform, level=level)


def draw_residuals(
    scatters: Sequence[Panel], kind: str, *, ax: Any = None, level: float = 0.95
) -> Any:
    check_level(level)
    drawn = panels(len(scatters), ax)
    for each, panel in zip(drawn, scatters, strict=True):
        _scatter(each, panel.x, panel.y, panel.reference)
        each.set(xlabel=escape(term_name(panel.label)), ylabel=_AXIS_LABELS[kind])
        if panel.title is not None:
            each.set_title(escape(term_name(panel.title)), fontsize="medium")
        if panel.weights is not None:
            _smooth(each, panel.x, panel.y, panel.weights, level)
        if panel.times is not None:
            _label_times(each, panel.times, panel.x)
    finish(drawn, ax is None)
    return drawn[0] if len(drawn) == 1 else np.array(drawn, object)
