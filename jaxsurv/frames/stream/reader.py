"""One pass over a source: the rows of each batch that a formula can use."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxsurv.errors import NoRows, silenced
from jaxsurv.frames.build import numerals_in
from jaxsurv.frames.columns import Column
from jaxsurv.frames.formula import Formula, Variable
from jaxsurv.frames.response import check_response, read_response
from jaxsurv.frames.rows import Rows
from jaxsurv.frames.selection import Sample, complete_rows, read_amounts, without_empty_intervals
from jaxsurv.frames.stream.source import Source, ahead
from jaxsurv.frames.text import naming_stray_rows, parse_numerals
from jaxsurv.frames.variables import columns_used, find_missing
from jaxsurv.runner.progress import Progress

Result = TypeVar("Result")

_CACHED_ROWS = 2**17  # more at a time would leave a CPU's cache, and gain nothing


class Batch(NamedTuple):
    """The usable rows of a batch, of which there is at least one."""

    rows: Rows
    columns: dict[str, Column]
    time: np.ndarray
    event: np.ndarray
    entry: np.ndarray | None = None
    weights: np.ndarray | None = None
    frequency: np.ndarray | None = None

    @property
    def copies(self) -> np.ndarray:
        return np.ones(len(self.time)) if self.frequency is None else self.frequency


class Reader:
    """Reads a source as `model_frame` would.

    Attributes:
        formula: It may be replaced by one that has learnt more.
        size: The rows to read at a time. It may be raised, up to the source's `batch_rows`.
        tally: Of the last pass: the `rows` read, those `kept`, and those of no length (`empty`).
        gaps: Of the last pass: how many censored rows, and how many events, lacked each column.
    """

    def __init__(
        self,
        source: Source,
        formula: Formula,
        amounts: dict[str, str],
        missing: str,
        tolerance: float,
        progress: Progress,
    ) -> None:
        self.source, self.formula, self.amounts, self.tolerance = (
            source,
            formula,
            amounts,
            tolerance,
        )
        self._missing, self._progress, self._read = missing, progress, 0
        self.size = min(source.batch_rows, _CACHED_ROWS)
        self.tally: dict[str, int] = {}
        self.gaps: dict[str, np.ndarray] = {}

    @property
    def variables(self) -> list[Variable]:
        """Those of the right side, and the weights and the frequency."""
        formula = self.formula
        found = [*(v for term in formula.terms for v in term), *formula.strata, *formula.offset]
        return list(dict.fromkeys([*found, *(Variable(n, n) for n in self.amounts.values())]))

    @property
    def names(self) -> list[str]:
        """The columns that are read."""
        return list(dict.fromkeys(columns_used([*self.formula.response, *self.variables])))

    def map(self, function: Callable[[Batch], Result]) -> Iterator[Result]:
        """`function` of each batch. The next is read, and mapped, while this one is in use."""
        self.tally = dict.fromkeys(["rows", "kept", "empty"], 0)
        self.gaps = {}
        names = self.names

        def results() -> Iterator[Result]:
            for rows, raw in self.source.batches(names, self.size):
                self._read += len(rows.positions)
                found = []
                with silenced(), contextlib.suppress(NoRows):
                    found.append(function(self._usable(rows, raw)))
                yield from found

        for result in ahead(results()):
            self._progress.update(self._read)
            yield result

    def _usable(self, rows: Rows, raw: dict[str, Column]) -> Batch:
        formula, tally = self.formula, self.tally
        covariates = [variable for term in formula.terms for variable in term]
        raw |= {
            name: parse_numerals(raw[name]) for name in numerals_in(raw, formula, covariates, False)
        }
        tally["rows"] += len(rows.positions)
        with naming_stray_rows(raw, rows):
            response, gaps, _ = read_response(formula, raw, rows, None)
            gaps = find_missing(self.variables, raw, rows) | gaps
            amounts = {
                key: read_amounts(key, name, raw, rows) for key, name in self.amounts.items()
            }
        for name, gap in gaps.items():
            if count := int(np.count_nonzero(gap)):
                events = int(np.count_nonzero(gap & (response[-1] == 1)))
                self.gaps[name] = self.gaps.get(name, 0) + np.array([count - events, events])
        sample = Sample(rows, raw, response, amounts).only(
            complete_rows(gaps, amounts, self._missing, rows)
        )
        tally["empty"] += len(sample.rows.positions)
        sample = without_empty_intervals(sample, formula.kind, None, self.tolerance, False)
        tally["empty"] -= len(sample.rows.positions)
        tally["kept"] += len(sample.rows.positions)
        # Near times are tied later, against the event times of all the batches.
        fields: Any = check_response(formula, sample.response, sample.rows, 0.0, False)
        return Batch(sample.rows, sample.columns, **fields, **sample.amounts)
