"""Reads a linear hypothesis about named parameters."""

import ast
import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.errors import quoted


class Constraints(NamedTuple):
    """The hypothesis `matrix @ parameters = value`."""

    matrix: np.ndarray  # (q, k)
    value: np.ndarray  # (q,)
    labels: list[str]  # each row's left side


def _unknown(name: Any, names: Sequence[str]) -> ValueError:
    nearest = difflib.get_close_matches(str(name), [str(known) for known in names], 1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return ValueError(f"The hypothesis names {name!r}, which is not among {quoted(names)}.{hint}")


def _linear(node: ast.expr, names: Sequence[str], symbols: Mapping[str, str]) -> np.ndarray:
    """An expression's multiplier for each name, followed by its constant. Nothing is executed."""
    unit = np.eye(len(names) + 1)
    match node:
        case ast.Constant(value=int() | float() as number):
            return number * unit[-1]
        case ast.Name(id=symbol):
            if (name := symbols.get(symbol, symbol)) not in names:
                raise _unknown(name, names)
            return unit[names.index(name)]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return _linear(node.operand, names, symbols) * (-1 if type(node.op) is ast.USub else 1)
        case ast.BinOp() | ast.Compare(ops=[ast.Eq()]):
            other = node.right if isinstance(node, ast.BinOp) else node.comparators[0]
            left, right = (_linear(side, names, symbols) for side in (node.left, other))
            match getattr(node, "op", ast.Sub()):
                case ast.Add():
                    return left + right
                case ast.Sub():
                    return left - right
                case ast.Mult() if not left[:-1].any():
                    return left[-1] * right
                case ast.Mult() if not right[:-1].any():
                    return left * right[-1]
                case ast.Div() if right[-1] and not right[:-1].any():
                    return left / right[-1]
    raise SyntaxError


def _equations(text: str, names: Sequence[str]) -> np.ndarray:
    symbols: dict[str, str] = {}

    def replace(match: re.Match) -> str:
        symbols[symbol := f"_name_{len(symbols)}"] = match[1]
        return symbol

    source = re.sub("=+", "==", re.sub("`([^`]*)`", replace, text)).strip()
    try:
        tree = ast.parse(source, mode="eval").body
        parts = tree.elts if isinstance(tree, ast.Tuple) and tree.elts else [tree]
        rows = np.array([_linear(part, names, symbols) for part in parts])
    except SyntaxError:
        raise ValueError(
            f"Cannot read {text!r} as linear equations in {quoted(names)}. Put backticks around a"
            " name that holds spaces or symbols."
        ) from None
    return np.column_stack([rows[:, :-1], -rows[:, -1]])


def _rows(spec: Any, names: list[str], groups: Mapping[str, list[str]], leading: int) -> np.ndarray:
    """The rows of the matrix, each followed by its right side."""
    unit = np.eye(len(names), len(names) + 1)
    if isinstance(spec, str):
        if spec in names or spec in groups:
            return unit[[names.index(name) for name in ([spec] if spec in names else groups[spec])]]
        return _equations(spec, names)
    if isinstance(spec, pd.DataFrame):
        spec = spec.to_dict("records")
    if isinstance(spec, Mapping | pd.Series):
        for name in dict(spec):
            if name not in names:
                raise _unknown(name, names)
        return np.array([[spec.get(name, 0) for name in names]], float) @ unit
    if np.iterable(spec) and any(isinstance(part, str | Mapping | pd.Series) for part in spec):
        return np.concatenate([_rows(part, names, groups, leading) for part in spec])
    matrix = np.atleast_2d(np.asarray(spec, float))
    if matrix.ndim != 2 or matrix.shape[1] not in (leading, len(names)):
        raise ValueError(
            f"A contrast needs a column for each of {quoted(names)}; got {matrix.shape}."
        )
    return matrix @ unit[: matrix.shape[1]]


def _label(row: np.ndarray, names: Sequence[str]) -> str:
    terms = [
        f"{'-' if size < 0 else '+'} {'' if abs(size) == 1 else f'{abs(size):g} * '}{name}"
        for size, name in zip(row, names, strict=True)
        if size
    ]
    return " ".join(terms).removeprefix("+ ")


def read_hypothesis(
    spec: Any, value: Any, names: list[str], groups: Mapping[str, list[str]], leading: int
) -> Constraints:
    """Reads the `hypothesis` and `value` of `contrast`.

    `groups` gives each term's columns. A matrix may leave out all but the `leading` names.
    """
    rows = _rows(spec, names, groups, leading)
    matrix, value = rows[:, :-1], np.asarray(value, float)
    if not len(rows) or not np.isfinite(rows).all() or not matrix.any(axis=1).all():
        raise ValueError(
            "Each part of a hypothesis needs finite multipliers, not all of them zero."
        )
    if value.shape not in ((), (len(rows),)) or not np.isfinite(value).all():
        raise ValueError(
            f"value must be a finite number, or one for each of {len(rows)} contrasts."
        )
    return Constraints(matrix, rows[:, -1] + value, [_label(row, names) for row in matrix])


def independent_rows(constraints: Constraints) -> list[int]:
    """The rows that earlier ones do not imply. Rows that contradict each other are refused."""

    def rank(matrix: np.ndarray) -> int:
        size = np.abs(matrix).max(axis=0)
        return int(np.linalg.matrix_rank(matrix / np.where(size > 0, size, 1), rtol=1e-10))

    kept: list[int] = []
    for row in range(len(constraints.matrix)):
        if rank(constraints.matrix[[*kept, row]]) > len(kept):
            kept.append(row)
    if rank(np.column_stack([constraints.matrix, constraints.value])) > len(kept):
        raise ValueError("The parts of the hypothesis contradict each other.")
    return kept
