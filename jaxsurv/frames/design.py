"""The right side of a fitted formula, which encodes new rows as it did the training rows."""

import functools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.errors import DataError, DataWarning, warn
from jaxsurv.frames.basis import Basis
from jaxsurv.frames.coding import (
    Covariate,
    Product,
    design_matrix,
    learn_coding,
    product_names,
    product_width,
    split_term,
)
from jaxsurv.frames.columns import Column, Factor, owned, recode, take
from jaxsurv.frames.evaluation import Value, evaluate
from jaxsurv.frames.expressions import Call, columns_of
from jaxsurv.frames.formula import Frailty, Term, Variable
from jaxsurv.frames.groups import cross
from jaxsurv.frames.limits import check_model, check_term
from jaxsurv.frames.rows import Rows
from jaxsurv.frames.table import Table
from jaxsurv.frames.text import parse_numerals
from jaxsurv.frames.time_terms import TimeTerms
from jaxsurv.frames.variables import (
    columns_used,
    evaluate_finite,
    find_missing,
    read_factors,
    sum_offsets,
)
from jaxsurv.runner.hardware import require_memory


class NewRows(NamedTuple):
    """Rows to predict for. None is dropped: one with a missing value has NaN throughout `x`."""

    x: np.ndarray  # (m, p) float64
    offset: np.ndarray | None  # (m,)
    strata: np.ndarray | None  # (m,) int32 into `Design.strata_labels`; 0 where missing
    complete: np.ndarray  # (m,) bool: the row has no missing value
    index: Any  # a pandas Index, for the table of predictions
    columns: Mapping[str, Column]  # what `adjust` was given, if there was one

    def only_complete(self) -> "NewRows":
        """The rows that have no missing value."""
        return self.take(self.complete)

    def take(self, rows: Any) -> "NewRows":
        kept = (None if field is None else field[rows] for field in self[:-1])
        return NewRows._make([*kept, self.columns])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design:
    """What a formula learnt from the training rows: levels, knots, centres. It holds no rows.

    Attributes:
        formula: The formula as the user wrote it.
        names: The names of the p columns of `x`, such as `sex[T.M]`.
        term_columns: For each term of the formula, such as `bs(age, df=4)`, its columns of `x`.
        intercept: Whether the first column of `x` is `Intercept`.
        strata_labels: Text such as `"sex=F, mgus=0"` for each stratum code; None without strata.
        has_offset: Whether the formula has an `offset()`.
        time_tolerance: Times this close, relative to their size, count as equal.
        variables: The columns of the data that `x` is made from.
        time_terms: With `tt()`, the functions of time that multiply the columns of `x`.
        frailty: The `frailty()` term, if there is one.
    """

    formula: str
    names: tuple[str, ...]
    term_columns: dict[str, tuple[int, ...]]
    intercept: bool
    strata_labels: tuple[str, ...] | None
    has_offset: bool
    time_tolerance: float
    variables: tuple[str, ...]
    _covariates: tuple[Covariate, ...]
    _terms: tuple[tuple[int, ...], ...]  # positions in `_covariates`
    _products: tuple[Product, ...]
    _spans_constant: bool  # by the intercept or by the model's baseline
    _strata: tuple[Variable, ...]
    _offset: tuple[Variable, ...]
    _numerals: tuple[str, ...] = ()  # the columns whose numbers came as text
    _tidy: bool = False  # how the rows were read; see `Reader`
    time_terms: TimeTerms | None = None
    frailty: Frailty | None = None

    @property
    def has_baseline(self) -> bool:
        """Whether each stratum has a constant of its own, in place of an intercept."""
        return self._spans_constant and not self.intercept

    def encode(
        self,
        new: Any,
        *,
        strata: bool = True,
        columns: Sequence[str] = (),
        adjust: Callable[[Mapping[str, Column]], Mapping[str, np.ndarray]] | None = None,
    ) -> NewRows:
        """Encodes new rows. An unseen level or stratum is a `DataError` that names it.

        Args:
            new: A data frame, a mapping of columns (scalars are repeated), or one row as a Series.
            strata: False where the stratum does not matter, so that `new` need not have it.
            columns: More columns to read, for `adjust`.
            adjust: Takes the raw columns of the complete rows, by name, and returns those to
                replace before the formula's transformations. A `Factor` has `new`'s own levels.
        """
        table = Table(new, tidy=self._tidy)
        rows = table.rows()
        variables = [Variable(c.label, c.expression) for c in self._covariates]
        variables += [*self._offset, *(self._strata if strata else ())]
        variables += [Variable(name, name) for name in columns]
        data = table.read(columns_used(variables))
        data |= {name: parse_numerals(data[name]) for name in self._numerals if name in data}
        complete = np.ones(len(table.index), bool)
        for gap in find_missing(variables, data, rows).values():
            complete &= ~gap
        if not complete.all():
            rows = rows._replace(positions=np.flatnonzero(complete))
            data = {name: take(column, rows.positions) for name, column in data.items()}

        x, offset, codes = np.empty((0, len(self.names))), np.empty(0), np.empty(0, np.int32)
        raw = {} if adjust is None else {name: owned(column) for name, column in data.items()}
        if complete.any():
            if adjust is not None:
                data.update(adjust(raw))
            x, offset = self.checked_matrix(data, rows), self.offset_of(data, rows)
            codes = self.strata_of(data, rows) if strata and self._strata else codes
        return NewRows(
            x=_spread(x, complete, np.nan),
            offset=_spread(offset, complete, np.nan) if self.has_offset else None,
            strata=_spread(codes, complete, 0) if strata and self._strata else None,
            complete=complete,
            index=table.index,
            columns=raw,
        )

    def offset_of(self, data: Mapping[str, Column], rows: Rows) -> np.ndarray:
        return sum_offsets(self._offset, data, rows)[0]

    def strata_of(self, data: Mapping[str, Column], rows: Rows) -> np.ndarray:
        factors, _ = read_factors(self._strata, data, rows)
        found = cross(factors, [variable.label for variable in self._strata])
        return recode(found, self.strata_labels or (), "A new row", "stratum").astype(np.int32)

    def checked_matrix(
        self, data: Mapping[str, Column], rows: Rows, by_column: bool = False
    ) -> np.ndarray:
        """`x` for the raw columns of complete rows."""
        values = [evaluate_finite(c.label, c.expression, data, rows)[0] for c in self._covariates]
        for covariate, value in zip(self._covariates, values, strict=True):
            if isinstance(value, Basis) and value.extrapolated:
                warn(
                    f"Some new rows lie beyond the outer knots of {covariate.label}, where its "
                    "end polynomials are extended and can run wild.",
                    DataWarning,
                )
        x = design_matrix(self._products, self._covariates, values, len(rows.positions), by_column)
        return x if self.time_terms is None else x[:, self.time_terms.source]

    def matrix(self, variables: Mapping[str, Column]) -> np.ndarray:
        """`x` from raw columns such as `{**frame.variables, "a": a}`: quick, and not checked."""
        first = variables[self.variables[0]]
        n = len(first.codes if isinstance(first, Factor) else first)
        values = [evaluate(c.label, c.expression, variables, n)[0] for c in self._covariates]
        return design_matrix(self._products, self._covariates, values, n)

    def columns_using(self, variable: str) -> tuple[int, ...]:
        """The columns of `x` that change with a column of the data."""
        users = {k for k, c in enumerate(self._covariates) if variable in columns_of(c.source)}
        terms = zip(self._terms, self.term_columns.values(), strict=True)
        return tuple(k for term, columns in terms if users.intersection(term) for k in columns)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns of the data that a prediction reads."""
        return tuple(
            dict.fromkeys([*self.variables, *columns_used([*self._strata, *self._offset])])
        )

    @functools.cached_property
    def copied(self) -> dict[str, int]:
        """Those of the `variables` that are also a column of `x`, with its position."""
        plain = (c for c in self._covariates if c.label == c.source and not (c.levels or c.boolean))
        return {
            c.label: self.term_columns[c.label][0] for c in plain if c.label in self.term_columns
        }

    @property
    def adds_data(self) -> np.ndarray:
        """Whether each column of `x` is the first to use some column of the data."""
        first, seen = np.zeros(len(self.names), bool), set[str]()
        for term, columns in zip(self._terms, self.term_columns.values(), strict=True):
            used = {name for k in term for name in columns_of(self._covariates[k].source)}
            first[list(columns[:1])] = not used <= seen
            seen |= used
        return first

    def plain_column(self, variable: str) -> int | None:
        """The column of `x` that is `variable` itself, if the formula uses it in no other way."""
        columns = self.columns_using(variable)
        plain = any(c.source == variable and c.levels is None for c in self._covariates)
        return columns[0] if plain and self.term_columns.get(variable) == columns else None

    def refit(
        self,
        variables: Mapping[str, Column],
        replaced: Iterable[str],
        rows: Rows,
        frequency: np.ndarray | None,
    ) -> tuple["Design", np.ndarray]:
        """The design learnt again after some variables were replaced, and its matrix."""
        for name in set(replaced).intersection(columns_used([*self._strata, *self._offset])):
            raise ValueError(f"{name!r} cannot be adjusted, as strata() or offset() uses it.")
        sources = [Variable(c.label, c.source) for c in self._covariates]
        terms = [tuple(sources[k] for k in term) for term in self._terms]
        fields, x, _ = learn_terms(
            terms, variables, rows, frequency, self.intercept, self._spans_constant
        )
        return replace(self, **fields), x


def learn_terms(
    terms: Sequence[Term],
    data: Mapping[str, Column],
    rows: Rows,
    frequency: np.ndarray | None,
    intercept: bool,
    spans_constant: bool,
    penalised: bool = False,
) -> tuple[dict[str, Any], np.ndarray, dict[Variable, Value]]:
    """The fields of `Design` that describe `x`, the training rows' `x`, and their variables."""
    n, has_baseline = len(rows.positions), spans_constant and not intercept
    check_model(len(terms), penalised)
    variables = list(dict.fromkeys(variable for term in terms for variable in term))
    covariates, namings, values = [], [], []
    spanned: set[Any] = {frozenset()} if spans_constant else set()
    for k, (label, source) in enumerate(variables):
        value, expression = evaluate_finite(label, source, data, rows, frequency)
        covariate, naming = learn_coding(Covariate(label, source, expression), value, penalised)
        covariates.append(covariate)
        namings.append(naming)
        values.append(value)
        if has_baseline and isinstance(source, Call) and source.function == "strata":
            spanned.add(frozenset({(k, True)}))  # each stratum has a baseline of its own

    position = {variable: k for k, variable in enumerate(variables)}
    positions = tuple(tuple(map(position.__getitem__, term)) for term in terms)
    products: list[Product] = [()] if intercept else []
    names = ["Intercept"] if intercept else []
    term_columns = {}
    for term in positions:
        start = len(names)
        if len(term) == 1 and namings[term[0]].reduced is None:  # the usual term, done quickly
            products.append(((term[0], False),))
            spanned.add(frozenset(products[-1]))
            names += namings[term[0]].full
            label = variables[term[0]].label
        else:
            label = ":".join(variables[k].label for k in term)
            parts = split_term(term, namings, spanned)
            check_term(label, sum(product_width(part, namings) for part in parts), n, penalised)
            products += parts
            names += [name for part in parts for name in product_names(part, namings)]
        term_columns[label] = tuple(range(start, len(names)))
        check_model(len(names), penalised)
    if len(set(names)) < len(names) or len(term_columns) < len(terms):
        labels = [":".join(variable.label for variable in term) for term in terms]
        [(name, _)] = (Counter(names) | Counter(labels)).most_common(1)
        raise DataError(f"Two terms would both be called {name!r}. Rename the column.")

    fields = {
        "names": tuple(names),
        "term_columns": term_columns,
        "intercept": intercept,
        "variables": tuple(dict.fromkeys(columns_used(variables))),
        "_covariates": tuple(covariates),
        "_terms": positions,
        "_products": tuple(products),
        "_spans_constant": spans_constant,
    }
    require_memory(16 * n * len(names), f"A model of {n:,} rows and {len(names):,} columns")
    x = design_matrix(products, covariates, values, n)
    return fields, x, dict(zip(variables, values, strict=True))


def _spread(values: np.ndarray, complete: np.ndarray, fill: float) -> np.ndarray:
    """The complete rows' values in their places among all the rows."""
    if len(values) == len(complete):
        return values
    spread = np.full((len(complete), *values.shape[1:]), fill, values.dtype)
    spread[complete] = values
    return spread
