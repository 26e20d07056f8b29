"""The look that every plot shares. It is set on each axes, never globally."""

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, without its yellow, which is too faint for a line on white.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
REFERENCE_LINE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": (0, (4, 3))}
SHADE: dict[str, Any] = {"alpha": 0.18, "linewidth": 0}

DASHES = ("-", "--", ":", "-.")


def pyplot() -> Any:
    """`matplotlib.pyplot`, or an error that says how to get it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which jaxsurv's `plot` extra installs: pip install matplotlib"
        ) from error
    return pyplot


def axes(ax: "Axes | None" = None, *, size: tuple[float, float] = (6.0, 4.0)) -> "Axes":
    """`ax`, or the axes of a new figure of `size` inches, with an open frame."""
    if ax is None:
        ax = pyplot().subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(count: int, ax: Any = None, *, size: tuple[float, float] = (3.2, 2.6)) -> list["Axes"]:
    """`count` axes: those in `ax`, or a new grid of panels of `size` inches each."""
    if ax is not None:
        given = list(getattr(ax, "flat", ax if isinstance(ax, list | tuple) else [ax]))
        if len(given) != count:
            raise ValueError(f"This plot has {count} panels, but ax holds {len(given)} axes.")
        return [axes(each) for each in given]
    if count == 1:
        return [axes(size=(1.5 * size[0], 1.3 * size[1]))]
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = pyplot().figure(figsize=(columns * size[0], rows * size[1]), layout="constrained")
    figure.get_layout_engine().set(hspace=0.08, wspace=0.05)
    return [axes(figure.add_subplot(rows, columns, index + 1)) for index in range(count)]


def line_style(index: int) -> dict[str, Any]:
    """The `color` and `linestyle` of a series. Dashes take over when the colours run out."""
    lap, color = divmod(index, len(COLORS))
    return {"color": COLORS[color], "linestyle": DASHES[lap % len(DASHES)]}


def escape(label: Any) -> str:
    """A name from the data, as text that matplotlib shows as it is."""
    text = str(label).replace("$", r"\$")
    # A legend skips labels that start with an underscore.
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def require(result: Any, member: str, message: str) -> None:
    """Raises a `TypeError` unless `result` is of a kind that has `member`."""
    if member not in dir(result):
        raise TypeError(f"{message}; got a {type(result).__name__}.")
