"""The `tt(x, g)` terms of a formula: columns of `x` that are multiplied by a function of time."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.errors import DataError
from jaxsurv.frames.coding import Covariate, Product, design_matrix, learn_coding
from jaxsurv.frames.evaluation import Value, evaluate
from jaxsurv.frames.expressions import Expression
from jaxsurv.frames.formula import Term, Variable
from jaxsurv.frames.limits import check_model, check_time_functions


class TimeTerms(NamedTuple):
    """How the columns of a model with `tt()` are made, with what each g learnt."""

    source: tuple[int, ...]  # for each, the column of the terms with every g left out
    which: tuple[int, ...]  # for each, the column of `functions` that multiplies it; 0 is 1
    covariates: tuple[Covariate, ...]
    products: tuple[Product, ...]

    def functions(self, times: np.ndarray) -> np.ndarray:
        """The m functions at k times, as (k, m)."""
        values = [_evaluate(c.label, c.expression, times)[0] for c in self.covariates]
        found = design_matrix(self.products, self.covariates, values, len(times))
        if not (finite := np.isfinite(found).all(axis=1)).all():
            raise DataError(
                f"A function in tt() is not finite at the time {times[~finite][0]:g}. If the"
                " model must cover that time, use one that is, such as np.log(t + 1) for np.log(t)."
            )
        return found

    def factors(self, times: np.ndarray) -> np.ndarray:
        """What multiplies each of the p columns at k times, as (k, p)."""
        return self.functions(times)[:, self.which]


def _evaluate(
    label: str, g: Expression, times: np.ndarray, frequency: np.ndarray | None = None
) -> tuple[Value, Expression]:
    return evaluate(label, g, {"t": times}, len(times), frequency)


def learn_time_terms(
    terms: Sequence[Term],
    timed: Mapping[Variable, Variable],
    learnt: Mapping[str, Any],
    times: np.ndarray,
    frequency: np.ndarray | None,
) -> dict[str, Any]:
    """The fields of `Design` that change once each column of a `tt()` is multiplied by its g.

    Args:
        terms: In which each `tt(x, g)` is x alone.
        timed: The g of each.
        learnt: What `learn_terms` gave for them.
        times: Of the events, from which each g learns its knots or levels.
        frequency: Of those events.
    """
    covariates: list[Covariate] = []
    namings, number = [], {}
    for g in dict.fromkeys(timed.values()):
        value, expression = _evaluate(*g, times, frequency)
        covariate, naming = learn_coding(Covariate(*g, expression), value, False)
        number[g] = len(covariates)
        covariates.append(covariate)
        namings.append(naming)

    def untimed(term: Term) -> frozenset[Expression]:
        return frozenset(variable.expression for variable in term)

    constant = {untimed(term) for term in terms if timed.keys().isdisjoint(term)}
    starts: dict[Product, int] = {(): 0}
    columns: list[tuple[str, int, int]] = []  # each one's name, source and function
    width, term_columns = 1, {}
    for term, (label, own) in zip(terms, learnt["term_columns"].items(), strict=True):
        product: Product = ()
        suffixes = [""]
        if len(gs := [timed[variable] for variable in term if variable in timed]) > 1:
            raise ValueError(f"{label} has two tt(). Write one, with the product of the functions.")
        for g in gs:
            k, naming = number[g], namings[number[g]]
            # Steps add up to 1, so beside a constant effect the first of them is left out.
            reduced = bool(naming.reduced) and (covariates[k].boolean or untimed(term) in constant)
            constant |= {untimed(term)} if naming.reduced and not reduced else set()
            product = ((k, reduced),)
            names = naming.reduced if reduced else naming.full
            suffixes = [name.removeprefix(g.label) for name in names or ()]
        if product not in starts:
            starts[product], width = width, width + len(suffixes)
        term_columns[label] = tuple(range(len(columns), len(columns) + len(own) * len(suffixes)))
        columns += [
            (learnt["names"][j] + suffix, j, starts[product] + i)
            for j in own
            for i, suffix in enumerate(suffixes)
        ]
    check_time_functions(width - 1)
    check_model(len(columns), False)
    names, source, which = zip(*columns, strict=True)
    time_terms = TimeTerms(source, which, tuple(covariates), tuple(starts))
    return {"names": names, "term_columns": term_columns, "time_terms": time_terms}
