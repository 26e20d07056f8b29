"""The rows of the report, with their targets."""

import importlib
import sys
from typing import NamedTuple

import numpy as np

from benchmarks.harness.timing import Timing


class Speed(NamedTuple):
    """Our time beside a peer's, from one race with equal results."""

    work: str
    ours: Timing
    peer: str
    theirs: Timing
    must: float | None = None
    goal: float | None = None

    HEADER = "work", "ours", "first call", "peer", "its time", "ratio", "rounds", "must", "goal"

    @property
    def ratio(self):
        return self.theirs.seconds / self.ours.seconds

    @property
    def met(self):
        return self.must is None or self.ratio >= self.must

    def cells(self):
        assert len(self.ours.rounds) == len(self.theirs.rounds)
        ratio = f"{self.ratio:.{1 + (self.ratio < 3)}f}" + " (missed)" * (not self.met)
        times = _spread(self.ours), _duration(self.ours.first), self.peer, _spread(self.theirs)
        return self.work, *times, ratio, len(self.ours.rounds), self.must or "", self.goal or ""


class Limit(NamedTuple):
    """A measurement with an optional ceiling: memory, or growth with the rows."""

    work: str
    value: float
    unit: str
    most: float | None = None

    HEADER = "work", "measured", "at most"

    @property
    def met(self):
        return self.most is None or self.value <= self.most

    def cells(self):
        value = f"{self.value:.3g} {self.unit}".strip() + " (missed)" * (not self.met)
        return self.work, value, "" if self.most is None else self.most


def _duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def _spread(timing):
    """The median, and half the distance between the quartiles as a share of it."""
    low, high = np.quantile(timing.rounds, [0.25, 0.75])
    return f"{_duration(timing.seconds)} ± {(high - low) / 2 / timing.seconds:.0%}"


def line(cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def run_topic(module):
    """A topic's rows, without their results. Each is printed to stderr as it comes."""
    rows = []
    for row in importlib.import_module(module).run():
        print(line(row.cells()), file=sys.stderr, flush=True)
        bare = (each._replace(result=None) if isinstance(each, Timing) else each for each in row)
        rows.append(row._make(bare))
    return rows
