"""The look that every plot shares. It is set on each axes, never globally."""

from typing import Any

# Okabe and Ito's palette, without its yellow, which is too faint for a line on white.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
REFERENCE_LINE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": (0, (4, 3))}
SHADE: dict[str, Any] = {"alpha": 0.18, "linewidth": 0}

DASHES = ("-", "--", ":", "-.")
MOST_NAMED = len(COLORS) * len(DASHES)  # beyond this, a legend could not tell the lines apart


def pyplot() -> Any:
    """`matplotlib.pyplot`, or an error that says how to get it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which jaxsurv's `plot` extra installs: pip install matplotlib"
        ) from error
    return pyplot


def font_size(setting: str) -> float:
    """The size in points that one of matplotlib's settings, such as "legend.fontsize", has now."""
    settings = pyplot().rcParams
    from matplotlib.font_manager import FontProperties

    return FontProperties(size=settings[setting]).get_size_in_points()


def line_style(index: int) -> dict[str, Any]:
    """The `color` and `linestyle` of a series. Dashes take over when the colours run out."""
    lap, color = divmod(index, len(COLORS))
    return {"color": COLORS[color], "linestyle": DASHES[lap % len(DASHES)]}


def require(result: Any, member: str, message: str) -> None:
    """Raises a `TypeError` unless `result` is of a kind that has `member`."""
    if member not in dir(result):
        raise TypeError(f"{message}; got a {type(result).__name__}.")
