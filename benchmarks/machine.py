"""How near the bootstrap and a single fit come to what this machine's raw rates allow.

The three parts are the times that our algorithm's exponentials, matrix products and memory traffic
would take at NumPy's best rates on all cores. If they overlapped fully, the largest would be the
limit; if not at all, their sum. They leave out draws, sorting and prefix sums, and take no account
of caches. The counts of passes are those that a profile shows on these data.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import jaxsurv as js
from benchmarks.harness.data import FORMULA, make_data, make_frame
from benchmarks.harness.report import Limit
from benchmarks.harness.timing import measure
from jaxsurv.compat import enable_x64
from jaxsurv.runner.hardware import core_count


def rate(function, amount):
    """The `amount` of one call in a second, at best, with `function(core)` on every core."""
    cores = range(core_count())
    with ThreadPoolExecutor(len(cores)) as pool:
        timing = measure(lambda: list(pool.map(function, cores)), rounds=9)
    return amount * len(cores) / min(timing.rounds)


def exponentials(dtype):
    def in_cache(_):
        values = np.linspace(-3, 3, 2**15, dtype=dtype)
        result = np.empty_like(values)
        for _ in range(256):
            np.exp(values, out=result)

    return rate(in_cache, 2**23)


def operations(dtype):
    square = np.ones((1536, 1536), dtype)  # the BLAS spreads this over the cores itself
    return 2 * 1536**3 / min(measure(lambda: square @ square, rounds=9).rounds)


def against_limit(work, function, parts):
    seconds = measure(function, rounds=15).seconds
    for name, part in parts.items():
        yield Limit(f"{work}: {name} at the machine's rate", 1000 * part, "ms")
    yield Limit(f"{work}: our time", 1000 * seconds, "ms")
    for name, limit in {"their sum": sum, "the largest": max}.items():
        yield Limit(f"{work}: our time over {name}", seconds / limit(parts.values()), "times")


def run():
    large = np.ones((core_count(), 2**25))
    read = rate(lambda core: large[core].max(), large[0].nbytes)
    exp, flops = (
        {bits: f(f"float{bits}") for bits in (32, 64)} for f in (exponentials, operations)
    )
    for bits in (32, 64):
        yield Limit(f"Exponentials, float{bits}", exp[bits] / 1e9, "billion a second")
        yield Limit(f"Matrix products, float{bits}", flops[bits] / 1e9, "GFLOP/s")
    yield Limit("Reading memory", read / 1e9, "GB/s")

    # A replicate takes a product with the table of slopes, three passes in float32 and one in
    # float64. A pass reads the weights and has two products, and writes and reads the risks.
    n, p, count = 2000, 10, 1000
    fit = js.coxph(FORMULA, make_frame(*make_data(n, p, tied=False)), ties="breslow")
    table = p + p * (p + 1) / 2
    parts = {
        "exponentials": count * n * (3 / exp[32] + 1 / exp[64]),
        "products": count * n * ((2 * table + 3 * 4 * p) / flops[32] + 4 * p / flops[64]),
        "memory traffic": count * n * 3 * (3 * 4 + 8) / read,
    }
    yield from against_limit("Cox bootstrap, 2,000 x 10", lambda: fit.bootstrap(count), parts)

    # A fit takes five passes, of which two find the information. Each reads the covariates twice.
    # Before them the covariates are read, and written and read again in standard units.
    n, p = 100_000, 20
    data = make_data(n, p, tied=True)
    parts = {
        "exponentials": 5 * n / exp[64],
        "products": n * (5 * 4 * p + 2 * 2 * p * p) / flops[64],
        "memory traffic": (5 * 2 + 3) * 8 * n * p / read,
    }
    with enable_x64(True):
        yield from against_limit("`fit_cox`, 100,000 x 20", lambda: js.core.fit_cox(*data), parts)
