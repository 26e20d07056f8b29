"""Saving and loading results."""

import dataclasses
import os
from typing import Any

from jaxsurv.frames import ModelFrame

__all__ = ["Storable", "load", "per_row"]


def per_row() -> Any:
    """Marks a field with a value for each training row: `_score: Array | None = per_row()`.

    `save` leaves it out unless asked, and it then loads as None. A field that holds a
    `ModelFrame` needs no mark.
    """
    return dataclasses.field(default=None, metadata={"per_row": True})


class Storable:
    """The base of every result: a frozen dataclass of plain data.

    Files hold the names of the class and its fields, so these last for ever, and a field
    added later needs a default. Fields hold NumPy arrays, scalars, strings, tuples, lists, dicts,
    pandas objects, a `Design`, a `ModelFrame` or other results.
    """

    def save(self, path: str | os.PathLike[str], *, include_data: bool = False) -> None:
        """Writes the result to one file, which `jaxsurv.load` reads."""
        raise NotImplementedError

    def _training_rows(self, purpose: str) -> ModelFrame:
        """The field `_frame`, or an error that says why `purpose` cannot do without it."""
        frame = getattr(self, "_frame", None)
        if frame is None:
            raise ValueError(
                f"{purpose} needs the training rows, and this result was saved without them. "
                "Fit it again, or save it with include_data=True."
            )
        return frame


def load(path: str | os.PathLike[str]) -> Any:
    """Reads a result that `save` wrote."""
    raise NotImplementedError
