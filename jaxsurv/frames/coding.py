"""Turns the terms of a formula into the columns of a design matrix, named as formulaic does."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.errors import DataError
from jaxsurv.frames.basis import Basis
from jaxsurv.frames.columns import (
    Factor,
    Logical,
    as_factor,
    as_numbers,
    quote,
    recode,
)
from jaxsurv.frames.evaluation import Value
from jaxsurv.frames.expressions import Call, Expression
from jaxsurv.frames.limits import MOST_FACTORS, check_term
from jaxsurv.frames.text import check_factor

# The covariates to multiply, by position, each with whether it is reduced: whether it leaves out
# the constant, because earlier columns span what that would add. The empty product is 1.
Product = tuple[tuple[int, bool], ...]

_TILE = 2**16  # numbers, so that a tile stays in the cache


class Covariate(NamedTuple):
    """A variable of the formula, with what it learnt from the training rows."""

    label: str
    source: Expression  # as written
    expression: Expression  # with centres and knots fixed
    levels: tuple[Any, ...] | None = None  # for a factor
    contrasts: np.ndarray | None = None  # (levels, k); None drops the first level
    boolean: bool = False  # a factor whose reduced column is the value itself, under its own name


class Naming(NamedTuple):
    """The names of a covariate's columns. `reduced` is None unless they span the constant."""

    full: Sequence[str]
    reduced: Sequence[str] | None = None


def learn_coding(covariate: Covariate, value: Value, penalised: bool) -> tuple[Covariate, Naming]:
    """Settles a factor's levels and contrasts, and names the covariate's columns."""
    label = covariate.label
    if isinstance(value, Logical):
        naming = Naming((f"{label}[False]", f"{label}[True]"), (label,))
        return covariate._replace(boolean=True), naming
    if isinstance(value, np.ndarray):
        return covariate, Naming((label,))
    if isinstance(value, Basis):
        names = [f"{label}[{suffix}]" for suffix in value.labels]
        return covariate, Naming(names, names[1:] if value.sums_to_one else None)

    tree = covariate.expression
    options = dict(tree.options) if isinstance(tree, Call) and tree.function == "C" else {}
    factor = value if "levels" in options else as_factor(value)
    check_term(label, len(factor.levels) - 1, len(factor.codes), penalised)
    if isinstance(tree, str):
        check_factor(value, label, f"For a factor on purpose, write C({quote(label)}).")
    full = [f"{label}[{level}]" for level in factor.levels]
    contrasts, reduced = None, [f"{label}[T.{level}]" for level in factor.levels[1:]]
    if len(full) == 1:
        # A column of ones, which the model reports as constant; no column would hide the term.
        contrasts, reduced = np.ones((1, 1)), full
    elif "contrasts" in options:
        contrasts, reduced = _contrasts(label, factor.levels, *options["contrasts"].value)
    return covariate._replace(levels=factor.levels, contrasts=contrasts), Naming(full, reduced)


def _contrasts(
    label: str, levels: tuple[Any, ...], name: str, args: tuple[Any, ...], options: Any
) -> tuple[np.ndarray, list[str]]:
    from formulaic.transforms import TRANSFORMS

    kinds = ("treatment", "sum", "helmert", "diff", "poly", "SAS", "custom")
    known = {f"contr.{kind}": getattr(TRANSFORMS["contr"], kind) for kind in kinds}
    known |= {kind: TRANSFORMS[kind] for kind in ("Treatment", "Sum", "Helmert", "Diff", "Poly")}
    if name not in known:
        raise ValueError(f"The contrasts in {label} must be one of {', '.join(known)}.")
    try:
        contrasts = known[name](*args, **dict(options))
        matrix = contrasts.get_coding_matrix(list(levels))
    except (ValueError, TypeError) as error:
        raise DataError(f"Cannot code {label}, whose levels are {levels}: {error}") from None
    pattern = contrasts.get_factor_format(list(levels))
    names = [pattern.format(name=label, field=field) for field in matrix.columns]
    return np.array(matrix, np.float64), names


