"""The functions of a formula that work row by row. A missing argument gives a missing result.

A value is a column or a constant. Saved files name these functions, so none is ever removed.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsurv.errors import listing
from jaxsurv.frames.columns import (
    Factor,
    Logical,
    Ordered,
    Text,
    as_factor,
    as_numbers,
    by_level,
    is_date,
    is_missing,
    logical,
    recode,
)
from jaxsurv.frames.dates import choose_dates, subtract_dates
from jaxsurv.frames.groups import cross

_UFUNCS = """abs absolute add arccos arccosh arcsin arcsinh arctan arctan2 arctanh cbrt ceil cos
    cosh divide exp exp2 expm1 fabs floor floor_divide fmax fmin heaviside hypot log log10 log1p
    log2 logaddexp maximum minimum mod multiply negative power reciprocal rint sign sin sinh sqrt
    square subtract tan tanh trunc"""
_COMPARISONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}


def _ufunc(name: str) -> Callable[..., Any]:
    function = getattr(np, name)

    def apply(*args: Any) -> Any:
        # NumPy would write its result into one argument more, which is the user's column.
        if len(args) != function.nin:
            raise ValueError(f"{name} takes {function.nin} argument(s), not {len(args)}")
        result = function(*args)
        # NaN ** 0 is 1.
        return np.where(np.isnan(args[0] + args[1]), np.nan, result) if name == "power" else result

    return apply


def _clip(x: Any, lower: Any = None, upper: Any = None) -> Any:
    return np.clip(x, -np.inf if lower is None else lower, np.inf if upper is None else upper)


def _round(x: Any, decimals: float = 0) -> Any:
    return np.round(x, int(decimals))


def _digitize(x: np.ndarray, bins: Any, right: bool = False) -> np.ndarray:
    return np.where(np.isnan(x), np.nan, np.digitize(x, bins, right=bool(right)))


def _truth(x: Any) -> Any:
    if not np.all((x == 0) | (x == 1) | np.isnan(x)):
        raise ValueError("and, or, not, & and | need conditions, or columns of 0 and 1")
    return x


def _connective(decisive: bool, *args: Any) -> Logical:
    """`or` is decided by one True and `and` by one False, whatever else is missing."""
    values = np.array(np.broadcast_arrays(*map(_truth, args)))
    decided = (values == decisive).any(axis=0)
    return logical(decided == decisive, ~decided & np.isnan(values).any(axis=0))


def _not(x: Any) -> Logical:
    return logical(np.asarray(_truth(x) == 0), np.isnan(x))


def _is_nan(value: Any) -> bool:
    return isinstance(value, float) and value != value


def _is_text(value: Any) -> bool:
    if isinstance(value, Factor):
        return isinstance(value, Text) or any(isinstance(level, str) for level in value.levels)
    return isinstance(value, str)


def _numbers(value: Any) -> Any:
    if _is_text(value):
        shown = listing(value.levels, 3) if isinstance(value, Factor) else repr(value)
        raise ValueError(f"it mixes text ({shown}) with numbers")
    if isinstance(value, np.ndarray | Factor):
        return as_numbers(value, "the column")
    return np.float64(value)


def _strings(value: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each row's text, and whether it is missing."""
    if isinstance(value, Factor):
        return by_level(value, [str(level) for level in value.levels], ""), is_missing(value)
    return np.array(str(value)), np.array(_is_nan(value))


def _ranks(*values: Any) -> list[Any]:
    """The places of text among the levels of whichever of `values` is ordered."""
    levels = next((value.levels for value in values if isinstance(value, Ordered)), None)
    if levels is None:
        raise ValueError("text has no order; use == or isin, or an ordered categorical")
    factors = [as_factor(v) if isinstance(v, Factor) else Factor(np.array(0), (v,)) for v in values]
    codes = [recode(factor, levels, "the comparison") for factor in factors]
    return [np.where(code < 0, np.nan, code) for code in codes]


def _compare(symbol: str, a: Any, b: Any) -> Logical:
    compare = getattr(operator, _COMPARISONS[symbol])
    if is_date(a) or is_date(b):
        a, b = subtract_dates(a, b), 0
    elif _is_text(a) and _is_text(b) and symbol not in ("==", "!="):
        a, b = _ranks(a, b)
    elif _is_text(a) and _is_text(b):
        if isinstance(a, Factor) and isinstance(b, str):
            return logical(by_level(a, [compare(v, b) for v in a.levels], False), is_missing(a))
        (a, a_missing), (b, b_missing) = _strings(a), _strings(b)
        return logical(compare(a, b), a_missing | b_missing)
    else:
        a, b = _numbers(a), _numbers(b)
    return logical(np.asarray(compare(a, b)), np.isnan(a) | np.isnan(b))


def _isin(x: Any, values: tuple[Any, ...]) -> Logical:
    values = (values,) if isinstance(values, str | int | float) else values
    if not isinstance(values, tuple) or not values:
        raise ValueError("it needs a list of values, such as [1, 2]")
    return _connective(True, *(_numbers(_compare("==", x, value)) for value in values))


def _between(x: Any, lower: Any, upper: Any) -> Logical:
    tests = _compare(">=", x, lower), _compare("<=", x, upper)
    return _connective(False, *map(_numbers, tests))


