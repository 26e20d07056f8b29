"""What every benchmark shares: the data, the clock, R, and the rows of the report."""

import importlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

ROOT = Path(__file__).parent.parent


class Timing(NamedTuple):
    result: object
    seconds: float  # the best run after the first
    first: float  # the first run, compilation included


class Speed(NamedTuple):
    """Our time beside a peer's, for equal results."""

    work: str
    ours: Timing
    peer: str
    peer_seconds: float
    must: float | None = None
    goal: float | None = None

    @property
    def ratio(self):
        return self.peer_seconds / self.ours.seconds

    @property
    def met(self):
        return self.must is None or self.ratio >= self.must


class Limit(NamedTuple):
    """A measurement with an optional ceiling: memory, or growth with the rows."""

    work: str
    value: float
    unit: str
    most: float | None = None

    @property
    def met(self):
        return self.most is None or self.value <= self.most


def make_data(n, p, *, tied, seed=0):
    """Normal covariates, coefficients N(0, 1/p), exponential times and censoring (mean 2.5)."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, p))
    failure = rng.exponential(np.exp(-x @ rng.normal(0, p**-0.5, p)))
    censoring = rng.exponential(2.5, n)
    observed = np.minimum(failure, censoring)
    return x, np.ceil(365 * observed) if tied else observed, failure <= censoring


def make_frame(x, time, event):
    import pandas as pd

    return pd.DataFrame(x).add_prefix("x").assign(time=time, event=event)


def measure(function, repeats=5):
    """Times `function()`, waiting for any JAX arrays in its result."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        result = jax.block_until_ready(function())
        seconds.append(time.perf_counter() - start)
    return Timing(result, min(seconds[1:] or seconds), seconds[0])


def measure_r(expression, *, setup="", repeats=3, **arrays):
    """Times an R expression whose value is numeric, with `arrays` as variables of those names."""
    with tempfile.TemporaryDirectory() as folder:
        lines = ["suppressMessages(library(survival))"]
        for name, array in arrays.items():
            array = np.asarray(array, np.float64)
            array.T.tofile(f"{folder}/{name}")
            lines.append(f'{name} <- readBin("{name}", "double", {array.size})')
            if array.ndim == 2:
                lines.append(f"dim({name}) <- c{array.shape}")
        lines += [
            setup,
            f"seconds <- sapply(1:{repeats}, function(i)",
            f"  system.time(result <<- {{{expression}}})[['elapsed']])",
            'writeBin(as.double(c(min(seconds), seconds[1], result)), "result")',
        ]
        Path(folder, "script.R").write_text("\n".join(lines))
        subprocess.run(["Rscript", "script.R"], cwd=folder, check=True)
        values = np.fromfile(f"{folder}/result")
    return Timing(values[2:], values[0], values[1])


def run_python(code):
    """Runs `code` in a new process and returns the JSON that it prints last."""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def peak_memory(code):
    """The peak resident memory, in GB, of a new process that runs `code`. Linux only."""
    # getrusage would report the parent's peak, which a child inherits.
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return run_python(f"{code}\n{report}") * 1024 / 1e9


def check_equal(ours, theirs, tolerance=1e-6):
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def describe(row):
    flag = "" if row.met else " (missed)"
    if isinstance(row, Limit):
        cells = [
            row.work,
            f"{row.value:.3g} {row.unit}".strip() + flag,
            "" if row.most is None else row.most,
        ]
    else:
        times = duration(row.ours.seconds), duration(row.ours.first)
        peer = row.peer, duration(row.peer_seconds)
        cells = [
            row.work,
            *times,
            *peer,
            f"{row.ratio:.{1 + (row.ratio < 3)}f}{flag}",
            row.must or "",
            row.goal or "",
        ]
    return "| " + " | ".join(map(str, cells)) + " |"


def run_topic(topic):
    """A topic's rows, without their results. Each is printed to stderr as it comes."""
    rows = []
    for row in importlib.import_module(f"benchmarks.{topic}").run():
        print(describe(row), file=sys.stderr, flush=True)
        timed = isinstance(row, Speed)
        rows.append(row._replace(ours=row.ours._replace(result=None)) if timed else row)
    return rows
