"""Rewrites R's spellings, such as `pmin(x, 5, na.rm = TRUE)`, as the functions that are stored."""

import math
from collections.abc import Collection
from typing import Any

from jaxsurv.frames.expressions import Call, Constant, Expression

_CONSTANTS = {"TRUE": True, "FALSE": False, "NA": math.nan, "Inf": math.inf, "pi": math.pi}
_SHORT = {"T": True, "F": False}  # only as an option's value: elsewhere, a misspelt column
_SUMMARIES = {"mean": "np.mean", "median": "np.median", "sd": ".std", "min": ".min", "max": ".max"}
_RENAMED = _SUMMARIES | {
    "ifelse": "np.where", "is_na": ".isna", "as_factor": "C", "as_numeric": "as.numeric",
    "floor": "np.floor", "ceiling": "np.ceil", "round": "np.round", "log1p": "np.log1p",
}  # fmt: skip
_EXTREMES = {"pmin": ("np.minimum", "np.fmin"), "pmax": ("np.maximum", "np.fmax")}
_OPTIONS = {"intercept": "include_intercept", "digits": "decimals"}
_POSITIONAL = {"factor": ("levels", "labels"), "relevel": ("ref",)}


def translate(tree: Expression, columns: Collection[str]) -> Expression:
    """The expression without R's spellings. A column called `NA` or `TRUE` stays a column."""
    if isinstance(tree, str):
        return Constant(_CONSTANTS[tree]) if tree in _CONSTANTS and tree not in columns else tree
    if isinstance(tree, Constant):
        return tree
    name, args = tree.function, [translate(arg, columns) for arg in tree.args]
    options: dict[str, Any] = {
        _OPTIONS.get(key, key): Constant(_SHORT[value])
        if value in _SHORT
        else translate(value, columns)
        for key, value in tree.options
    }
    if name in _EXTREMES and args and options.keys() <= {"na_rm"}:
        function = _EXTREMES[name][options.get("na_rm") == Constant(True)]
        return _in_pairs(function, args)
    if name == "log" and len(given := [*args, *options.values()]) == 2:
        return Call("/", tuple(Call("log", (each,)) for each in given))  # by the log of the base
    if name == "as_integer":
        return Call("np.trunc", (Call("as.numeric", tuple(args)),))
    if name == "c":
        name, args = "list", [item for arg in args for item in _items(arg)]
    elif name in _SUMMARIES:
        if len(args) > 1:
            raise ValueError(f"{name}() summarises one column. Row by row, use pmin() or pmax().")
        options.pop("na_rm", None)  # a summary always leaves out what is missing
    elif name in _POSITIONAL:
        options |= zip(_POSITIONAL[name], args[1:], strict=False)
        options.pop("ordered", None)
        name, args = "factor" if options else "C", args[:1]
    elif "Boundary_knots" in options:
        ends = _items(options.pop("Boundary_knots"))
        if len(ends) != 2:
            raise ValueError("Boundary.knots must be two numbers, as in c(40, 80).")
        options |= {"lower_bound": ends[0], "upper_bound": ends[1]}
    return Call(_RENAMED.get(name, name), tuple(args), tuple(options.items()))


def _items(tree: Expression) -> tuple[Expression, ...]:
    return tree.args if isinstance(tree, Call) and tree.function == "list" else (tree,)


def _in_pairs(function: str, args: list[Expression]) -> Expression:
    """A function of two arguments, applied to any number, nested as little as it can be."""
    if len(args) == 1:
        return args[0]
    half = len(args) // 2
    return Call(function, (_in_pairs(function, args[:half]), _in_pairs(function, args[half:])))
