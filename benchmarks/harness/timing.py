"""Times our calls and the peers', in turn, so that a drift in the machine's speed meets both."""

import contextlib
import multiprocessing
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jaxsurv.runner.hardware import core_count


class Timing(NamedTuple):
    result: object
    rounds: list[float]  # the seconds of one call, in each round
    first: float  # those of the very first call, compilation included

    @property
    def seconds(self):
        return float(np.median(self.rounds or self.first))


class Here:
    """A function to time in this process."""

    def __init__(self, function):
        self._function, self._result = function, None

    def time(self, calls):
        """The mean seconds of that many calls, back to back."""
        start = time.perf_counter()
        for _ in range(calls):
            self._result = jax.block_until_ready(self._function())
        return (time.perf_counter() - start) / calls

    def result(self):
        return self._result


def in_new_process(function, *args):
    """`function(*args)`, which then leaves nothing compiled in this process."""
    with _new_process() as pool:
        return pool.submit(function, *args).result()


def _new_process():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def _load(prepare, args):
    global _peer
    _peer = Here(prepare(*args))


def _ask_peer(method, *args):
    return method(_peer, *args)


class Python(contextlib.AbstractContextManager):
    """The function that `prepare(*args)` returns, in a process whose threads leave ours alone."""

    def __init__(self, prepare, *args):
        self._pool = _new_process()
        self._pool.submit(_load, prepare, args).result()

    def time(self, calls):
        return self._pool.submit(_ask_peer, Here.time, calls).result()

    def result(self):
        return self._pool.submit(_ask_peer, Here.result).result()

    def __exit__(self, *_):
        self._pool.shutdown()


_R_LOOP = """
suppressMessages(library(survival)); {reading}
on_all_cores <- function(x, f) unlist(parallel::mclapply(x, f, mc.cores = {cores}))
{setup}
.work <- function() {{ {expression} }}
.requests <- file("stdin", "r"); cat("0\\n")
while (length(.calls <- readLines(.requests, 1))) {{
  gc(); .start <- Sys.time()
  for (.call in seq_len(as.integer(.calls))) .result <- .work()
  .seconds <- as.double(Sys.time() - .start, units = "secs")
  writeBin(as.double(.result), "result"); cat(.seconds, "\\n")
}}
"""


class R(contextlib.AbstractContextManager):
    """An R expression whose value is numeric, with `arrays` as variables of those names."""

    def __init__(self, expression, *, setup="", **arrays):
        self._folder, reading = tempfile.TemporaryDirectory(), ""
        folder = Path(self._folder.name)
        for name, array in arrays.items():
            array = np.asarray(array, np.float64)
            array.T.tofile(folder / name)
            reading += f'{name} <- readBin("{name}", "double", {array.size})\n'
            reading += f"dim({name}) <- c{array.shape}\n" * (array.ndim == 2)
        parts = {"reading": reading, "setup": setup, "expression": expression}
        (folder / "script.R").write_text(_R_LOOP.format(cores=core_count(), **parts))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = subprocess.Popen(["Rscript", "script.R"], cwd=folder, **pipes)
        self._reply()

    def _reply(self):
        if not (line := self._process.stdout.readline()):
            raise RuntimeError("R stopped, with the message above.")
        return float(line)

    def time(self, calls):
        print(calls, file=self._process.stdin, flush=True)
        return self._reply() / calls

    def result(self):
        return np.fromfile(Path(self._folder.name, "result"))

    def __exit__(self, *_):
        self._process.communicate()
        self._folder.cleanup()


def race(*sides, rounds=7, calls=1, warm_up=0):
    """A `Timing` of each side: a function of ours, an `R` or a `Python`.

    All are treated alike. Each is called once, again for `warm_up` seconds, and then in every round
    `calls` times. Small work needs those seconds, since its programs are optimised only after some
    dozens of calls.
    """
    with contextlib.ExitStack() as stack:
        sides = [Here(side) if callable(side) else stack.enter_context(side) for side in sides]
        firsts, seconds = [side.time(1) for side in sides], [[] for _ in sides]
        for side in sides:
            end = time.monotonic() + warm_up
            while time.monotonic() < end:
                side.time(1)
        for _ in range(rounds):
            for side, own in zip(sides, seconds, strict=True):
                time.sleep(0.05)  # the last side's idle threads spin for a while, and hold a core
                own.append(side.time(calls))
        return list(map(Timing, [side.result() for side in sides], seconds, firsts))


def measure(side, rounds=3):
    """The `Timing` of one side, which has no peer."""
    return race(side, rounds=rounds)[0]
