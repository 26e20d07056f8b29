"""Calibration, standardised curves and scans."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsurv.plot._figure import axes, finish, in_points
from jaxsurv.plot._fonts import supply_fonts
from jaxsurv.plot._legend import is_clear, is_inside, legend
from jaxsurv.plot._style import (
    COLORS,
    GREY,
    REFERENCE_LINE,
    SHADE,
    font_size,
    line_style,
    require,
)
from jaxsurv.plot._text import escape, term_name, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def calibration(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draws the smooth curve of observed against predicted risk, and the groups with their limits.

    Args:
        result: From a fit's `calibration`.
        ax: Where to draw.
    """
    require(result, "ici", "result must come from calibration")
    own, ax = ax is None, axes(ax, size=(4.0, 4.0))
    table, curve = result.table, result.curve.sort_values("predicted")
    top = min(1.05 * max(curve.max(axis=None), table[["observed", "upper"]].max(axis=None)), 1)
    ax.plot([0, top], [0, top], **REFERENCE_LINE)
    ax.plot(curve["predicted"], curve["observed"], color=COLORS[0], label="Smooth")
    ax.vlines(table["predicted"], table["lower"], table["upper"], color=COLORS[1], linewidth=1)
    points: dict[str, Any] = {"color": COLORS[1], "markersize": 4, "clip_on": False}
    ax.plot(table["predicted"], table["observed"], "o", label="Groups", **points)
    marks = curve["predicted"].iloc[:: max(len(curve) // 300, 1)]
    ax.vlines(marks, 0, 0.02 * top, color=GREY, linewidth=0.4, alpha=0.6)
    when = f"by time {result.horizon:g}"
    ax.set(
        xlim=(0, top),
        ylim=(0, top),
        xlabel=f"Predicted risk {when}",
        ylabel=f"Observed risk {when}",
        aspect=1,
    )
    legend(ax, own, corners=["upper left", "lower right"])
    finish(ax, own)
    return ax


def standardized(result: Any, *, ax: "Axes | None" = None, limits: bool = True) -> "Axes":
    """Draws a curve for each value of the exposure, through the times that were asked for.

    Args:
        result: From `standardized_survival` or `standardized_incidence`.
        ax: Where to draw.
        limits: Whether to show the pointwise intervals.
    """
    require(result, "contrasts", "result must be standardised curves")
    own, ax, table = ax is None, axes(ax), result.table
    for index, (value, rows) in enumerate(table.groupby(level=0, sort=False)):
        rows, style = rows.droplevel(0).sort_index(), line_style(index)
        is_sparse = len(rows) < 10
        ax.plot(rows.index, rows.iloc[:, 0], label=escape(value), marker="o" * is_sparse, **style)
        if limits and is_sparse:
            ax.vlines(rows.index, rows["lower"], rows["upper"], color=style["color"], linewidth=1)
        elif limits:
            ax.fill_between(rows.index, rows["lower"], rows["upper"], color=style["color"], **SHADE)
    ax.set(xlabel="Time", ylabel=f"Standardised {table.columns[0]}")
    ax.set_ylim(0, 1.02 if table.columns[0] == "survival" else None)
    legend(ax, own, title=escape(table.index.names[0]))
    finish(ax, own)
    return ax


def _name_points(ax: "Axes", points: Any) -> None:
    """Writes each name at the nearest place that is free, with a line to it if that is far."""
    size = 0.833 * font_size("font.size")
    rises = [0, *(sign * 1.3 * size * step for step in range(1, 13) for sign in (1, -1))]
    places: list[tuple[float, float, str, str]] = [(0, 4, "center", "bottom")]
    places += [
        (side * (14 if rise else 5), rise, ha, "center")
        for rise in rises
        for side, ha in ((1, "left"), (-1, "right"))
    ]
    taken: list[Any] = []
    for name, point in zip(points.index, points[["coef", "height"]].to_numpy(), strict=True):
        label = wrap(escape(term_name(name)), 0.35 * in_points(ax)[0], size)
        text: Any = ax.annotate(label, point, (0, 4), textcoords="offset points", fontsize=size)
        supply_fonts(ax)
        # If no place is clear of the points, it is enough to be clear of the other names.
        for is_strict, (x, y, ha, va) in itertools.product((True, False), places):
            text.set(position=(x, y), ha=ha, va=va)
            box = text.get_window_extent()
            is_free = is_inside(ax, box) and not box.count_overlaps(taken)
            if is_free and (not is_strict or is_clear(ax, box, taken)):
                break
        if abs(x) > 5:
            line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 1, "shrinkB": 3}
            ax.annotate("", point, (x, y), textcoords="offset points", arrowprops=line)
        taken.append(box)


def volcano(result: Any, *, ax: "Axes | None" = None, q: float = 0.05, labels: int = 5) -> "Axes":
    """Draws each feature's p-value against its coefficient.

    Args:
        result: From `cox_scan`.
        ax: Where to draw.
        q: Features with a q-value up to this are coloured.
        labels: How many of those to name, from the smallest p-value up.
    """
    require(result, "test", "result must come from cox_scan")
    own, ax = ax is None, axes(ax)
    table = result.table.dropna(subset="p_value").sort_values("p_value")
    table = table.assign(height=-np.log10(table["p_value"].clip(lower=1e-300)))
    found, rest = table[table["q_value"] <= q], table[table["q_value"] > q]
    points: dict[str, Any] = {"linewidths": 0, "rasterized": len(table) > 5000}
    ax.scatter(rest["coef"], rest["height"], s=8, color=GREY, alpha=0.4, **points)
    ax.scatter(found["coef"], found["height"], s=14, color=COLORS[1], label=f"q ≤ {q:g}", **points)
    ax.axvline(0, **REFERENCE_LINE)
    ax.margins(0.1)
    ax.set(xlabel="Log hazard ratio", ylabel="−log10(p)", ylim=(0, None))
    _name_points(ax, found.iloc[:labels])
    if len(found):
        legend(ax, own, frameon=True)  # without a frame, its marker would pass for a feature
    finish(ax, own)
    return ax