def split_term(term: Sequence[int], namings: Sequence[Naming], spanned: set[Any]) -> list[Product]:
    """The products that add to `spanned` just what `term` adds to the earlier terms.

    A factor is the constant plus its contrasts, so a term is a sum over the subsets of its
    factors. The subsets not yet spanned are kept, and two that differ by one factor are joined
    into one product that has all that factor's levels. This is the rule of patsy and formulaic.
    """
    choices = [(True, None) if namings[k].reduced is not None else (False,) for k in term]
    if (factors := sum(len(choice) > 1 for choice in choices)) > MOST_FACTORS:
        raise ValueError(
            f"An interaction has {factors} factors or booleans, and the limit is {MOST_FACTORS}."
            " For the product of booleans, write I(a * b)."
        )
    parts = [
        tuple((k, reduced) for k, reduced in zip(term, choice, strict=True) if reduced is not None)
        for choice in itertools.product(*choices)
    ]
    new = [part for part in parts if frozenset(part) not in spanned]
    spanned.update(map(frozenset, new))
    return new if len(new) < 2 else _join(new)


def _join(parts: list[Product]) -> list[Product]:
    joined: list[Product] = []
    for part in sorted(parts, key=len):
        for earlier in joined:
            extra = set(part) - set(earlier)
            if len(part) == len(earlier) + 1 and len(extra) == 1 and min(extra)[1]:
                whole = tuple((k, reduced and (k, True) not in extra) for k, reduced in part)
                joined = _join([*(other for other in joined if other != earlier), whole])
                break
        else:
            joined.append(part)
    return joined


def _combinations(lists: Sequence[Sequence[Any]]) -> Iterable[tuple[Any, ...]]:
    """One item from each list, the first varying fastest, as in R."""
    return (items[::-1] for items in itertools.product(*lists[::-1]))


def _name_lists(product: Product, namings: Sequence[Naming]) -> list[Sequence[str]]:
    return [(namings[k].reduced or ()) if reduced else namings[k].full for k, reduced in product]


def product_width(product: Product, namings: Sequence[Naming]) -> int:
    return math.prod(map(len, _name_lists(product, namings)))


def product_names(product: Product, namings: Sequence[Naming]) -> list[str]:
    return [
        ":".join(names) or "Intercept" for names in _combinations(_name_lists(product, namings))
    ]


def _columns(covariate: Covariate, value: Value, reduced: bool) -> Sequence[np.ndarray]:
    if isinstance(value, Basis):
        return list(value.values.T)[int(reduced) :]
    if covariate.levels is None:
        numbers = as_numbers(value, covariate.label)
        return [1 - numbers, numbers] if covariate.boolean and not reduced else [numbers]
    if isinstance(value, Factor) and value.levels == covariate.levels:
        codes = value.codes
    else:
        codes = recode(as_factor(value), covariate.levels, repr(covariate.label))
    if reduced and covariate.contrasts is not None:
        return [column[codes] for column in covariate.contrasts.T]
    return [codes == code for code in range(int(reduced), len(covariate.levels))]


def design_matrix(
    products: Sequence[Product],
    covariates: Sequence[Covariate],
    values: Sequence[Value],
    n: int,
    by_column: bool = False,
) -> np.ndarray:
    """The (n, p) matrix of the products' columns: C-contiguous, or else laid out `by_column`."""
    columns: list[np.ndarray] = []
    for product in products:
        lists = [_columns(covariates[k], values[k], reduced) for k, reduced in product]
        if len(lists) == 1:
            columns += lists[0]
        else:
            ones = np.ones(n)
            columns += [functools.reduce(np.multiply, c, ones) for c in _combinations(lists)]

    if by_column:
        return np.array(columns, np.float64).reshape(len(columns), n).T
    # Writing whole columns into a row-major matrix would pass over all of it once for each.
    x = np.empty((n, len(columns)))
    height = max(1024, _TILE // max(len(columns), 1))
    for top in range(0, n if columns else 0, height):
        rows = slice(top, top + height)
        for left in range(0, len(columns), 64):
            tile = np.array([column[rows] for column in columns[left : left + 64]], np.float64)
            x[rows, left : left + 64] = tile.T
    return x
