"""Names rows of the user's data in messages."""

from typing import Any, NamedTuple

import numpy as np

from jaxsurv.errors import DataError, listing


class Rows(NamedTuple):
    """Some rows of the user's frame: its whole index, and their positions in it."""

    index: Any
    positions: np.ndarray

    def name(self, chosen: np.ndarray) -> str:
        """Such as "rows 3, 7", for the rows where `chosen` holds."""
        positions = self.positions[chosen]
        plural = "s" if len(positions) > 1 else ""
        where = f"row{plural} {listing(self.index[positions].tolist())}"
        if not self.index.is_unique:
            where += f" (position{plural} {listing(positions.tolist())})"
        return where

    def refuse(self, bad: np.ndarray, problem: str, advice: str = "") -> None:
        """Raises a `DataError` that names the rows where `bad` holds, if there are any."""
        if bad.any():
            raise DataError(f"{problem} in {self.name(bad)}. {advice}".strip())
