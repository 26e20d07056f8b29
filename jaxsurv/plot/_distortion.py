"""The estimated distortion of a covariate, over its data."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsurv.plot._figure import axes, finish, in_points
from jaxsurv.plot._style import (
    COLORS,
    GREY,
    REFERENCE_LINE,
    require,
)
from jaxsurv.plot._text import escape
from jaxsurv.plot._ticks import name_categories, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_POINTS = 10_000
_LINE: dict[str, Any] = {
    "color": COLORS[0],
    "linewidth": 2,
    "zorder": 3,
    "label": "Estimated distortion",
}


def _draw_rows(ax: "Axes", x: np.ndarray, y: np.ndarray) -> None:
    shown = np.random.default_rng(0).permutation(len(x))[:_MOST_POINTS]
    label = "Observed" if len(shown) == len(x) else f"Observed ({len(shown):,} of {len(x):,})"
    alpha = float(np.clip(15 / np.sqrt(len(shown)), 0.25, 0.6))
    style: dict[str, Any] = {
        "markersize": 3.5,
        "markeredgewidth": 0,
        "rasterized": len(shown) > 2000,
    }
    ax.plot(x[shown], y[shown], "o", color=GREY, alpha=alpha, label=label, **style)


def distortion(
    fit: Any, name: str | None = None, *, log: bool = False, ax: "Axes | None" = None
) -> "Axes":
    """Draws a covariate's estimated distortion over its observed values, divided by their mean.

    Args:
        fit: From `adjusted_coxph`. One saved without its data gives the estimate alone.
        name: The covariate. It may be left out if only one was adjusted.
        log: Whether to use logarithmic axes, which suit skewed, positive measurements.
        ax: Where to draw; a new figure by default.
    """
    require(fit, "plot_distortion", "fit must come from adjusted_coxph")
    return fit.plot_distortion(name, log=log, ax=ax)


def draw_distortion(
    curve: pd.Series,
    categorical: bool,
    rows: tuple[np.ndarray, np.ndarray] | None,
    *,
    log: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draws a distortion, indexed by its confounder, over the `rows`' positions and heights."""
    own, ax = ax is None, axes(ax)
    if rows is not None:
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(rows[0])) if categorical else 0
        _draw_rows(ax, rows[0] + jitter, rows[1])
    if categorical:
        places = np.arange(len(curve))
        ax.hlines(curve.to_numpy(), places - 0.35, places + 0.35, **_LINE)
        name_categories(ax, [escape(level) for level in curve.index])
    else:
        ax.plot(curve.index.to_numpy(), curve.to_numpy(), **_LINE)
    ax.axhline(1, **REFERENCE_LINE)
    if log:
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis)
        if not categorical and curve.index[0] > 0:
            ax.set_xscale("log")
            plain_log_ticks(ax.xaxis)
    ax.set(xlabel=escape(curve.index.name), ylabel=f"{escape(curve.name)} over its mean")
    above: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    ax.legend(frameon=False, ncols=2 if in_points(ax)[0] > 330 else 1, **above)
    finish(ax, own)
    return ax
