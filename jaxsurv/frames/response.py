"""The left side of a formula: times, events and intervals."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsurv.core.risk.near_ties import tie_times
from jaxsurv.errors import DataError, listing
from jaxsurv.frames.causes import Competing, read_causes
from jaxsurv.frames.columns import Column, Factor, Logical, as_factor, as_numbers, by_level
from jaxsurv.frames.evaluation import evaluate
from jaxsurv.frames.formula import Formula, spelling
from jaxsurv.frames.rows import Rows
from jaxsurv.frames.text import NUMERAL, WORDS
from jaxsurv.frames.variables import one_column

_FAILED = re.compile(
    r"\b(dead|died|death|deceased|event|fail(ed|ure)|relapsed?|recurre(d|nce)|progress(ed|ion))\b|死亡"
)
_IF_COMPETING = (
    " If they are competing risks, use cumulative_incidence, gray_test, fine_gray or"
    " cause_specific_coxph."
)
_NEGATED = re.compile(r"\b(no|not|non|never|without|free)\b|[未无]")


def read_response(
    formula: Formula, columns: Mapping[str, Column], rows: Rows, competing: Competing | None
) -> tuple[list[np.ndarray], dict[str, np.ndarray], tuple[Any, ...] | None]:
    """The response's arguments in every row as float64, where each is missing, and any causes."""
    labels = [variable.label for variable in formula.response]
    n = len(rows.positions)
    values = [one_column(v.label, evaluate(*v, columns, n)[0]) for v in formula.response]
    if formula.kind == "interval":
        lower, upper = map(as_numbers, values, labels)
        return [lower, upper], {" and ".join(labels): np.isnan(lower) & np.isnan(upper)}, None

    # The coding is judged on all rows: those that are kept might hold only the 1s of 1 and 2.
    if competing is None:
        event, causes = _event(values[-1], labels[-1], formula, values[-2], rows), None
    else:
        event, causes = read_causes(values[-1], labels[-1], competing.censored)
    arrays = [*map(as_numbers, values[:-1], labels[:-1]), event]
    for label, array in zip(labels[:-1], arrays[:-1], strict=True):
        rows.refuse(np.isinf(array), f"{label!r} is infinite")
    return arrays, dict(zip(labels, map(np.isnan, arrays), strict=True)), causes


def _indicator(column: Column) -> np.ndarray | None:
    """0, 1 or NaN for each row, or None if the column is not plainly an indicator."""
    if isinstance(column, Logical):
        return np.array([0.0, 1.0, np.nan])[column.codes]
    if isinstance(column, Factor):
        factor = as_factor(column)
        words = [WORDS.get(v.strip().lower()) if isinstance(v, str) else v for v in factor.levels]
        return by_level(factor, words, np.nan) if set(words) <= {0, 1} else None
    if column.dtype.kind == "M":
        return None
    values = column.astype(np.float64, copy=False)
    return values if np.all((values == 0) | (values == 1) | np.isnan(values)) else None


def _likely_event(seen: Sequence[Any], label: str) -> Any:
    """The value to show in advice, or None: one wrongly shown would reverse every result."""
    words = {level: level.lower().replace("_", " ") for level in seen if isinstance(level, str)}
    if not words:  # in 0/1/2 and 1/2 codings, 2 is the usual code for death
        return 2 if 2 in seen else None
    if any(map(NUMERAL.fullmatch, words)):
        return max(words) if set(words) in ({"0", "1"}, {"1", "2"}) else None
    failures = [
        level
        for level, word in words.items()
        if _FAILED.search(word) and not _NEGATED.search(word) and (level != label or len(seen) < 3)
    ]
    return failures[0] if len(failures) == 1 else None


def _event(column: Column, label: str, formula: Formula, time: Column, rows: Rows) -> np.ndarray:
    event = _indicator(column)
    if event is not None:
        return event
    seen = as_factor(column).levels
    times = [spelling(variable) for variable in formula.response[:-1]]
    name = spelling(formula.response[-1])
    example = _likely_event(seen, label)
    compared = ", ".join([*times, f"{name} == {'...' if example is None else repr(example)}"])
    swapped = ", ".join([*times[:-1], name, times[-1]])
    advice = "Say"
    if _indicator(time) is not None:
        advice = f"Are time and event swapped? Try Surv({swapped}). If not, say"
    elif isinstance(column, np.ndarray) and example is None and {0, 1} < set(seen):
        others = (column != 0) & (column != 1) & ~np.isnan(column)
        advice = f"The other values are in {rows.name(others)}. Correct them, or say"
    raise DataError(
        f"The event {label!r} must be 0/1, True/False or yes/no, but has the values "
        f"{listing(seen)}. {advice} which value is the event, as in Surv({compared})."
        + _IF_COMPETING
        * (2 < len(seen) < 10)
    )


def check_response(
    formula: Formula,
    arrays: Sequence[np.ndarray],
    rows: Rows,
    tolerance: float,
    log_time: bool,
    signed: bool = False,
) -> dict[str, Any]:
    """The fields of `ModelFrame` that the kept rows of the response give.

    `signed` times may be negative, so an open lower end is -inf and not 0.
    """
    labels = [repr(variable.label) for variable in formula.response]
    if formula.kind == "interval":
        fields = _intervals(arrays[0], arrays[1], labels, rows, -np.inf if signed else 0.0)
    else:
        *times, event = arrays
        for label, values in zip(labels, times, strict=False):
            rows.refuse((values < 0) & (not signed), f"The time {label} is negative")
        tied = tie_times(times, tolerance)
        fields = {"time": tied[-1], "event": event > 0}
        if formula.kind == "counting":
            problem = f"The start {labels[0]} is not before the stop {labels[1]}"
            rows.refuse(times[0] >= times[1], problem, "Such a row is never at risk.")
            rows.refuse(
                tied[0] >= tied[1],
                f"{problem}, within the relative tolerance {tolerance:g},",
                "Pass time_tolerance=0 to keep such times apart.",
            )
            fields["entry"] = tied[0]
    if log_time:
        rows.refuse(
            fields["event"] & (fields["time"] == 0),
            f"An event is at time 0 ({labels[-1 if formula.kind == 'interval' else -2]})",
            "A model of log time gives that no chance. If it came before the first observation, "
            "at time t, censor it on the left with Interval(lower, upper), from 0 to t; or "
            "give it a small positive time.",
        )
    return fields


def _intervals(
    lower: np.ndarray, upper: np.ndarray, labels: Sequence[str], rows: Rows, earliest: float
) -> dict[str, Any]:
    lower = np.where(np.isnan(lower) | (lower == -np.inf), earliest, lower)
    upper = np.where(np.isnan(upper), np.inf, upper)
    rows.refuse(lower < earliest, f"The time {labels[0]} is negative")
    rows.refuse(upper < earliest, f"The time {labels[1]} is negative")
    rows.refuse(lower == np.inf, f"The lower end {labels[0]} is infinite")
    rows.refuse(lower > upper, f"The lower end {labels[0]} is above the upper end {labels[1]}")
    time = np.where((lower == earliest) & np.isfinite(upper), upper, lower)
    problem = f"Neither {labels[0]} nor {labels[1]} is finite"
    rows.refuse(np.isinf(time), problem, "Such a row says nothing: leave it out.")
    return {"time": time, "event": lower == upper, "lower": lower, "upper": upper}
