"""`validate` beside `rms::validate`, and `cox_scan` beside a loop of R's fitter."""

import tempfile
from pathlib import Path

import numpy as np

import jaxsurv as js
from benchmarks.harness.data import FORMULA, check_equal, in_order, make_data, make_frame
from benchmarks.harness.memory import run_python
from benchmarks.harness.report import Limit, Speed
from benchmarks.harness.timing import R, race
from jaxsurv.runner.hardware import core_count

# Each fit starts from the one without the feature. A score test takes no step from there.
SCAN_SETUP = """
y <- cbind(time, event); controls <- list(coxph.control(iter.max = 0), coxph.control())
fit <- function(x, init, moves) coxph.fit(x, y, NULL, NULL, init,
  controls[[1 + moves]], NULL, "efron", NULL, resid = FALSE)
"""
SCAN = """
start <- c(fit(x, NULL, TRUE)$coefficients, 0)
on_all_cores(seq_len(ncol(z)), function(j) with(fit(cbind(x, z[, j]), start, {}), {}))
"""
# Pages of the mapped file count as resident, so this follows the process's own memory instead.
FROM_DISK = """
import threading, time
from benchmarks.analyses import *
own = lambda: int(open("/proc/self/status").read().split("RssAnon:")[1].split()[0]) * 1024 / 1e9
data, features = make_frame(*make_data(5000, 5, tied=True)), np.load({!r}, mmap_mode="r")
work = lambda: found.append(js.cox_scan(FORMULA, data, features, test="score"))
scan = threading.Thread(target=work)
found, peak, start = [], 0, time.perf_counter()
scan.start()
while scan.is_alive():
    peak = max(peak, own())
    scan.join(0.02)
assert (found[0].table["status"] == "ok").all()
print([peak, time.perf_counter() - start])
"""


def validation():
    x, time, event = make_data(2000, 10, tied=True)
    fit = js.coxph(FORMULA, make_frame(x, time, event))
    setup = "suppressMessages(library(rms)); fit <- cph(Surv(time, event) ~ x, x = TRUE, y = TRUE)"
    # Each core validates with its share of the replicates, and their results are averaged.
    call = f"validate(fit, B = {-(-1000 // core_count())})[c('Dxy', 'Slope'), 'index.corrected']"
    call = f"rowMeans(matrix(on_all_cores(1:{core_count()}, function(core) {call}), 2))"
    peer = R(call, setup=setup, **in_order(x=x, time=time, event=event))
    ours, theirs = race(lambda: fit.validate(1000), peer, rounds=5)
    # The draws differ, so the results can agree only within Monte Carlo error.
    draws = ours.result.replicates.estimates
    error = (draws["training"] - draws["test"]).std() * (2 / 1000) ** 0.5
    gap = ours.result.table["corrected"] - (theirs.result * [0.5, 1] + [0.5, 0])
    np.testing.assert_array_less(np.abs(gap), 4 * error)
    work = "`validate`, 1,000 replicates, 2,000 x 10, tied"
    yield Speed(work, ours, "R `rms::validate`", theirs, 8, 25)


def scans():
    x, time, event = make_data(1000, 5, tied=True)
    data, z = make_frame(x, time, event), np.random.default_rng(1).normal(size=(1000, 5000))
    for test, moves, statistic, targets in [
        ("wald", "TRUE", "coefficients[6]^2 / var[6, 6]", (5, 15)),
        ("score", "FALSE", "score", (30, 100)),
    ]:
        rows = in_order(x=x, z=z, time=time, event=event)
        peer = R(SCAN.format(moves, statistic), setup=SCAN_SETUP, **rows)
        ours, theirs = race(
            lambda test=test: js.cox_scan(FORMULA, data, z, test=test), peer, warm_up=15
        )
        check_equal(np.abs(ours.result.table["z"]), theirs.result**0.5, 1e-5)
        work = f"`cox_scan`, {test}, 5,000 features, 1,000 x 5, tied"
        yield Speed(work, ours, "R, a loop of `coxph.fit`", theirs, *targets)


def scan_from_disk():
    with tempfile.TemporaryDirectory() as folder:
        path, rng = str(Path(folder, "features.npy")), np.random.default_rng(2)
        features = np.lib.format.open_memmap(path, "w+", np.float32, (5000, 100_000))
        for row in features:
            row[:] = rng.standard_normal(len(row), np.float32)
        features.flush()
        peak, seconds = run_python(FROM_DISK.format(path))
    work = "Score scan of 100,000 features by 5,000 rows, from a 2 GB file"
    yield Limit(f"{work}, first call", seconds, "s")
    yield Limit(f"{work}, peak memory beyond it", peak, "GB", 2)


def run():
    yield from validation()
    yield from scans()
    yield from scan_from_disk()
