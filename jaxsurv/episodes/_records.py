"""The long tables of `merge`: each row has a subject, a time, and some values."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from jaxsurv.episodes._clock import Clock
from jaxsurv.errors import DataError, DataWarning, listing, warn
from jaxsurv.frames.columns import Factor, as_factor, by_level
from jaxsurv.frames.table import Table


def labelled(tables: Any, option: str) -> dict[str, Any]:
    """One table or a list of them, each by the name that messages give it."""
    is_list = isinstance(tables, list | tuple) and not (
        tables and all(isinstance(row, Mapping) and _is_one_row(row) for row in tables)
    )
    if is_list:
        return {f"{option}[{number}]": table for number, table in enumerate(tables)}
    return {} if tables is None else {option: tables}


def _is_one_row(row: Mapping[str, Any]) -> bool:
    return not any(map(np.ndim, row.values()))


@dataclasses.dataclass(frozen=True)
class Records:
    """One long table. `subject` is -1 where a row cannot be placed."""

    label: str
    table: Table
    names: list[str]
    subject: np.ndarray
    time: np.ndarray

    @classmethod
    def read(cls, label: str, data: Any, id: str, at: str, subjects: Factor, clock: Clock) -> Self:
        try:
            table = Table(data)
            ids, time = as_factor(table.read([id])[id]), clock.read(table, at)
            table.rows().refuse(np.isinf(time), f"{at!r} is infinite")
        except DataError as error:
            advice = " at= names the column of times." * (f"no column {at!r}" in str(error))
            raise DataError(f"In {label}: {error}{advice}") from None
        names = [name for name in table.names if name not in (id, at)]
        if not names:
            raise DataError(
                f"{label} has no column but {id!r} and {at!r}. To mark or count its times, add"
                " one that is 1 in every row, under the name that the result should have."
            )
        known = {level: code for code, level in enumerate(subjects.levels)}
        subject = by_level(ids, [known.get(level, -1) for level in ids.levels], -1)
        is_complete = (ids.codes >= 0) & ~np.isnan(time)
        records = cls(label, table, names, np.where(is_complete, subject, -1), time)

        if unknown := [level for level in ids.levels if level not in known]:
            if known and {isinstance(v, str) for v in unknown}.isdisjoint(
                isinstance(v, str) for v in known
            ):
                raise DataError(
                    f"{id!r} has values such as {unknown[0]!r} in {label}, but such as"
                    f" {subjects.levels[0]!r} in the data. Make both text, or both numbers."
                )
            lost = is_complete & (subject < 0)
            records.warn_of(lost, f"The data have no {id!r} {listing(unknown)}")
        records.warn_of(~is_complete, f"{id!r} or {at!r} is missing")
        return records

    def warn_of(self, lost: np.ndarray, cause: str) -> None:
        """Warns that the rows where `lost` holds are not used."""
        if lost.any():
            rows = self.table.rows().name(lost)
            warn(f"{cause}. Left out of {self.label}: {rows}.", DataWarning)

    def among(self, positions: np.ndarray) -> np.ndarray:
        """Whether each row is at one of `positions`."""
        return np.bincount(positions, minlength=len(self.time)) > 0
