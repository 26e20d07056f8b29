"""`episodes.merge`: its time for a million measurements, and its growth with their number."""

import numpy as np
import pandas as pd

import jaxsurv as js
from benchmarks.harness.report import Limit
from benchmarks.harness.timing import measure


def merge_seconds(n):
    """For n measurements in random order: ten for each subject, of which one is at entry."""
    rng, count = np.random.default_rng(0), n // 10
    time = 1 + rng.exponential(365, count)
    subjects = pd.DataFrame({"id": range(count), "time": time, "dead": rng.integers(0, 2, count)})
    order = rng.permutation(n)
    id = order % count
    at = (order >= count) * rng.random(n) * time[id]
    labs = pd.DataFrame({"id": id, "time": at, "value": rng.normal(size=n)})
    timing = measure(
        lambda: js.episodes.merge(subjects, "time", "dead", id="id", measurements=labs)
    )
    assert len(timing.result) == n
    return timing.seconds


def run():
    small, large = merge_seconds(100_000), merge_seconds(1_000_000)
    yield Limit("`episodes.merge`, 1,000,000 measurements", large, "s")
    yield Limit("`episodes.merge`, growth from 100,000 measurements", large / small, "times", 15)
