"""Newton's method on streamed rows: two passes for each evaluation."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxsurv.core.cox import batched
from jaxsurv.core.cox.baseline import Baseline
from jaxsurv.core.cox.expansion import Expansion
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.core.solvers.newton import Evaluation, Search, Solution
from jaxsurv.models.streamed.rows import StreamedRows
from jaxsurv.runner.programs import Repeated, run
from jaxsurv.runner.team import Team


class Point(NamedTuple):
    """All that the rows give at some standardised coefficients."""

    coef: np.ndarray
    sums: batched.Sums
    terms: Expansion
    evaluation: Evaluation


def _on_chunk(function: Callable, coef: Array, chunk: CoxData, *rest: Any) -> Any:
    return function(coef, chunk._replace(x=chunk.x.T), *rest)


class Solver:
    """Every process of the team takes the same steps. Use it within the `precision` of `dtype`."""

    def __init__(
        self, rows: StreamedRows, sets: RiskSets, team: Team, ties: str, dtype: str
    ) -> None:
        self._rows, self._sets, self._team, self._ties, self._dtype = rows, sets, team, ties, dtype
        self._program = functools.cache(
            lambda function: functools.partial(Repeated(_on_chunk, 4 * rows.work), function)
        )

    def _sums(self, coef: np.ndarray) -> batched.Sums:
        slots, p, each = self._sets.slots, len(coef), self._program(batched.batch_sums)
        zeros = np.zeros((2, slots, 1 + p)), np.zeros((2, slots)), np.zeros(1 + p)
        none = batched.Sums(np.full(slots, -np.inf), *zeros)
        own = functools.reduce(
            batched.Sums.plus, (each(coef, c) for c in self._rows.chunks()), none
        )
        shift = self._team.maximum(own.shift)
        total = batched.Sums(shift, *self._team.sum(*own.at(shift)[1:]))
        return jax.tree.map(lambda array: array.astype(self._dtype), total)

    def add_up(self, function: Callable, coef: np.ndarray, terms: Expansion) -> np.ndarray:
        """The sum of a (p, p) function of each chunk, over all the processes."""
        parts = (self._program(function)(coef, c, terms, self._ties) for c in self._rows.chunks())
        return self._team.sum(sum(parts, np.zeros(2 * coef.shape)))[0]

    def _evaluate(self, coef: np.ndarray) -> Point:
        sums = self._sums(coef)
        found, terms, _ = run(batched.summarise, sums, self._sets, self._ties)
        information = found.information + self.add_up(batched.batch_information, coef, terms)
        information = ((information + information.T) / 2).astype(self._dtype)
        return Point(coef, sums, terms, found._replace(information=information))

    def baseline(self, point: Point, method: str) -> Baseline:
        return run(batched.summarise, point.sums, self._sets, method)[2]

    def solve(self, init: np.ndarray, stopping: tuple) -> tuple[Solution, Point]:
        """The maximum from `init`, which is padded and standardised, and its point."""
        zeros = np.zeros(len(init), self._dtype)
        trial = self._evaluate(zeros)
        events = trial.sums.counts[0].sum()
        search = Search.begin(zeros, zeros > 0, np.True_, events, *stopping)
        if init.any():
            # Far from the maximum the information can vanish in columns that are not aliased.
            aliased = self._advance(search, trial)[2].aliased
            start = np.where(aliased, 0, init).astype(self._dtype)
            search, trial = (
                Search.begin(start, aliased, np.False_, events, *stopping),
                self._evaluate(start),
            )
        best = trial
        while True:
            before = search.state.iterations
            search, unfinished, solution = self._advance(search, trial)
            best = trial if solution.iterations > before else best
            if not unfinished:
                return solution, best
            trial = self._evaluate(search.trial)

    def _advance(self, search: Search, trial: Point) -> Any:
        return self._team.first(run(Search.advance, search, trial.evaluation))
