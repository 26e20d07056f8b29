"""Waits for compiled code in such a way that Python can end after Ctrl-C.

XLA cannot stop a program that is running, and Python would wait for it twice as it ends: for the
thread that called it, and for the client that owns it.
"""

import contextlib
import ctypes
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

import jax

_interrupts = 0


@contextlib.contextmanager
def interruptible(device: Any) -> Iterator[None]:
    """After an interrupt, other threads stop waiting and the device's client is never freed."""
    global _interrupts
    try:
        yield
    except KeyboardInterrupt:
        _interrupts += 1
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(device.client))
        raise


def wait_for(results: Any, device: Any, is_brief: bool) -> Any:
    """`results`, once they are ready. Only the main thread gets signals, so the others poll."""
    if not is_brief and threading.current_thread() is not threading.main_thread():
        seen, began = _interrupts, time.monotonic()
        while not all(leaf.is_ready() for leaf in jax.tree.leaves(results)):
            if _interrupts != seen:
                raise CancelledError
            time.sleep(min(1e-4 + (time.monotonic() - began) / 32, 0.05))
    with interruptible(device):
        return jax.block_until_ready(results)
