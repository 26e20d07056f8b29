"""A model frame's rows, padded and ranked for the core."""

import weakref

import numpy as np

from jaxsurv.core.competing.censoring import Rivals
from jaxsurv.core.numerics.arrays import bucket, pad_rows
from jaxsurv.core.risk.sets import RiskSets, build_sets
from jaxsurv.errors import DataError
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.columns import as_factor
from jaxsurv.frames.limits import MOST_CENSORING_GROUPS
from jaxsurv.runner.padding import Padding, padded, padded_rows, padding_for
from jaxsurv.runner.programs import run

# A fit's report, diagnostics, predictions and bootstraps all use the risk sets that it built.
_RISK_SETS: weakref.WeakKeyDictionary[ModelFrame, dict[tuple, RiskSets]] = (
    weakref.WeakKeyDictionary()
)


def row_count(frame: ModelFrame) -> int:
    """The number of rows in the frame's padded arrays."""
    return padded_rows(frame.n, frame.n_dropped)


def padding_of(frame: ModelFrame, columns: int, cost: float = 1.0) -> Padding:
    """The padding of `columns` of the frame's rows, for a program of that `cost`."""
    return padding_for(row_count(frame), columns, cost)


def risk_sets_of(frame: ModelFrame, *, shared: bool = False, tight: bool = False) -> RiskSets:
    """The frame's risk sets, in which the padding is masked.

    Those that share a program with other small data have strata, and a slot for every row.
    Those that are `tight` have few spare slots, for a program that runs long enough to repay that.
    Under competing risks there is a slot for every time at which a row ends.
    """
    known = _RISK_SETS.setdefault(frame, {})
    if (key := (shared, tight)) not in known:
        size = row_count(frame)
        strata = np.zeros(frame.n, np.int32) if shared and frame.strata is None else frame.strata
        # Padding repeats a real row, which leaves the range of the times as it is.
        time, event, entry, strata = (
            None if column is None else pad_rows(column, size, column[0])
            for column in (frame.time, frame.event, frame.entry, strata)
        )
        mask, slots = np.arange(size) < frame.n, size if shared else None
        if tight:
            slots = bucket(int(np.isfinite(risk_sets_of(frame).time).sum()))
        marked = event if frame.cause is None else mask
        sets = build_sets(time, marked, entry, strata, mask, slots, call=run)
        known[key] = sets._replace(event=sets.event & np.asarray(event))
    return known[key]


def rivals_of(frame: ModelFrame) -> Rivals:
    """For a frame whose `event` is one cause. Any extra column groups the censoring."""
    codes, count = np.zeros(frame.n), 1
    for name, column in frame.columns.items():
        codes, levels = as_factor(column)
        if (count := len(levels)) > MOST_CENSORING_GROUPS:
            raise DataError(
                f"{name!r} makes {count:,} groups for censoring, and the limit is"
                f" {MOST_CENSORING_GROUPS}. Censoring is also estimated within any strata()."
            )
    size, failed = row_count(frame), (frame.cause != 0) & ~frame.event
    return Rivals(padded(failed, size, "bool"), padded(codes, size, "int32"), count)
