"""A progress bar that appears only once a run has proved long."""

import sys
import time
from typing import Any

_PATIENCE = 2.0


class Progress:
    """Counts finished items. By default it shows only in a terminal or a notebook."""

    def __init__(self, total: int | None, show: bool | None, unit: str = "") -> None:
        notebook = "ipykernel" in sys.modules
        # A notebook shows the error stream in red.
        self._stream = sys.stdout if notebook else sys.stderr
        watched = notebook or (self._stream is not None and self._stream.isatty())
        self._total, self._unit = total, unit
        self._bar: Any = None
        self._due = 0.0 if show else time.monotonic() + _PATIENCE
        self._enabled = watched if show is None else show

    def update(self, done: int) -> None:
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif self._enabled and time.monotonic() >= self._due:
            # The plain bar works in notebooks too, without widgets.
            from tqdm import tqdm

            self._bar = tqdm(
                total=self._total, initial=done, unit=self._unit, leave=False, file=self._stream
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
