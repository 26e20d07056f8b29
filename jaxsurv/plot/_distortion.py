"""The estimated distortion of a covariate, over its data."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsurv.errors import check_choice
from jaxsurv.frames.columns import as_factor, as_numbers
from jaxsurv.plot._style import COLORS, GREY, REFERENCE_LINE, axes, escape

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxsurv.models.adjusted.result import AdjustedCoxFit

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
    fit: "AdjustedCoxFit", name: str | None = None, *, log: bool = False, ax: "Axes | None" = None
) -> "Axes":
    """Draws a covariate's estimated distortion over its observed values, divided by their mean.

    Args:
        fit: From `adjusted_coxph`. One saved without its data gives the estimate alone.
        name: The covariate. It may be left out if only one was adjusted.
        log: Whether to use logarithmic axes, which suit skewed, positive measurements.
        ax: Where to draw; a new figure by default.
    """
    if not hasattr(fit, "_distortions"):
        raise TypeError(f"fit must come from adjusted_coxph; got a {type(fit).__name__}.")
    if name is None and len(fit._distortions) == 1:
        [name] = fit._distortions
    check_choice("name", name, fit._distortions)
    estimate, frame, ax = fit._distortions[str(name)], fit._frame, axes(ax)

    if frame is not None:
        observed, column = fit._observed(str(name)), frame.columns[estimate.confounder]
        mass = np.prod(
            [c for c in (np.ones(frame.n), frame.weights, frame.frequency) if c is not None], 0
        )
        if estimate.knots is None:
            x = as_factor(column).codes + np.random.default_rng(0).uniform(-0.25, 0.25, frame.n)
        else:
            x = as_numbers(column, estimate.confounder)
        _draw_rows(ax, x, observed / np.average(observed, weights=mass))
    if estimate.knots is None:
        places = np.arange(len(estimate.values))
        ax.hlines(estimate.values, places - 0.35, places + 0.35, **_LINE)
        ax.set_xticks(places, [escape(level) for level in estimate.levels or ()])
    else:
        ax.plot(estimate.knots, estimate.values, **_LINE)
    ax.axhline(1, **REFERENCE_LINE)
    if log:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
        if estimate.knots is not None and estimate.knots[0] > 0:
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel=escape(estimate.confounder), ylabel=f"{escape(name)} over its mean")
    ax.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    return ax
