"""The time axis of estimated curves, and the numbers at risk beneath it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsurv.plot._style import escape, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def corners(time: Any, *heights: np.ndarray) -> list[np.ndarray]:
    """The corners of step functions, so that a step just before an undefined value is kept."""
    return [np.repeat(np.asarray(time), 2)[1:], *(np.repeat(y, 2)[:-1] for y in heights)]


def tabulate(ax: "Axes", result: Any, times: np.ndarray, only: int | None = None) -> None:
    """Writes the numbers at risk under the axis, as text that any layout makes room for.

    With `only`, it writes that group's row alone, and leaves its name to the panel's title.
    """
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    counts, entered = (
        result.at_risk(at).to_numpy().reshape(-1, len(times))
        for at in (times, np.nextafter(times, np.inf))
    )
    # Rows that enter at the very start belong in its column.
    counts = np.where((times == 0) & (counts == 0), entered, counts)
    size = FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()
    text: dict[str, Any] = {"textcoords": "offset points", "va": "top", "fontsize": 0.9 * size}
    widest = max(len(f"{count:,.0f}") for count in counts[:, 0])
    margin, depth = -size * (0.3 * widest + 1), -3.9 * size
    edge = {"xy": (0, 0), "xycoords": "axes fraction", **text}
    ax.annotate("Number at risk", xytext=(margin + size, depth), weight="bold", **edge)
    for index, (label, row) in enumerate(zip(group_labels(result), counts, strict=True)):
        if only not in (None, index):
            continue
        depth -= 1.3 * size
        if result.groups is not None and only is None:
            color = line_style(index)["color"]
            ax.annotate(label, xytext=(margin, depth), ha="right", color=color, **edge)
        for time, count in zip(times, row, strict=True):
            place: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "xytext": (0, depth)}
            ax.annotate(f"{count:,.0f}", (time, 0), ha="center", **place, **text)


def group_labels(result: Any) -> list[str]:
    return ["All"] if result.groups is None else [escape(label) for label in result.groups]


def checked_ticks(result: Any, times: Any) -> np.ndarray | None:
    """The option `times`, as numbers in order."""
    ticks = (
        None
        if times is None
        else np.unique(result.at_risk(np.atleast_1d(times)).index.get_level_values("time"))
    )
    if ticks is not None and (len(ticks) < 2 or not np.isfinite(ticks).all()):
        raise ValueError(f"times must hold at least two finite times; got {times!r}.")
    return ticks


def set_time_axis(ax: "Axes", result: Any, ticks: np.ndarray | None) -> np.ndarray:
    """Spans the `ticks`, or by default the follow-up, and returns them."""
    origin = result.start_time
    end = result.table["time"].max()
    if ticks is None:
        ax.set_xlim(origin, end + 0.02 * (end - origin) if end > origin else origin + 1)
        ticks = np.array([t for t in ax.get_xticks() if origin <= t <= ax.get_xlim()[1]])
    else:
        ax.set_xlim(ticks[0], ticks[-1])
    ax.set_xticks(ticks)
    return ticks
