"""Columns of events, which belong to the end of a row and must not be copied when it is cut."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsurv.episodes._clock import read_column
from jaxsurv.episodes._follow_up import FollowUp, Pieces
from jaxsurv.episodes._frames import Frames
from jaxsurv.errors import DataError, DataWarning, listing, warn
from jaxsurv.frames.causes import read_causes
from jaxsurv.frames.columns import (
    Column,
    Factor,
    Logical,
    as_factor,
    by_level,
    is_missing,
    plain_level,
)
from jaxsurv.frames.text import WORDS

Names = str | Sequence[str] | None


def as_names(names: Names) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def holds_text(column: Column) -> bool:
    return isinstance(column, Factor) and any(isinstance(level, str) for level in column.levels)


def check_named(option: str, given: Any, known: Sequence[str]) -> None:
    """Raises if an option that is a list or a mapping names a column to which it cannot apply."""
    if isinstance(given, Mapping | list) and (others := [n for n in given if n not in known]):
        raise ValueError(
            f"{option} names {listing(others)}, but can apply only to {listing(known) or 'none'}."
        )


def no_event(column: Column, name: str, censored: Any) -> Any:
    """The value that means no event: the one given, or else 0, or the column's word for no."""
    value: Any = censored.get(name) if isinstance(censored, Mapping) else censored
    if np.ndim(value):
        raise ValueError(f"censored must be one value, or a mapping by column; got {censored!r}.")
    seen = as_factor(column).levels if isinstance(column, Factor) else ()
    if value is None and holds_text(column):
        words = [WORDS.get(str(level).strip().lower()) for level in seen]
        if None not in words:
            is_no = [level for level, word in zip(seen, words, strict=True) if not word]
            return is_no[0] if is_no else "false" if "true" in seen[0].lower() else "no"
    if value is None:
        value = False if isinstance(column, Logical) else 0
    value = plain_level(value)
    if isinstance(value, str) != holds_text(column) and not is_missing(column).all():
        raise DataError(
            f"The event {name!r} has the values {listing(as_factor(column).levels)}, so {value!r}"
            f" cannot stand for no event. Say what does, as in censored={{{name!r}: ...}}."
        )
    return value


def equals(column: Column, value: Any) -> np.ndarray:
    if isinstance(column, Factor):
        return by_level(column, [level == value for level in column.levels], False)
    return column == value


def take_or(frames: Frames, series: Any, positions: np.ndarray, value: Any) -> Any:
    """The entries of `series` at `positions`, and `value` at -1."""
    if value is None or (positions >= 0).all():
        return frames.take(series, positions)
    extended = frames.joined(series, frames.series([value]))
    return frames.take(extended, np.where(positions < 0, len(series), positions))


def cut_events(rows: FollowUp, pieces: Pieces, names: list[str], censored: Any) -> dict[str, Any]:
    """The columns `names`, with each row's event in its last piece and none in the others."""
    columns = {}
    for name in names:
        column = read_column(rows.table, name)
        value = no_event(column, name, censored)
        examples = np.flatnonzero(equals(column, value))
        is_given = name in censored if isinstance(censored, Mapping) else censored is not None
        if not len(examples):
            _check_absent(column, name, value, is_given)
        # An unknown event stays unknown throughout, so that a model drops what it did before.
        own = pieces.is_last | is_missing(column)[pieces.row]
        positions = np.where(own, pieces.row, examples[0] if len(examples) else -1)
        columns[name] = take_or(rows.frames, rows.frames.column(rows.table, name), positions, value)
    return columns


def _check_absent(column: Column, name: str, value: Any, is_given: bool) -> None:
    """No row is censored. That may be so, or the column may be coded in another way."""
    seen = read_causes(column, name, None)[1]
    is_sure = value == 0 if is_given else holds_text(column) or set(seen) <= {0, 1}
    if not is_sure and value not in seen:
        warn(
            f"The event {name!r} has the values {listing(seen)}, and new rows get {value!r}, which"
            " is not among them. If one of them means censored, pass it as censored=.",
            DataWarning,
        )
