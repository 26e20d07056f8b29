"""Residuals of a Cox fit, and its predicted curves."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsurv.errors import check_level
from jaxsurv.models.cox.diagnostics import event_order
from jaxsurv.models.cox.predictor import CoxPredictor
from jaxsurv.models.cox.proportional_hazards import Transform, time_scale
from jaxsurv.models.cox.result import CoxFit
from jaxsurv.models.queries import as_times
from jaxsurv.models.runtime import quoted
from jaxsurv.plot._style import (
    COLORS,
    GREY,
    REFERENCE_LINE,
    SHADE,
    axes,
    escape,
    line_style,
    panels,
)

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
_MOST_PANELS, _MOST_SHADED, _MOST_NAMED, _MOST_STEPS = 24, 3, 14, 2000


def _check_fit(fit: Any) -> None:
    if not isinstance(fit, CoxFit):
        raise TypeError(f"fit must come from coxph or adjusted_coxph; got {type(fit)}.")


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
    middle, margin = rows @ coef, NormalDist().inv_cdf((1 + level) / 2) * se
    ax.fill_between(grid, middle - margin, middle + margin, color=COLORS[0], **SHADE)
    ax.plot(grid, middle, color=COLORS[0])


def _label_times(ax: "Axes", times: np.ndarray, positions: np.ndarray) -> None:
    """Marks round times, about evenly spaced on an axis of transformed time."""
    times, first = np.unique(times, return_index=True)
    positions = positions[first]
    targets = np.linspace(positions[0], positions[-1], 7)[1:-1]
    nearest = times[np.abs(positions[:, None] - targets).argmin(axis=0)]
    ticks = np.unique([float(f"{time:.2g}") for time in nearest])
    ax.set_xticks(np.interp(ticks, times, positions), [f"{tick:g}" for tick in ticks])


def _chosen_terms(fit: CoxFit, terms: str | Sequence[str] | None) -> list[str]:
    known = list(fit.coef.dropna().index)
    chosen = known if terms is None else [terms] if isinstance(terms, str) else list(terms)
    if unknown := [term for term in chosen if term not in known]:
        raise ValueError(f"terms names {quoted(unknown)}; the fitted terms are {quoted(known)}.")
    if not 0 < len(chosen) <= _MOST_PANELS:
        raise ValueError(f"Choose 1 to {_MOST_PANELS} `terms` to plot; there are {len(chosen)}.")
    return chosen


def residuals(
    fit: CoxFit,
    kind: str = "scaled-schoenfeld",
    *,
    ax: Any = None,
    terms: str | Sequence[str] | None = None,
    transform: Transform = "km",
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
    _check_fit(fit)
    check_level(level)
    values, rows = fit.residuals(kind), fit._estimated("This plot")
    frame, weight = rows.frame, rows.frame.row_weights
    if isinstance(values, pd.Series):
        columns = {"Linear predictor": rows.log_hazard[: frame.n]}
        if terms is not None:
            columns = {
                term: frame.x[:, frame.terms.index(term)] for term in _chosen_terms(fit, terms)
            }
        drawn = panels(len(columns), ax)
        for panel, (name, x) in zip(drawn, columns.items(), strict=True):
            _scatter(panel, x, values.to_numpy(), 0)
            _smooth(panel, x, values.to_numpy(), weight, level)
            panel.set(xlabel=escape(name), ylabel=_AXIS_LABELS[kind])
        return drawn[0] if len(drawn) == 1 else np.array(drawn, object)

    chosen, order, timed = (
        _chosen_terms(fit, terms),
        event_order(frame),
        kind.endswith("schoenfeld"),
    )
    x = time_scale(frame, transform, frame.time[order]) if timed else frame.rows
    drawn = panels(len(chosen), ax)
    for panel, term in zip(drawn, chosen, strict=True):
        y = values[term].to_numpy()
        _scatter(panel, x, y, fit.coef[term] if kind == "scaled-schoenfeld" else 0)
        panel.set(xlabel="Time" if timed else "Row", ylabel=_AXIS_LABELS[kind])
        panel.set_title(escape(term), fontsize="medium")
        if timed:
            _smooth(panel, x, y, weight[order], level)
        if timed and transform != "identity":
            _label_times(panel, frame.time[order], x)
    return drawn[0] if len(drawn) == 1 else np.array(drawn, object)


def predicted_survival(
    fit: CoxPredictor,
    new: Any,
    *,
    ax: "Axes | None" = None,
    times: Any = None,
    labels: Sequence[Any] | None = None,
    limits: bool | None = None,
    level: float = 0.95,
    interval: str = "log-log",
    baseline: str | None = None,
) -> "Axes":
    """Draws the predicted survival of each new row.

    Args:
        fit: From `coxph`.
        new: The rows.
        ax: Where to draw.
        times: Where to evaluate the curves. By default, up to their stratum's last event.
        labels: One for each row. By default, the rows' index.
        limits: Whether to shade the pointwise intervals. By default, for up to 3 rows.
        level: As in `CoxFit.survival_curves`, and so are `interval` and `baseline`.
    """
    _check_fit(fit)
    table, rows = fit._baseline(baseline), fit._profiles(new)
    names = list(rows.index if labels is None else labels)
    if len(names) != len(rows.index):
        raise ValueError(f"labels needs one entry for each of the {len(rows.index)} rows.")
    grid = np.unique(np.append(0, table.time) if times is None else as_times(times))
    ends = np.full(len(names), np.inf)
    if times is None:
        if len(grid) > _MOST_STEPS:
            grid = np.linspace(0, grid[-1], _MOST_STEPS)
        last = table.latest(np.array([np.inf]), rows.strata)[:, 0]
        ends[:] = np.where(last < 0, np.inf, table.time[last])
    curves = fit.survival_curves(new, grid, level=level, interval=interval, baseline=baseline)
    heights = curves[["survival", "lower", "upper"]].to_numpy().reshape(len(names), len(grid), 3)

    ax = axes(ax)
    for index, name in enumerate(names):
        style, shown = line_style(index), grid <= ends[index]
        time, (survival, lower, upper) = grid[shown], heights[index, shown].T
        ax.step(time, survival, where="post", label=escape(name), **style)
        if len(names) <= _MOST_SHADED if limits is None else limits:
            ax.fill_between(time, lower, upper, step="post", color=style["color"], **SHADE)
    ax.set(xlabel="Time", ylabel="Predicted survival probability", ylim=(0, 1.02))
    ax.set_xlim(left=grid[0])
    if (labels is not None or len(names) > 1) and len(names) <= _MOST_NAMED:
        title = None if labels is not None else escape(rows.index.name or "Row")
        ax.legend(frameon=False, title=title)
    return ax
