"""Warns of formulas and values that give a result, but probably not the one meant."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxsurv.errors import DataError, DataWarning, listing, warn
from jaxsurv.frames.columns import Column, Factor, Logical, as_numbers
from jaxsurv.frames.evaluation import Value, are_equal, evaluate
from jaxsurv.frames.expressions import Call, Constant, Expression, columns_of, walk
from jaxsurv.frames.formula import Formula, Variable
from jaxsurv.frames.rows import Rows
from jaxsurv.frames.text import check_spelling
from jaxsurv.frames.transforms import LEARNERS
from jaxsurv.frames.variables import columns_used

_FAR = 1_000  # spreads


def warn_of_levels(variables: Sequence[Variable], columns: Mapping[str, Column]) -> None:
    """Warns of text that looks mistyped, in the data or in a comparison with them."""
    factors = {
        name: column
        for name, column in columns.items()
        if isinstance(column, Factor) and not isinstance(column, Logical)
    }
    if not factors:
        return
    for name in dict.fromkeys(filter(factors.__contains__, columns_used(variables))):
        check_spelling(factors[name], name)
    for name, level in (pair for _, tree in variables for pair in _comparisons(tree)):
        if name in factors and level not in (levels := factors[name].levels):
            warn(f"{name!r} is never {level!r}; it has {listing(levels)}.", DataWarning)


def _comparisons(expression: Expression) -> Iterator[tuple[str, str]]:
    """Each column that is tested for equality with quoted text, and that text."""
    for call in walk(expression):
        if isinstance(call, Call) and call.function in ("==", "!=", "np.isin", ".isin", "not in"):
            for one, other in (call.args, call.args[::-1]) if len(call.args) == 2 else ():
                is_list = isinstance(other, Call) and other.function == "list"
                one = one.args[0] if isinstance(one, Call) and one.function == "C" else one
                for item in other.args if is_list else [other]:
                    if isinstance(one, str) and isinstance(item, Constant):
                        yield from [(one, item.value)] * isinstance(item.value, str)


def warn_of_leaked_time(
    formula: Formula,
    variables: Sequence[Variable],
    columns: Mapping[str, Column],
    outcomes: Mapping[str, Any],
) -> None:
    """Warns if the right side uses the time at which a row ends, which is not known before then."""
    used = set(columns_used(variables))
    start = columns_of(formula.response[0].expression) if formula.kind == "counting" else []
    ends = formula.response if formula.kind == "interval" else formula.response[-2:-1]
    for _, end in ends:
        calls = [part for part in walk(end) if isinstance(part, Call)]
        # Of an age plus a follow-up time, only the two together are sure to give the time away.
        is_sum = any(call.function in ("+", "*", "np.minimum", "np.fmin") for call in calls)
        origins = [call.args[1] for call in calls if call.function in ("-", "/")]
        earlier = {*start, *(name for origin in origins for name in columns_of(origin))}
        later = [name for name in _value_columns(end) if name not in earlier]
        leaked = [name for name in later if name in used]
        if not leaked or (is_sum and leaked != later):
            continue
        if start and isinstance(end, str) and _is_split_finely(end, variables, columns, outcomes):
            continue
        return warn(
            f"{leaked[0]!r} is part of the response, and is on the right side too. A row's own end"
            " is not known while it is at risk, so the result is biased and its signs may be"
            " reversed. For an effect that changes with time, coxph takes a term such as"
            " tt(x, np.log(t)).",
            DataWarning,
        )


def _value_columns(tree: Expression) -> list[str]:
    """The expression's columns, without those that only choose among its values."""
    if not isinstance(tree, Call):
        return columns_of(tree)
    return [
        name for arg in tree.args[tree.function == "np.where" :] for name in _value_columns(arg)
    ]


