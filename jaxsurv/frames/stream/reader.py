"""One pass over a source: the rows of each batch that a formula can use."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxsurv.errors import NoRows, silenced
from jaxsurv.frames.columns import Column
from jaxsurv.frames.formula import Formula, Variable
from jaxsurv.frames.response import check_response, read_response
from jaxsurv.frames.rows import Rows
from jaxsurv.frames.selection import Sample, complete_rows, read_amounts, without_empty_intervals
from jaxsurv.frames.stream.source import Source, ahead
from jaxsurv.frames.table import Table
from jaxsurv.frames.text import naming_stray_rows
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
        tally: Of the last pass: the `rows` read, those `kept`, those of no length (`empty`), and
            the censored ones that lacked a value (`censored`).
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
        self.tally = dict.fromkeys(["rows", "kept", "empty", "censored"], 0)
        names = self.names

        def results() -> Iterator[Result]:
            for table in self.source.batches(names, self.size):
                self._read += len(table.index)
                found = []
                with silenced(), contextlib.suppress(NoRows):
                    found.append(function(self._usable(table, names)))
                yield from found

        for result in ahead(results()):
            self._progress.update(self._read)
            yield result

    def _usable(self, table: Table, names: list[str]) -> Batch:
        formula, raw, rows, tally = self.formula, table.read(names), table.rows(), self.tally
        tally["rows"] += len(rows.positions)
        with naming_stray_rows(raw, rows):
            response, gaps, _ = read_response(formula, raw, rows, None)
            gaps = find_missing(self.variables, raw, rows) | gaps
            amounts = {
                key: read_amounts(key, name, raw, rows) for key, name in self.amounts.items()
            }
        tally["censored"] += int(np.sum(np.any(list(gaps.values()), axis=0) & (response[-1] != 1)))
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
