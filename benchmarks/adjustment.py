"""The covariate adjustment at scale, and the MM solver beside Newton's method."""

import numpy as np

from benchmarks.harness.data import check_equal, make_data
from benchmarks.harness.memory import peak_memory
from benchmarks.harness.report import Limit
from benchmarks.harness.timing import measure
from jaxsurv import core
from jaxsurv.compat import enable_x64


def distorted_data(n):
    rng = np.random.default_rng(0)
    u = rng.lognormal(0, 0.5, n)
    return (1 + u) * rng.uniform(1, 4, n), u


def adjust(observed, u, rule):
    with enable_x64(True):
        result = core.adjust_covariate(observed, u, bandwidth=rule)
    assert result.valid
    return result


def _adjustment(rule):
    small, large = (
        measure(lambda data=distorted_data(n): adjust(*data, rule)).seconds  # noqa: B008
        for n in (100_000, 1_000_000)
    )
    yield Limit(f"Adjustment with {rule}, 1,000,000 rows", large, "s")
    yield Limit(f"Adjustment with {rule}, 1,000,000 rows over 100,000", large / small, "times", 15)


def run():
    yield from _adjustment("cv")
    yield from _adjustment("density-cv")
    code = """
from benchmarks.adjustment import adjust, distorted_data
adjust(*distorted_data(1_000_000), "cv")
"""
    yield Limit("Adjustment with cv, 1,000,000 rows: peak memory", peak_memory(code), "GB", 2)

    data = make_data(100_000, 20, tied=True)
    with enable_x64(True):
        mm, newton = (measure(lambda f=fit: f(*data)) for fit in (core.fit_cox_mm, core.fit_cox))
    check_equal(mm.result.coef, newton.result.coef)
    yield Limit("MM's time over Newton's, 100,000 x 20, tied", mm.seconds / newton.seconds, "times")
