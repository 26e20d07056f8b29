"""From a formula and a data frame to a `ModelFrame`."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from jaxsurv.errors import DataError, check_choice
from jaxsurv.frames.columns import (
    Column,
    Factor,
    Text,
    as_factor,
    as_numbers,
    check_text,
    owned,
    take,
)
from jaxsurv.frames.design import Design, learn_terms
from jaxsurv.frames.formula import EXAMPLE, RESPONSES, SPECIALS, Formula, Variable, parse_formula
from jaxsurv.frames.frame import ModelFrame
from jaxsurv.frames.groups import cross
from jaxsurv.frames.response import TIME_TOLERANCE, check_response, read_response
from jaxsurv.frames.table import Rows, Table
from jaxsurv.frames.variables import (
    check_levels,
    columns_used,
    find_missing,
    read_factors,
    sum_offsets,
)


def model_frame(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    frequency: str | None = None,
    missing: str = "drop",
    time_tolerance: float | None = None,
    intercept: bool = False,
    responses: Collection[str] = ("right", "counting"),
    specials: Collection[str] = ("strata", "offset", "cluster"),
    require_events: bool = True,
    log_time: bool = False,
    groups: bool = False,
    columns: Sequence[str] = (),
    time_columns: Sequence[str] = (),
    keep_variables: bool = False,
) -> ModelFrame:
    """Reads and checks what `formula` takes from `data`.

    Args:
        formula: Such as `"Surv(time, status == 2) ~ age + strata(sex)"`.
        data: A pandas, Polars or Arrow frame, or a mapping of columns.
        weights: The column of case weights.
        frequency: The column that says how many identical rows each row stands for.
        missing: `"drop"` or `"raise"`.
        time_tolerance: Times this close, relative to their size, are tied. 0 switches that
            off, and None is the default, 1e-12.
        intercept: Whether `x` starts with `Intercept` (unless the formula has `- 1`).
            Without it, factors still lose their first level, to the model's baseline.
        responses: Which of `"right"` for `Surv(time, event)`, `"counting"` for
            `Surv(start, stop, event)` and `"interval"` for `Interval` the model takes.
        specials: Which of `strata()`, `offset()` and `cluster()` the model takes.
        require_events: Whether to refuse data in which every row is right-censored.
        log_time: Whether to refuse an event at time 0, as models of log time must.
        groups: Whether the right side gives `group`, its distinct values, instead of `x`.
        columns: More columns to read. They join the handling of missing values.
        time_columns: The same for times: not negative, perhaps infinite, timedeltas as days.
        keep_variables: Whether to fill `variables`, for `with_variables` and `Design.matrix`.
    """
    if not isinstance(formula, str):
        raise TypeError(f"The formula comes first, as text such as {EXAMPLE}.")
    check_choice("missing", missing, ("drop", "raise"))
    tolerance = _tolerance(time_tolerance)
    counts = {"weights": weights, "frequency": frequency}
    counted = {option: name for option, name in counts.items() if name is not None}
    named = [*counted.values(), *columns, *time_columns]
    _check_names(named)

    table = Table(data)
    parsed = parse_formula(formula, table.names, named)
    _check_supported(parsed, responses, specials)
    covariates = list(dict.fromkeys(variable for term in parsed.terms for variable in term))
    variables = [*covariates, *parsed.strata, *parsed.offset, *parsed.cluster]
    variables += [Variable(name, name) for name in (*counted.values(), *columns)]
    table.require(parsed.removed)
    raw = table.read([*columns_used([*parsed.response, *variables]), *time_columns])
    if not len(table.index):
        raise DataError("The data have no rows.")

    rows = table.rows()
    response, gaps = read_response(parsed, raw, rows)
    gaps = find_missing(variables, raw, rows) | gaps
    gaps |= {name: np.isnan(as_numbers(raw[name], name)) for name in time_columns}
    amounts = {option: _amounts(option, name, raw, rows) for option, name in counted.items()}
    keep = _rows_to_keep(gaps, amounts, missing, rows)
    index = table.index
    if not keep.all():
        kept = np.flatnonzero(keep)
        rows, index = rows._replace(positions=kept), index[kept]
        raw = {name: take(column, kept) for name, column in raw.items()}
        response = [values[kept] for values in response]
        amounts = {option: values[kept] for option, values in amounts.items()}

    fields = check_response(parsed, response, rows, tolerance, log_time)
    # An event that is a column of words may be in any case.
    compared = [v for v in parsed.response if not isinstance(v.expression, str)]
    check_levels([*compared, *variables], raw)
    if require_events:
        _check_events(parsed, fields)
    repeats = amounts.get("frequency")
    terms = () if groups else parsed.terms
    learnt, x = learn_terms(
        terms, raw, rows, repeats, intercept and parsed.intercept, parsed.intercept or not intercept
    )
    strata, offset = parsed.strata, parsed.offset
    if parsed.strata:
        factors, strata = read_factors(parsed.strata, raw, rows, repeats)
        fields["strata"], fields["strata_labels"] = cross(factors, [v.label for v in strata])
    if parsed.offset:
        fields["offset"], offset = sum_offsets(parsed.offset, raw, rows, repeats)
    if parsed.cluster:
        fields["cluster"], labels = _groups(parsed.cluster, raw, rows, repeats)
        fields["cluster_labels"] = np.array(labels)
    if groups and covariates:
        fields["group"], fields["group_labels"] = _groups(covariates, raw, rows, repeats)
        fields["group_names"] = tuple(variable.label for variable in covariates)

    design = Design(
        formula=formula,
        strata_labels=fields.get("strata_labels"),
        has_offset=bool(offset),
        time_tolerance=tolerance,
        _strata=strata,
        _offset=offset,
        **learnt,
    )
    return ModelFrame(
        x=x,
        terms=design.names,
        rows=rows.positions,
        index=index,
        n_dropped=len(table.index) - len(index),
        columns=_extra_columns(columns, time_columns, raw, rows),
        variables={name: owned(raw[name]) for name in design.variables if keep_variables},
        design=design,
        weights=amounts.get("weights"),
        frequency=repeats,
        **fields,
    )


def _tolerance(tolerance: Any) -> float:
    if tolerance is None:
        return TIME_TOLERANCE
    if not (isinstance(tolerance, Real) and 0 <= float(tolerance) < 1):
        raise ValueError(f"time_tolerance must be at least 0 and below 1; got {tolerance!r}.")
    return float(tolerance)


def _check_names(names: Sequence[Any]) -> None:
    for name in names:
        if not isinstance(name, str):
            raise ValueError(
                "Options such as weights and frequency take the name of a column; got "
                f"{type(name).__name__}. Add the values to the data, as with data.assign(w=...)."
            )


def _check_supported(
    formula: Formula, responses: Collection[str], specials: Collection[str]
) -> None:
    if formula.kind not in responses:
        forms = " or ".join(RESPONSES[kind] for kind in responses)
        raise ValueError(f"This model takes {forms}, not {RESPONSES[formula.kind]}.")
    for special in SPECIALS:
        if getattr(formula, special) and special not in specials:
            raise ValueError(f"This model does not take {special}() in its formula.")


def _amounts(option: str, name: str, raw: Mapping[str, Column], rows: Rows) -> np.ndarray:
    """The weights or frequencies of all the rows."""
    values = as_numbers(raw[name], name).copy()
    what = f"The {option.removesuffix('s')} {name!r}"
    rows.refuse(values < 0, f"{what} is negative")
    if option == "frequency":
        advice = "A frequency counts identical rows; pass other amounts as weights."
        rows.refuse(values > np.floor(values), f"{what} is not a whole number", advice)
    return values


def _rows_to_keep(
    gaps: Mapping[str, np.ndarray], amounts: Mapping[str, np.ndarray], missing: str, rows: Rows
) -> np.ndarray:
    keep = np.ones(len(rows.positions), bool)
    for values in amounts.values():
        keep &= values != 0
    if not keep.any():
        raise DataError(f"No rows are left: each has zero for {' or '.join(amounts)}.")
    for name, gap in gaps.items():
        if missing == "raise":
            advice = 'Pass missing="drop" to leave such rows out.'
            rows.refuse(gap & keep, f"{name!r} is missing", advice)
        keep &= ~gap
    if not keep.any():
        worst = sorted(gaps, key=lambda name: -gaps[name].sum())[:5]
        counts = ", ".join(f"{name!r} in {gaps[name].sum()}" for name in worst if gaps[name].any())
        raise DataError(f"No rows are left, as values are missing: {counts} of {len(keep)} rows.")
    return keep


def _check_events(formula: Formula, fields: Mapping[str, Any]) -> None:
    seen = np.isfinite(fields["upper"]) if formula.kind == "interval" else fields["event"]
    if not seen.any():
        raise DataError(
            f"There are no events: {formula.response[-1].label!r} marks all {len(seen)} "
            "usable rows as censored, so there is nothing to fit."
        )


def _groups(
    variables: Sequence[Variable], raw: Mapping[str, Column], rows: Rows, repeats: np.ndarray | None
) -> Factor:
    """Codes for the variables' distinct values, which are the labels too if there is one."""
    factors, _ = read_factors(variables, raw, rows, repeats)
    if len(factors) == 1:
        return Factor(factors[0].codes.astype(np.int32), factors[0].levels)
    return cross(factors, [variable.label for variable in variables])


def _extra_columns(
    names: Sequence[str], times: Sequence[str], raw: Mapping[str, Column], rows: Rows
) -> dict[str, Column]:
    columns = {}
    for name in names:
        column = raw[name]
        if isinstance(column, Text):
            check_text(as_factor(column), name, "To keep it as a factor, use .astype('category').")
        columns[name] = owned(column if isinstance(column, Factor) else as_numbers(column, name))
    for name in times:
        columns[name] = values = as_numbers(raw[name], name).copy()
        rows.refuse(values < 0, f"The time {name!r} is negative")
    return columns
