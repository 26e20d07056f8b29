"""From a formula and a data frame to a `ModelFrame`."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from jaxsurv.core.risk.near_ties import checked_tolerance
from jaxsurv.errors import DataError, check_choice
from jaxsurv.frames.causes import Competing
from jaxsurv.frames.columns import Column, Factor, Numerals, Ordered, Text, as_numbers, kept, owned
from jaxsurv.frames.design import Design, learn_terms
from jaxsurv.frames.expressions import Call
from jaxsurv.frames.formula import (
    EXAMPLE,
    RESPONSES,
    Formula,
    Variable,
    parse_formula,
    suggesting_backticks,
)
from jaxsurv.frames.frame import ModelFrame
from jaxsurv.frames.groups import cross
from jaxsurv.frames.response import check_response, read_response
from jaxsurv.frames.rows import Rows
from jaxsurv.frames.selection import (
    Sample,
    check_outcomes_kept,
    complete_rows,
    read_amounts,
    without_empty_intervals,
)
from jaxsurv.frames.table import Table
from jaxsurv.frames.text import check_factor, naming_stray_rows, parse_numerals
from jaxsurv.frames.time_terms import learn_time_terms
from jaxsurv.frames.traps import warn_of_leaked_time, warn_of_levels, warn_of_outliers
from jaxsurv.frames.variables import (
    columns_used,
    find_missing,
    read_factors,
    sum_offsets,
    used_as_text,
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
    signed: bool = False,
    groups: bool = False,
    columns: Sequence[str] = (),
    time_columns: Sequence[str] = (),
    entry: str | None = None,
    keep_variables: bool = False,
    penalised: bool = False,
    competing: Competing | None = None,
    among: np.ndarray | None = None,
    outcomes_only: bool = False,
    parsed: Formula | None = None,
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
        specials: Which of `strata()`, `offset()`, `cluster()`, `frailty()` and `tt()` it takes.
        require_events: Whether to refuse data in which every row is right-censored.
        log_time: Whether to refuse an event at time 0, as models of log time must.
        signed: Whether the response may be negative. An open lower end is then -inf, not 0.
        groups: Whether the right side gives `group`, its distinct values, instead of `x`.
        columns: More columns to read. They join the handling of missing values.
        time_columns: The same for times: not negative, perhaps infinite, timedeltas as days.
        entry: Which of those, if any, holds the rows' starts.
        keep_variables: Whether `variables` has every one, for `with_variables` and `Design.matrix`.
        penalised: Whether the model can take any number of columns.
        competing: Whether the event is a cause, which fills `cause` and `causes`.
        among: The positions of the only rows to use, where several formulas must share them.
        outcomes_only: Whether to ignore the right side, but for a `cluster()` that the data have.
        parsed: The formula, if that has been parsed and has learnt from other rows than these.
    """
    if not isinstance(formula, str):
        raise TypeError(f"The formula comes first, as text such as {EXAMPLE}.")
    check_choice("missing", missing, ("drop", "raise"))
    tolerance = checked_tolerance(time_tolerance)
    counts = {"weights": weights, "frequency": frequency}
    counted = {option: name for option, name in counts.items() if name is not None}
    named = [*counted.values(), *columns, *time_columns]
    check_names(named)

    table = Table(data)
    with suggesting_backticks(formula, [name for name in table.names if name not in named]):
        parsed = parsed or parse_formula(formula, table.names, named)
        if outcomes_only:
            cluster = parsed.cluster * set(columns_used(parsed.cluster)).issubset(table.names)
            parsed = parsed._replace(terms=(), strata=(), offset=(), removed=(), cluster=cluster)
            parsed = parsed._replace(frailty=None, tt={})
        check_supported(parsed, responses, specials)
        covariates = list(dict.fromkeys(variable for term in parsed.terms for variable in term))
        variables = [*covariates, *parsed.strata, *parsed.offset, *parsed.cluster]
        variables += [Variable(name, name) for name in (*counted.values(), *columns)]
        table.require(parsed.removed)
        raw = table.read([*columns_used([*parsed.response, *variables]), *time_columns])
    if not len(table.index):
        raise DataError("The data have no rows.")
    numerals = numerals_in(raw, parsed, covariates, groups)
    raw |= {name: parse_numerals(raw[name]) for name in numerals}

    with naming_stray_rows(raw, rows := table.rows()):
        response, gaps, causes = read_response(parsed, raw, rows, competing)
        gaps = find_missing(variables, raw, rows) | gaps
        gaps |= {name: np.isnan(as_numbers(raw[name], name)) for name in time_columns}
        amounts = {key: read_amounts(key, name, raw, rows) for key, name in counted.items()}
    keep = complete_rows(gaps, amounts, missing, rows)
    check_outcomes_kept(parsed.kind, response, gaps, keep, require_events)
    if among is not None:
        keep &= np.isin(rows.positions, among)
    sample = Sample(rows, raw, response, amounts).only(keep)
    rows, raw, response, amounts = without_empty_intervals(
        sample, parsed.kind, entry, tolerance, signed
    )
    index = table.index if len(rows.positions) == len(table.index) else table.index[rows.positions]

    fields = check_response(parsed, response, rows, tolerance, log_time, signed)
    if competing:
        fields["cause"], fields["causes"] = response[-1].astype(np.int32), causes
    # An event that is a column of words may be in any case, but a cause may not.
    compared = [v for v in parsed.response if competing or not isinstance(v.expression, str)]
    warn_of_levels([*compared, *variables], raw)
    if require_events:
        _check_events(parsed, fields)
    repeats = amounts.get("frequency")
    constant = intercept and parsed.intercept, parsed.intercept or not intercept
    with naming_stray_rows(raw, rows):
        terms = () if groups else parsed.terms
        learnt, x, values = learn_terms(terms, raw, rows, repeats, *constant, penalised)
    if parsed.tt:
        events = fields["event"]
        seen = fields["time"][events], None if repeats is None else repeats[events]
        learnt |= learn_time_terms(terms, parsed.tt, learnt, *seen)
        x = np.ascontiguousarray(x[:, learnt["time_terms"].source])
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
        fields["has_ordered_groups"] = all(_is_ordered(tree, raw) for _, tree in covariates)

    warn_of_leaked_time(parsed, [*covariates, *parsed.strata, *parsed.offset], raw, fields)
    if offset:
        values[offset[0]] = fields["offset"]
    values |= zip(parsed.response[:-1], response, strict=False)
    warn_of_outliers(values, raw, rows)
    design = Design(
        formula=formula,
        strata_labels=fields.get("strata_labels"),
        has_offset=bool(offset),
        time_tolerance=tolerance,
        _strata=strata,
        _offset=offset,
        _numerals=numerals,
        _tidy=True,
        frailty=parsed.frailty,
        **learnt,
    )
    return ModelFrame(
        x=x,
        terms=design.names,
        rows=rows.positions,
        index=index,
        n_dropped=len(table.index) - len(index),
        columns=_extra_columns(columns, time_columns, raw, rows, signed),
        variables={
            name: kept(raw[name])
            for name in design.inputs
            if keep_variables or name not in design.copied
        },
        design=design,
        weights=amounts.get("weights"),
        frequency=repeats,
        **fields,
    )


