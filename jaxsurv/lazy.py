"""Loading names on first use, so that a call imports only what it needs."""

import contextlib
import gc
import importlib
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

# Source that changed after this moment may not be the source that is running.
IMPORTED_AT = time.time()


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Holds off Python's cycle collector, and then leaves it as it was.

    Importing and tracing make many objects and little garbage, and the collector's passes over
    them would add a quarter to their time.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            if not gc.get_freeze_count():
                # This files the new objects as old ones, where two passes would have moved them.
                gc.freeze()
                gc.unfreeze()
            gc.enable()


def loader(package: str, homes: Mapping[str, str | None]) -> Callable[[str], Any]:
    """A `__getattr__` for `package`. `homes` has each name's module, or None for a submodule."""

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        with collector_paused():
            module = importlib.import_module(f"jaxsurv.{homes[name] or name}")
        value = getattr(module, name) if homes[name] else module
        setattr(sys.modules[package], name, value)
        return value

    return load
