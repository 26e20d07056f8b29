"""The first pass over streamed rows: their design, their event times and their counts."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError, DataWarning, quoted, warn
from jaxsurv.frames import ModelFrame, model_frame
from jaxsurv.frames.columns import Column, take
from jaxsurv.frames.groups import cross
from jaxsurv.frames.rows import Rows
from jaxsurv.frames.stream.learning import learn
from jaxsurv.frames.stream.reader import Batch, Reader
from jaxsurv.frames.stream.slots import Slots
from jaxsurv.frames.stream.witnesses import Witnesses, factors_of
from jaxsurv.frames.variables import columns_used
from jaxsurv.runner.team import Team


class Census(NamedTuple):
    frame: ModelFrame  # of the witnesses, with the design of all the rows
    slots: Slots
    n: int
    n_events: int
    n_dropped: int
    has_fractional_weights: bool


class _Part(NamedTuple):
    """What is known of some batches. Both sets of rows are kept thin as they are joined."""

    witnesses: Witnesses
    events: Witnesses  # the columns of the strata, and the time, at each distinct pair of those
    counts: np.ndarray  # the cases, the events, and the weights that are fractional


_TIME = ""  # the name of no column that a formula can use


def _distinct(events: Witnesses, reader: Reader) -> Witnesses:
    time: Any = events.columns[_TIME]
    keys = pd.factorize(time)[0]
    if (strata := reader.formula.strata) and len(time):
        factors = factors_of(strata, events.columns, len(time))
        keys += len(time) * cross(factors, [""] * len(factors)).codes.astype(np.int64)
    rows = np.flatnonzero(~pd.Series(keys).duplicated().to_numpy())
    none = np.zeros(0, bool)
    return Witnesses(
        {name: take(column, rows) for name, column in events.columns.items()}, none, none
    )


def _part(reader: Reader, batch: Batch) -> _Part:
    rows, names = np.flatnonzero(batch.event), columns_used(reader.formula.strata)
    columns: dict[str, Column] = {name: take(batch.columns[name], rows) for name in names}
    events = _distinct(Witnesses(columns | {_TIME: batch.time[rows]}, rows, rows), reader)
    found = Witnesses(batch.columns, batch.event, batch.rows.positions).thinned(reader.formula)
    found = found._replace(labels=batch.rows.index[found.labels].to_numpy(object))
    fractional = batch.weights is not None and np.any(batch.weights % 1)
    return _Part(
        found, events, np.array([batch.copies.sum(), batch.copies[rows].sum(), fractional])
    )


def _join(reader: Reader, a: _Part | None, b: _Part) -> _Part:
    if a is None:
        return b
    witnesses = a.witnesses.plus(b.witnesses).thinned(reader.formula)
    return _Part(witnesses, _distinct(a.events.plus(b.events), reader), a.counts + b.counts)


def _of_all_processes(own: _Part | None, reader: Reader, team: Team) -> _Part | None:
    plain = own and [own.witnesses.as_plain(), own.events.as_plain(), own.counts]
    parts = (
        _Part(Witnesses.from_plain(each[0], rank), Witnesses.from_plain(each[1], rank), each[2])
        for rank, each in enumerate(team.gather(plain))
        if each
    )
    return functools.reduce(functools.partial(_join, reader), parts, None)


def _check_counts(n: int, n_events: int, tally: pd.Series, gaps: dict[str, np.ndarray]) -> None:
    """What `model_frame` says of the rows that it drops, which the witnesses cannot show."""
    if not tally["rows"]:
        raise DataError("The data have no rows.")
    if not n:
        causes = [f"{name!r} is missing in {counts.sum():,}" for name, counts in gaps.items()]
        cause = ", ".join(causes[:5]) or "each has no weight, or ends as it starts"
        raise DataError(f"No rows are left of {tally['rows']:,}: {cause}.")
    censored, events = ([name for name, counts in gaps.items() if counts[k]] for k in range(2))
    if not n_events:
        cause = f" Events are dropped where {quoted(events)} is missing." * bool(events)
        raise DataError(f"There are no events among the {n:,} usable rows.{cause}")
    if tally["empty"]:
        warn(
            f"The start equals the stop in {tally['empty']:,} of the rows. Such a row is never at"
            " risk, and is dropped with any event. To keep one, add a little to its stop.",
            DataWarning,
        )
    if censored and n == n_events:
        warn(
            f"Every censored row is dropped, as {quoted(censored)} is missing, which biases every"
            " result.",
            DataWarning,
        )


def take_census(formula: str, reader: Reader, team: Team) -> Census:
    """Every process gets the same."""
    learn(reader, team)
    parts = reader.map(functools.partial(_part, reader))
    whole: Any = functools.reduce(functools.partial(_join, reader), parts, None)
    whole = whole if team.size == 1 else _of_all_processes(whole, reader, team)
    tally = pd.DataFrame(team.gather(reader.tally)).sum()
    n, n_events, fractional = (0, 0, 0) if whole is None else map(int, whole.counts)
    gaps: dict[str, Any] = {}
    for name, counts in (item for each in team.gather(reader.gaps) for item in each.items()):
        gaps[name] = gaps.get(name, 0) + counts
    _check_counts(n, n_events, tally, gaps)
    options = {"parsed": reader.formula, "time_tolerance": reader.tolerance, **reader.amounts}
    frame = model_frame(formula, whole.witnesses.as_frame(), **options)  # type: ignore[arg-type]
    events = whole.events.columns
    strata, index = np.zeros(len(events[_TIME]), np.int32), pd.RangeIndex(len(events[_TIME]))
    if frame.strata is not None:
        strata = frame.design.strata_of(events, Rows(index, index.to_numpy()))
    slots = Slots(events[_TIME], strata, reader.tolerance)
    return Census(frame, slots, n, n_events, int(tally["rows"] - tally["kept"]), fractional > 0)
