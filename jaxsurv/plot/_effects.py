"""Ratios along a covariate, or over time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsurv.plot._figure import axes, finish
from jaxsurv.plot._legend import legend
from jaxsurv.plot._style import (
    REFERENCE_LINE,
    SHADE,
    line_style,
    require,
)
from jaxsurv.plot._text import escape
from jaxsurv.plot._ticks import name_categories, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _text(value: Any) -> str:
    return escape(f"{value:.4g}" if isinstance(value, float) and abs(value) < 1e3 else value)


def effect(result: Any, *, ax: "Axes | None" = None, limits: bool = True) -> "Axes":
    """Draws ratios on a log scale: over time if there are several, or else along the covariate.

    Args:
        result: From a fit's `effect`.
        ax: Where to draw.
        limits: Whether to show the pointwise intervals.
    """
    require(result, "reference", "result must come from a fit's effect")
    own, ax, table = ax is None, axes(ax), result.table
    *groups, along = table.index.names
    if along != result.variable and table.index.unique(along).size == 1:
        groups, along = [*groups[:-1], along], result.variable
    is_line = along != result.variable or result._is_continuous
    keys = [table.index.get_level_values(name) for name in groups]
    curves: list[Any] = list(table.groupby(keys, sort=False)) if groups else [((), table)]
    for index, (key, rows) in enumerate(curves):
        style, x = line_style(index), rows.index.get_level_values(along)
        label = ", ".join(f"{escape(n)} = {_text(v)}" for n, v in zip(groups, key, strict=True))
        label = _text(key[0]) if len(groups) == 1 else label
        if is_line:
            rows, x = rows.iloc[x.argsort()], x.sort_values()
            ax.plot(x, rows.iloc[:, 0], label=label, **style)
            if limits:
                ax.fill_between(x, rows["lower"], rows["upper"], color=style["color"], **SHADE)
        else:
            names = [_text(value) for value in x]
            x = np.arange(len(x)) + 0.4 * ((index + 0.5) / len(curves) - 0.5)
            ax.plot(x, rows.iloc[:, 0], "o", label=label, color=style["color"])
            if limits:
                ax.vlines(x, rows["lower"], rows["upper"], color=style["color"])
    ax.axhline(1 if result.ratio_name else 0, **REFERENCE_LINE)
    against = f"against {escape(result.variable)} = {_text(result.reference)}"
    ax.set_ylabel(f"{result.ratio_name or 'Difference in time'} {against}")
    ax.set_xlabel(escape(along) if along == result.variable else "Time")
    if result.ratio_name:
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis)
    if not is_line:
        ax.set_xlim(-0.5, len(names) - 0.5)
    if groups:
        legend(ax, own, title=escape(groups[0]) if len(groups) == 1 else None)
    if not is_line:
        name_categories(ax, names)
    finish(ax, own)
    return ax