def _is_split_finely(
    stop: str,
    variables: Sequence[Variable],
    columns: Mapping[str, Column],
    outcomes: Mapping[str, Any],
) -> bool:
    """Whether the variables are the same at each row's first event time as at its `stop`."""
    events = np.append(np.unique(outcomes["time"][outcomes["event"]]), np.inf)
    first = events[np.searchsorted(events, outcomes["entry"], "right")]
    earlier = {
        **columns,
        stop: np.where(first < outcomes["time"], first, as_numbers(columns[stop], stop)),
    }
    with contextlib.suppress(DataError):
        for label, tree in (v for v in variables if stop in columns_of(v.expression)):
            value, fixed = evaluate(label, tree, columns, len(first))
            if not are_equal(value, evaluate(label, fixed, earlier, len(first))[0]):
                return False
        return True
    return False


def warn_of_outliers(
    values: Mapping[Variable, Value], columns: Mapping[str, Column], rows: Rows
) -> None:
    """Warns of a value such as -9999999, which probably stands for a missing one."""
    numeric: dict[Variable, Any] = {}
    for variable, value in values.items():
        match variable.expression:  # a spline or a scale hides the size of what it is given
            case Call(function, (str(name), *_)) if function in LEARNERS:
                value = columns[name]
        if isinstance(value, np.ndarray) and value.dtype.kind != "M" and len(value) > 4:
            numeric[variable] = value
    warned: set[str] = set()
    for variable in _with_long_tails(numeric):
        names = columns_of(variable.expression)
        if (far := _far_rows(numeric[variable].astype(float))).any() and not warned.issuperset(
            names
        ):
            warned.update(names)
            name, shown = variable.label, numeric[variable]
            if len(set(names)) == 1 and isinstance(columns[names[0]], np.ndarray):
                name, shown = names[0], columns[names[0]]
            warn(
                f"{name!r} has the value {shown[far][0]:.10g} in {rows.name(far)}, over"
                f" {_FAR:,} spreads from the rest, and that will rule the fit. If it stands for a"
                " missing value, replace it with NaN.",
                DataWarning,
            )


def _with_long_tails(columns: Mapping[Variable, np.ndarray]) -> list[Variable]:
    """Those whose range dwarfs the width of a sample of their values. Only they need sorting."""
    if not columns:
        return []
    sample = np.array([column[:: -(-len(column) // 128)] for column in columns.values()], float)
    gaps = np.sort(np.diff(np.sort(sample)))
    count = np.count_nonzero(gaps, axis=1)
    typical = gaps[
        np.arange(len(gaps)), (count - 1) // 4 - count
    ]  # the lower quartile of those not 0
    ranges = np.array([float(column.max()) - float(column.min()) for column in columns.values()])
    return [
        name for name, long in zip(columns, ranges > 100 * count * typical, strict=True) if long
    ]


def _far_rows(column: np.ndarray) -> np.ndarray:
    """A few rows far from the median; or else a few codes, in any number of rows, far from 0."""
    distinct = np.unique(column)
    if (far := _beyond_a_gap(column, distinct, np.median(column))).mean() < 0.25 and far.any():
        return far
    far = _beyond_a_gap(column, distinct, distinct[np.argmin(np.abs(distinct))])
    codes = np.abs(np.unique(column[far]))
    return far & (len(codes) <= 10) & (codes >= 99).all()


def _beyond_a_gap(column: np.ndarray, distinct: np.ndarray, centre: float) -> np.ndarray:
    """The rows beyond a gap of `_FAR` times the spread of the values inside it."""
    distance = np.sort(np.abs(distinct - centre))
    with np.errstate(over="ignore"):
        spread = np.sqrt(np.cumsum(distance**2) / np.arange(1, len(distance) + 1))
    # Up to ten codes may outnumber the true values, and rounding is no spread.
    inside = np.arange(max(min(len(distance) // 2, len(distance) - 11), 1), len(distance) - 1)
    is_edge = (np.diff(distance)[inside] > _FAR * spread[inside]) & (
        spread[inside] > 1e-12 * abs(centre)
    )
    return np.abs(column - centre) > distance[inside[is_edge]].min(initial=np.inf)
