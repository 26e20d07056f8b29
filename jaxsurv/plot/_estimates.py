"""Estimates and their uncertainty: the forest plot and bootstrap distributions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsurv.errors import check_one_model, quoted
from jaxsurv.plot._style import COLORS, REFERENCE_LINE, SHADE, axes, escape, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# A ratio beyond e to this power is a coefficient that ran off to infinity.
_LARGEST_LOG = 50.0
_MOST_PANELS = 30


def _select(table: pd.DataFrame, terms: Sequence[str] | str | None) -> pd.DataFrame:
    names = list(table.index if terms is None else [terms] if isinstance(terms, str) else terms)
    if unknown := [name for name in names if name not in table.index]:
        raise ValueError(f"terms names {quoted(unknown)}; the terms are {quoted(table.index)}.")
    if not names:
        raise ValueError("There are no terms to draw.")
    return table.loc[names]


def _number(value: float) -> str:
    plain = value == 0 or 0.095 <= abs(value) < 1e4
    return (f"{value:.2f}" if plain else f"{value:#.2g}").replace("-", "\N{MINUS SIGN}")


def _interval_text(values: np.ndarray, ratios: bool) -> str:
    """An estimate with its limits, in enough digits to tell a narrow interval's ends apart."""
    width = values[2] - values[1]
    if ratios and 0 < width < 0.05 and values[1] > 0.095:
        digits = min(1 - int(np.floor(np.log10(width))), 8)
        return "{} ({} to {})".format(*(f"{value:.{digits}f}" for value in values))
    return "{} ({} to {})".format(*map(_number, values))


def _ratio_axis(ax: "Axes") -> None:
    """Plain numbers on a logarithmic axis, however narrow or wide it is."""
    from matplotlib import ticker

    low, high = ax.get_xlim()
    if high / low < 4:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        steps = (1, 2, 5) if high / low < 200 else (1,)
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def forest(
    fit: Any,
    *,
    ax: "Axes | None" = None,
    terms: Sequence[str] | None = None,
    level: float = 0.95,
    exponentiate: bool = True,
) -> "Axes":
    """Draws a fit's coefficients with their confidence intervals, and lists them alongside.

    Args:
        fit: Any regression fit.
        ax: Where to draw.
        terms: Which to show, from the top. By default all but the intercept.
        level: The confidence level.
        exponentiate: Whether to show ratios on a logarithmic axis, or the coefficients themselves.
            Coefficients that are differences in time have no ratios, and are shown as they are.
    """
    check_one_model(fit)
    table = fit.summary(level=level)
    exponentiate = exponentiate and bool(fit.ratio_name)
    if terms is None:
        terms = [term for term in fit.coef.index if term != "Intercept"] or list(fit.coef.index)
    table = _select(table, terms)
    values = table[["coef", "lower", "upper"]].to_numpy(float)
    # Some fits have no standard errors until they are bootstrapped.
    usable = np.isfinite(values[:, 0]) & ~np.isinf(values).any(axis=1)
    if exponentiate:
        usable &= ~(np.abs(values) > _LARGEST_LOG).any(axis=1)
        values = np.exp(np.where(usable[:, None], values, np.nan))
    rows = np.arange(len(table))
    ax = axes(ax, size=(6.4, 1.0 + 0.3 * len(rows)))
    if exponentiate:
        ax.set_xscale("log")
    ax.axvline(float(exponentiate), **REFERENCE_LINE)
    estimate, lower, upper = values[usable].T
    ax.hlines(rows[usable], lower, upper, color=COLORS[0], linewidth=1.4)
    ax.plot(estimate, rows[usable], "s", color=COLORS[0], markersize=5)
    if exponentiate:
        _ratio_axis(ax)

    name = fit.ratio_name if exponentiate else "Coefficient"
    ax.set(xlabel=name, ylim=(len(rows) - 0.4, -0.6))
    ax.set_yticks(rows, [escape(term) for term in table.index])
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    text: dict[str, Any] = {"xytext": (8, 0), "textcoords": "offset points", "fontsize": "small"}
    heading = f"{name} ({100 * level:g}% CI)"
    ax.annotate(heading, (1, 1), xycoords="axes fraction", va="bottom", weight="bold", **text)
    for row, numbers, shown in zip(rows, values, usable, strict=True):
        label = _number(numbers[0]) if shown else "not estimable"
        if shown and not np.isnan(numbers).any():
            label = _interval_text(numbers, exponentiate)
        ax.annotate(label, (1, row), xycoords=("axes fraction", "data"), va="center", **text)
    return ax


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
    table = _select(table, terms)
    grid = panels(len(table), ax)
    for each, (term, row) in zip(grid, table.iterrows(), strict=True):
        draws = result.estimates[term].to_numpy()
        draws = draws[np.isfinite(draws)]
        interval = f"{100 * level:g}% {'BCa' if method == 'bca' else method} interval"
        each.axvspan(row["lower"], row["upper"], color=COLORS[0], label=interval, **SHADE)
        bins = int(np.clip(np.sqrt(len(draws)), 5, 40))
        each.hist(draws, bins, color=COLORS[0], edgecolor="white", linewidth=0.4)
        each.axvline(row["estimate"], color=COLORS[1], linewidth=1.6, label="Estimate")
        each.set_xlabel(escape(term))
        each.locator_params(nbins=4)
        place = each.get_subplotspec()
        if place is None or place.is_first_col():
            each.set_ylabel("Replicates")
    legend: dict[str, Any] = {"ncols": 2, "frameon": False, "fontsize": "small"}
    handles = grid[0].get_legend_handles_labels()
    if ax is None:
        grid[0].figure.legend(*handles, loc="outside upper center", **legend)
    else:
        grid[0].legend(*handles, loc="lower left", bbox_to_anchor=(0, 1), **legend)
    return grid[0] if len(grid) == 1 else np.array(grid, object)