def _where(condition: Any, a: Any, b: Any) -> Any:
    condition = _numbers(condition)
    if is_date(a) or is_date(b):
        return choose_dates(condition, *("NaT" if _is_nan(side) else side for side in (a, b)))
    given = [side for side in (a, b) if not _is_nan(side)]
    if not (given and all(map(_is_text, given))):
        chosen = np.where(condition != 0, _numbers(a), _numbers(b))
        chosen = np.where(np.isnan(condition), np.nan, chosen)
        is_boolean = all(isinstance(side, Logical | bool) for side in given)
        return logical(chosen == 1, np.isnan(chosen)) if is_boolean else chosen
    (a, a_missing), (b, b_missing) = _strings(a), _strings(b)
    levels, codes = np.unique(np.where(condition != 0, a, b), return_inverse=True)
    missing = np.isnan(condition) | np.where(condition != 0, a_missing, b_missing)
    return Text(np.where(missing, -1, codes), tuple(levels.tolist()))


def _factor(x: Any, *, contrasts: Any = None, levels: Any = None, labels: Any = None) -> Factor:
    """formulaic's `C`. The contrasts matter only once the factor is coded."""
    factor = as_factor(x)
    if levels is None:
        return factor
    if len(set(levels)) < len(levels):
        raise ValueError("a level is listed twice")
    codes = recode(factor, levels, "the column")
    if labels is not None and not len(set(labels)) == len(labels) == len(levels):
        raise ValueError(f"it needs a different label for each of {listing(levels)}")
    return Ordered(codes, tuple(levels if labels is None else labels))


def learn_levels(x: Any, *, levels: Any = None, ref: Any = None, **options: Any) -> dict[str, Any]:
    """The options of `C` for R's `factor` and `relevel`, with the levels spelt out."""
    seen = as_factor(x).levels
    printed = {str(level): level for level in seen}  # R matches levels by how they print
    order = [printed.get(level, level) for level in (seen if levels is None else levels)]
    if ref is not None:
        is_position = not isinstance(ref, str) and ref in range(1, len(order) + 1)
        if not (is_position or ref in printed):
            raise ValueError(f"ref must be a level's position, or one of {listing(list(printed))}")
        order.insert(0, order.pop(int(ref) - 1 if is_position else order.index(printed[ref])))
    return options | {"levels": tuple(order)}


def _strata(*columns: Any) -> Factor:
    """`strata()` inside an interaction, where it is a factor too."""
    factors = [as_factor(column) for column in columns]
    return factors[0] if len(factors) == 1 else cross(factors, [""] * len(factors))


def _as_numeric(x: Any) -> Any:
    if isinstance(x, Factor) and not isinstance(x, Logical):
        raise ValueError("R would give the factor's codes, not its values; convert the column")
    return _numbers(x)


def extreme_date(name: str, a: Any, b: Any) -> np.ndarray:
    """One of `EXTREMES`, for dates."""
    sign = np.sign(subtract_dates(a, b))
    first = sign <= 0 if "min" in name else sign >= 0
    unknown: Any = np.nan
    if name in TOLERANT:
        unknown = ~is_missing(a) if is_date(a) else True
    return choose_dates(np.where(np.isnan(sign), unknown, first), a, b)


EXTREMES = ("np.minimum", "np.maximum", "np.fmin", "np.fmax")
# These are given numbers, and `evaluation` names the column that does not hold any.
NUMERIC: dict[str, Callable[..., Any]] = {
    **{f"np.{name}": _ufunc(name) for name in _UFUNCS.split()},
    **{name: _ufunc(name) for name in ("abs", "exp", "exp2", "log", "log10", "log2", "sqrt")},
    "+": lambda *terms: functools.reduce(np.add, terms),
    "-": _ufunc("subtract"),
    "*": _ufunc("multiply"),
    "/": _ufunc("divide"),
    "//": _ufunc("floor_divide"),
    "%": _ufunc("mod"),
    "**": _ufunc("power"),
    ".abs": _ufunc("abs"),
    "exp10": lambda x: 10.0**x,
    "np.float64": lambda x: x,
    **dict.fromkeys(("np.clip", ".clip"), _clip),
    **dict.fromkeys(("np.round", ".round"), _round),
    **dict.fromkeys(("and", "np.logical_and"), functools.partial(_connective, False)),
    **dict.fromkeys(("or", "np.logical_or"), functools.partial(_connective, True)),
    **dict.fromkeys(("not", "np.logical_not"), _not),
    "np.digitize": _digitize,
}
GENERAL: dict[str, Callable[..., Any]] = {
    **{symbol: functools.partial(_compare, symbol) for symbol in _COMPARISONS},
    **dict.fromkeys(("np.isin", ".isin"), _isin),
    **dict.fromkeys(("np.isnan", ".isna"), lambda x: logical(is_missing(x))),
    "not in": lambda x, values: _not(_numbers(_isin(x, values))),
    ".notna": lambda x: logical(~is_missing(x)),
    ".fillna": lambda x, value: _where(logical(is_missing(x)), value, x),
    ".between": _between,
    "np.where": _where,
    "list": lambda *items: items,
    "I": lambda x: x,
    "as.numeric": _as_numeric,
    "C": _factor,
    "strata": _strata,
}
# Only these can give a value where an argument is missing.
TOLERANT = frozenset({
    "and", "or", "np.logical_and", "np.logical_or", "np.where", "np.fmin", "np.fmax", "np.isnan",
    ".isna", ".notna", ".fillna",
})  # fmt: skip
