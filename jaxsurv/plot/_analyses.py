"""Calibration, standardised curves and scans."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsurv.plot._style import (
    COLORS,
    GREY,
    REFERENCE_LINE,
    SHADE,
    axes,
    escape,
    line_style,
    require,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def calibration(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draws the smooth curve of observed against predicted risk, and the groups with their limits.

    Args:
        result: From a fit's `calibration`.
        ax: Where to draw.
    """
    require(result, "ici", "result must come from calibration")
    ax, table, curve = (
        axes(ax, size=(4.6, 4.6)),
        result.table,
        result.curve.sort_values("predicted"),
    )
    top = min(1.05 * max(curve.max(axis=None), table[["observed", "upper"]].max(axis=None)), 1)
    ax.plot([0, top], [0, top], **REFERENCE_LINE)
    ax.plot(curve["predicted"], curve["observed"], color=COLORS[0], label="Smooth")
    ax.vlines(table["predicted"], table["lower"], table["upper"], color=COLORS[1], linewidth=1)
    ax.plot(
        table["predicted"], table["observed"], "o", color=COLORS[1], markersize=4, label="Groups"
    )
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
    ax.legend(frameon=False, loc="upper left")
    return ax


def standardized(result: Any, *, ax: "Axes | None" = None, limits: bool = True) -> "Axes":
    """Draws a curve for each value of the exposure, through the times that were asked for.

    Args:
        result: From `standardized_survival` or `standardized_incidence`.
        ax: Where to draw.
        limits: Whether to show the pointwise intervals.
    """
    require(result, "contrasts", "result must be standardised curves")
    ax, table = axes(ax), result.table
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
    ax.legend(title=escape(table.index.names[0]), frameon=False)
    return ax


def volcano(result: Any, *, ax: "Axes | None" = None, q: float = 0.05, labels: int = 5) -> "Axes":
    """Draws each feature's p-value against its coefficient.

    Args:
        result: From `cox_scan`.
        ax: Where to draw.
        q: Features with a q-value up to this are coloured.
        labels: How many of those to name, from the smallest p-value up.
    """
    require(result, "test", "result must come from cox_scan")
    ax, table = axes(ax), result.table.dropna(subset="p_value").sort_values("p_value")
    table = table.assign(height=-np.log10(table["p_value"].clip(lower=1e-300)))
    found, rest = table[table["q_value"] <= q], table[table["q_value"] > q]
    points: dict[str, Any] = {"linewidths": 0, "rasterized": len(table) > 5000}
    ax.scatter(rest["coef"], rest["height"], s=8, color=GREY, alpha=0.4, **points)
    ax.scatter(found["coef"], found["height"], s=14, color=COLORS[1], label=f"q ≤ {q:g}", **points)
    for name, row in found.iloc[:labels].iterrows():
        place: dict[str, Any] = {"xytext": (0, 4), "textcoords": "offset points", "ha": "center"}
        ax.annotate(escape(name), (row["coef"], row["height"]), fontsize="small", **place)
    ax.axvline(0, **REFERENCE_LINE)
    ax.margins(0.08)
    ax.set(xlabel="Log hazard ratio", ylabel="-log10(p)", ylim=(0, None))
    if len(found):
        ax.legend()  # framed, or its marker would pass for a feature
    return ax