def check_names(names: Sequence[Any]) -> None:
    for name in names:
        if not isinstance(name, str):
            raise ValueError(
                "Options such as weights and frequency take the name of a column; got "
                f"{type(name).__name__}. Add the values to the data, as with data.assign(w=...)."
            )


def check_supported(
    formula: Formula, responses: Collection[str], specials: Collection[str]
) -> None:
    if formula.kind not in responses:
        forms = " or ".join(RESPONSES[kind] for kind in responses)
        raise ValueError(f"This model takes {forms}, not {RESPONSES[formula.kind]}.")
    for special in ("frailty", "tt", "strata", "offset", "cluster"):
        if getattr(formula, special) and special not in specials:
            others = " Only coxph does." * (special in ("frailty", "tt"))
            raise ValueError(f"This model does not take {special}() in its formula.{others}")


def numerals_in(
    raw: Mapping[str, Column], formula: Formula, covariates: Sequence[Variable], groups: bool
) -> tuple[str, ...]:
    """The columns of `Numerals` that the formula takes as numbers, and never as labels."""
    if not (names := [name for name, column in raw.items() if isinstance(column, Numerals)]):
        return ()
    labels = [*formula.strata, *formula.cluster, *(covariates if groups else ())]
    text = used_as_text([*formula.response, *covariates, *formula.offset, *labels])
    text |= {tree for _, tree in labels if isinstance(tree, str)}
    return tuple(name for name in names if name not in text)


def _is_ordered(tree: Any, raw: Mapping[str, Column]) -> bool:
    """Whether the user has declared the order of a variable's levels."""
    if isinstance(tree, Call):
        return "levels" in dict(tree.options) or any(_is_ordered(arg, raw) for arg in tree.args)
    return isinstance(tree, str) and isinstance(raw[tree], Ordered)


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
    names: Sequence[str], times: Sequence[str], raw: Mapping[str, Column], rows: Rows, signed: bool
) -> dict[str, Column]:
    columns = {}
    for name in names:
        column = raw[name]
        if isinstance(column, Text):
            check_factor(column, name, "To keep it as a factor, use .astype('category').")
        columns[name] = owned(column if isinstance(column, Factor) else as_numbers(column, name))
    for name in times:
        columns[name] = values = as_numbers(raw[name], name).copy()
        rows.refuse((values < 0) & (not signed), f"The time {name!r} is negative")
    return columns
