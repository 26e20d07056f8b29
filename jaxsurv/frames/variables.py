"""A formula's variables on rows of data: where they are missing, and their checked values."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from jaxsurv.frames.basis import Basis
from jaxsurv.frames.columns import Column, Factor, as_factor, as_numbers, is_missing
from jaxsurv.frames.evaluation import (
    Value,
    evaluate,
    makes_missing,
    missing_rows,
    tolerates_missing,
)
from jaxsurv.frames.expressions import Call, Constant, Expression, columns_of, walk
from jaxsurv.frames.formula import Variable
from jaxsurv.frames.rows import Rows


def columns_used(variables: Iterable[Variable]) -> list[str]:
    return [name for _, expression in variables for name in columns_of(expression)]


def find_missing(
    variables: Iterable[Variable], columns: Mapping[str, Column], rows: Rows
) -> dict[str, np.ndarray]:
    """For each column that leaves some variable without a value, the rows where it does."""
    gaps: dict[str, np.ndarray] = {}
    with np.errstate(over="ignore", invalid="ignore"):
        for label, expression in variables:
            masks = {
                name: mask
                for name in columns_of(expression)
                if (mask := _scan(name, columns[name], rows)) is not None
            }
            if masks and tolerates_missing(expression):
                value, _ = evaluate(label, expression, columns, len(rows.positions))
                masks = {name: mask & missing_rows(value) for name, mask in masks.items()}
            if makes_missing(expression):
                value, _ = evaluate(label, expression, columns, len(rows.positions))
                masks[label] = missing_rows(value)
            for name, mask in masks.items():
                gaps[name] = gaps[name] | mask if name in gaps else mask
    return gaps


def _scan(name: str, column: Column, rows: Rows) -> np.ndarray | None:
    if isinstance(column, np.ndarray) and column.dtype.kind != "M":
        # A finite sum clears the usual column in one pass, with nothing allocated.
        if column.dtype.kind != "f" or abs(np.add.reduce(column)) < np.inf:
            return None
        rows.refuse(np.isinf(column), f"{name!r} is infinite")
    mask = is_missing(column)
    return mask if mask.any() else None


def evaluate_finite(
    label: str,
    expression: Expression,
    columns: Mapping[str, Column],
    rows: Rows,
    frequency: np.ndarray | None = None,
) -> tuple[Value, Expression]:
    """`evaluate` on complete rows, refusing a result such as the log of 0."""
    if isinstance(expression, str):
        return columns[expression], expression
    value, fixed = evaluate(label, expression, columns, len(rows.positions), frequency)
    advice = "Change the transformation, or leave those rows out."
    values = value.values if isinstance(value, Basis) else value
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        infinite = np.isinf(values).any(axis=tuple(range(1, values.ndim)))
        rows.refuse(infinite, f"{label} is infinite", advice)
    rows.refuse(missing_rows(value), f"{label} is not defined", advice)
    return value, fixed


def one_column(label: str, value: Value) -> Column:
    if isinstance(value, Basis):
        raise ValueError(f"{label} has several columns, and can only be a covariate.")
    return value


def read_factors(
    variables: Sequence[Variable],
    columns: Mapping[str, Column],
    rows: Rows,
    frequency: np.ndarray | None = None,
) -> tuple[list[Factor], tuple[Variable, ...]]:
    """Each variable's distinct values as a factor, and the variables with what they learnt."""
    factors, learnt = [], []
    for label, expression in variables:
        value, fixed = evaluate_finite(label, expression, columns, rows, frequency)
        factors.append(as_factor(one_column(label, value)))
        learnt.append(Variable(label, fixed))
    return factors, tuple(learnt)


def sum_offsets(
    variables: Sequence[Variable],
    columns: Mapping[str, Column],
    rows: Rows,
    frequency: np.ndarray | None = None,
) -> tuple[np.ndarray, tuple[Variable, ...]]:
    """The variables' sum, and the variables with what they learnt."""
    total, learnt = np.zeros(len(rows.positions)), []
    for label, expression in variables:
        value, fixed = evaluate_finite(label, expression, columns, rows, frequency)
        total += as_numbers(one_column(label, value), label)
        learnt.append(Variable(label, fixed))
    return total, tuple(learnt)


def used_as_text(variables: Iterable[Variable]) -> set[str]:
    """The columns that an expression makes a factor of, or combines with quoted text."""
    names = set()
    for call in (part for _, tree in variables for part in walk(tree) if isinstance(part, Call)):
        items = [i for arg in call.args for i in (arg.args if _is_list(arg) else [arg])]
        has_text = any(isinstance(i, Constant) and isinstance(i.value, str) for i in items)
        if has_text or call.function in ("C", "factor", "strata"):
            names |= {arg for arg in call.args if isinstance(arg, str)}
    return names


def _is_list(expression: Expression) -> bool:
    return isinstance(expression, Call) and expression.function == "list"
