"""What a prediction may read beside the covariates: subjects' paths, times and groups."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.frames.columns import as_factor, as_numbers, is_missing, recode
from jaxsurv.frames.design import Design
from jaxsurv.frames.evaluation import evaluate
from jaxsurv.frames.expressions import columns_of
from jaxsurv.frames.formula import Variable, response_of
from jaxsurv.frames.table import Table
from jaxsurv.frames.variables import one_column


class Paths(NamedTuple):
    start: np.ndarray  # (n,)
    stop: np.ndarray  # (n,)
    order: np.ndarray  # (n,) the rows by subject, and then by time
    firsts: np.ndarray  # (m,) where each subject begins in that order
    counts: np.ndarray  # (m,) of its rows
    ends: np.ndarray  # (m,) its last stop
    subjects: pd.Index

    def rows_of(self, subjects: Any) -> tuple[np.ndarray, np.ndarray]:
        """The rows of some subjects in turn, and where each subject begins among them."""
        counts = self.counts[subjects]
        firsts = np.cumsum(counts) - counts
        places = np.repeat(self.firsts[subjects] - firsts, counts) + np.arange(counts.sum())
        return self.order[places], firsts


def read_times(new: Any, name: str) -> np.ndarray:
    """A column of times, of which none may be missing."""
    return _times(Table(new), name)


def read_groups(new: Any, group: Variable, known: pd.Index) -> np.ndarray:
    """Each row's place among the `known` groups, or -1 if its group is missing."""
    table = Table(new)
    columns = table.read(columns_of(group.expression))
    factor = as_factor(one_column(group.label, evaluate(*group, columns, len(table.index))[0]))
    return recode(factor, known.tolist(), repr(group.label), "group")


def _times(table: Table, name: str) -> np.ndarray:
    times = as_numbers(table.read([name])[name], name)
    table.rows().refuse(np.isnan(times), f"{name!r} is missing")
    return times


def _ends(table: Table, design: Design) -> tuple[str, str]:
    """The columns of the starts and the stops: the formula's own, or else those of these names."""
    kind, response = response_of(design.formula)
    start = response[0].expression if kind == "counting" else None
    stop = None if kind == "interval" else response[-2].expression
    ends = (
        str(start if start in table.names else "start"),
        str(stop if stop in table.names else "stop"),
    )
    if not set(ends).issubset(table.names):
        raise DataError(
            "With id, each row needs the times between which it holds: the columns of the formula's"
            " Surv(), or columns called 'start' and 'stop'."
        )
    return ends


def read_paths(new: Any, design: Design, id: str) -> Paths:
    """Subjects come in the order of their first rows. Gaps and overlaps are refused."""
    if not isinstance(id, str):
        raise ValueError("id must be the name of the column that says whose each row is.")
    table = Table(new, tidy=design._tidy)
    rows, column, names = table.rows(), table.read([id])[id], _ends(table, design)
    rows.refuse(is_missing(column), f"{id!r} is missing")
    start, stop = (_times(table, name) for name in names)
    rows.refuse(~(start < stop), f"{names[0]!r} is not before {names[1]!r}")
    codes, levels = as_factor(column)
    subject, seen = pd.factorize(codes)
    order, counts = np.lexsort([start, subject]), np.bincount(subject)
    earlier, later, broken = order[:-1], order[1:], np.zeros(len(order), bool)
    joined = np.isclose(start[later], stop[earlier], design.time_tolerance, 0)
    broken[later] = (subject[earlier] == subject[later]) & ~joined
    rows.refuse(
        broken,
        "A subject's path has a gap or an overlap",
        "Each of its rows must start where the one before stops.",
    )
    start = start.copy()
    start[later[joined]] = stop[earlier[joined]]
    lasts, labels = np.cumsum(counts), pd.Index([levels[code] for code in seen], name=id)
    return Paths(start, stop, order, lasts - counts, counts, stop[order[lasts - 1]], labels)
