"""Bootstrap distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsurv.errors import quoted
from jaxsurv.plot._figure import finish, in_points, panels
from jaxsurv.plot._style import COLORS, SHADE
from jaxsurv.plot._text import escape, term_name

_MOST_PANELS = 30


def chosen(known: Any, terms: Sequence[str] | str) -> list[str]:
    """The option `terms`, checked."""
    names = [terms] if isinstance(terms, str) else list(terms)
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"terms names {quoted(unknown)}; the terms are {quoted(known)}.")
    if not names:
        raise ValueError("There are no terms to draw.")
    return names


def _label(term: Any, levels: Sequence[Any]) -> str:
    """A coefficient's name, or the parts of a key such as a row and a time."""
    if not isinstance(term, tuple) or len(term) != len(levels):
        return term_name(term)
    parts = (f"{part:g}" if isinstance(part, float) else term_name(part) for part in term)
    return ", ".join(
        part if isinstance(value, str) or level is None else f"{level} {part}"
        for level, value, part in zip(levels, term, parts, strict=True)
    )


def bootstrap(
    result: Any,
    *,
    ax: Any = None,
    terms: Sequence[str] | None = None,
    level: float = 0.95,
    method: str = "percentile",
) -> Any:
    """Draws a histogram of each term's replicates, with the estimate and its interval.

    Args:
        result: From any `bootstrap` method.
        ax: Where to draw: one axes for each term.
        terms: Which to show. By default all that have replicates.
        level: The confidence level.
        method: The kind of interval, as in `result.confint`.

    Returns:
        The axes for one term, and an array of them for several.
    """
    table = result.summary(level=level, method=method)
    if terms is None:
        terms = list(table.index[result.estimates.notna().any().to_numpy()])
        if len(terms) > _MOST_PANELS:
            raise ValueError(f"{len(terms)} panels would be unreadable. Choose some with `terms`.")
    table = table.loc[chosen(table.index, terms)]
    grid = panels(len(table), ax)
    for each, (term, row) in zip(grid, table.iterrows(), strict=True):
        draws = result.estimates[term].to_numpy()
        draws = draws[np.isfinite(draws)]
        interval = f"{100 * level:g}% {'BCa' if method == 'bca' else method} interval"
        each.axvspan(row["lower"], row["upper"], color=COLORS[0], label=interval, **SHADE)
        bins = int(np.clip(np.sqrt(len(draws)), 5, 40))
        each.hist(draws, bins, color=COLORS[0], edgecolor="white", linewidth=0.4)
        each.axvline(row["estimate"], color=COLORS[1], linewidth=1.6, label="Estimate")
        each.set_xlabel(escape(_label(term, table.index.names)))
        each.locator_params(nbins=4)
        place = each.get_subplotspec()
        if place is None or place.is_first_col():
            each.set_ylabel("Replicates")
    legend: dict[str, Any] = {"frameon": False, "fontsize": "small"}
    handles = grid[0].get_legend_handles_labels()
    if ax is None:
        grid[0].figure.legend(*handles, loc="outside upper center", ncols=2, **legend)
    else:
        columns = 2 if in_points(grid[0])[0] > 220 else 1
        grid[0].legend(*handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **legend)
    finish(grid, ax is None)
    return grid[0] if len(grid) == 1 else np.array(grid, object)
