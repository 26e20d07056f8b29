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
    Text,
    as_factor,
    as_numbers,
    by_level,
    is_date,
    is_missing,
    logical,
    recode,
)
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


def _is_text(value: Any) -> bool:
    if isinstance(value, Factor):
        return any(isinstance(level, str) for level in value.levels)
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
    return np.array(value), np.array(False)


def _dates(value: Any) -> Any:
    if not (is_date(value) or isinstance(value, str)):
        raise ValueError("it mixes dates with something else; subtract one date from another")
    return value if is_date(value) else np.datetime64(value)


def _compare(symbol: str, a: Any, b: Any) -> Logical:
    compare = getattr(operator, _COMPARISONS[symbol])
    if is_date(a) or is_date(b):
        a, b = _dates(a), _dates(b)
    elif _is_text(a) and _is_text(b):
        if symbol not in ("==", "!="):
            raise ValueError("text has no order; use == or isin")
        if isinstance(a, Factor) and isinstance(b, str):
            return logical(by_level(a, [compare(v, b) for v in a.levels], False), is_missing(a))
        (a, a_missing), (b, b_missing) = _strings(a), _strings(b)
        return logical(compare(a, b), a_missing | b_missing)
    else:
        a, b = _numbers(a), _numbers(b)
    return logical(np.asarray(compare(a, b)), np.isnan(a) | np.isnan(b))


def _isin(x: Any, values: tuple[Any, ...]) -> Logical:
    if not isinstance(values, tuple) or not values:
        raise ValueError("it needs a list of values, such as [1, 2]")
    return _connective(True, *(_numbers(_compare("==", x, value)) for value in values))


def _between(x: Any, lower: Any, upper: Any) -> Logical:
    tests = _compare(">=", x, lower), _compare("<=", x, upper)
    return _connective(False, *map(_numbers, tests))


def _where(condition: Any, a: Any, b: Any) -> Any:
    condition = _numbers(condition)
    if not (_is_text(a) and _is_text(b)):
        chosen = np.where(condition != 0, _numbers(a), _numbers(b))
        return np.where(np.isnan(condition), np.nan, chosen)
    (a, a_missing), (b, b_missing) = _strings(a), _strings(b)
    levels, codes = np.unique(np.where(condition != 0, a, b), return_inverse=True)
    missing = np.isnan(condition) | np.where(condition != 0, a_missing, b_missing)
    return Text(np.where(missing, -1, codes), tuple(levels.tolist()))


def _factor(x: Any, *, contrasts: Any = None, levels: tuple[Any, ...] | None = None) -> Factor:
    """formulaic's `C`. The contrasts matter only once the factor is coded."""
    factor = as_factor(x)
    if levels is None:
        return factor
    if len(set(levels)) < len(levels):
        raise ValueError("a level is listed twice")
    return Factor(recode(factor, levels, "the column"), tuple(levels))


def _strata(*columns: Any) -> Factor:
    """`strata()` inside an interaction, where it is a factor too."""
    factors = [as_factor(column) for column in columns]
    return factors[0] if len(factors) == 1 else cross(factors, [""] * len(factors))


def subtract_dates(a: Any, b: Any) -> np.ndarray:
    """The difference in days."""
    return (_dates(a) - _dates(b)) / np.timedelta64(1, "D")


# These are given numbers, and `evaluation` names the column that does not hold any.
NUMERIC: dict[str, Callable[..., Any]] = {
    **{f"np.{name}": _ufunc(name) for name in _UFUNCS.split()},
    **{name: _ufunc(name) for name in ("abs", "exp", "exp2", "log", "log10", "log2", "sqrt")},
    "+": _ufunc("add"),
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
    "C": _factor,
    "strata": _strata,
}
# Only these can give a value where an argument is missing.
TOLERANT = frozenset({
    "and", "or", "np.logical_and", "np.logical_or", "np.where", "np.fmin", "np.fmax", "np.isnan",
    ".isna", ".notna", ".fillna",
})  # fmt: skip
