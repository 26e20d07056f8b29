"""Kaplan-Meier curves and the log-rank test beside R, and their memory with many groups."""

import numpy as np
import pandas as pd

import jaxsurv as js
from benchmarks.harness.data import check_equal, in_order, make_data
from benchmarks.harness.memory import peak_memory
from benchmarks.harness.report import Limit, Speed
from benchmarks.harness.timing import R, race

ROWS = 1_000_000
FORMULA = "Surv(time, event) ~ group"
# Neither side merges nearly equal times, since their tolerances differ. That only saves R time.
SURVFIT = f"""
fit <- survfit({FORMULA}, rows, conf.type = "log-log", timefix = FALSE)
c(sum(fit$surv), sum(fit$lower[fit$surv < 1], na.rm = TRUE))"""
SURVDIFF = "survdiff(Surv(rank, event) ~ group, rows)$chisq"


def make_frame(n, groups, *, tied):
    x, time, event = make_data(n, 1, tied=tied)
    group = np.argsort(np.argsort(x[:, 0])) * groups // n
    return pd.DataFrame({"time": time, "event": event, "group": group})


def _speed(tied):
    frame = make_frame(ROWS, 2, tied=tied)
    # survdiff cannot switch its merging off, and leaves whole numbers alone.
    columns = in_order(**frame, rank=frame["time"].rank(method="dense"))
    r = {"setup": "rows <- data.frame(time, event, group, rank)", **columns}
    shape = f"{ROWS:,} rows, 2 groups, {'tied' if tied else 'untied'}"

    ours, theirs = race(
        lambda: js.kaplan_meier(FORMULA, frame, time_tolerance=0).table, R(SURVFIT, **r), rounds=3
    )
    table = ours.result
    sums = table["survival"].sum(), table["lower"][table["survival"] < 1].sum()
    check_equal(sums, theirs.result, 1e-8)
    yield Speed(f"`kaplan_meier` with its table, {shape}", ours, "R `survfit`", theirs, 3, 10)

    ours, theirs = race(lambda: js.logrank(FORMULA, frame), R(SURVDIFF, **r), rounds=3)
    check_equal(ours.result.statistic, theirs.result, 1e-8)
    yield Speed(f"`logrank`, {shape}", ours, "R `survdiff`", theirs, 3, 10)


def _memory(work, rows, call):
    code = "import jaxsurv as js\nfrom benchmarks.curves import FORMULA, make_frame\n"
    code += f"frame = make_frame({rows}, 1000, tied=False)\n{call}"
    dense = f"a rows-by-groups array is {rows * 1000 * 8 / 1e9:g} GB"
    work = f"Peak memory, {work}, {rows:,} rows, 1,000 groups ({dense})"
    return Limit(work, peak_memory(code), "GB", 1)


def run():
    yield from _speed(tied=True)
    yield from _speed(tied=False)
    summaries = "k = js.kaplan_meier(FORMULA, frame); k.table; k.quantile(); k.restricted_mean(1)"
    yield _memory("kaplan_meier and summaries", ROWS, summaries)
    yield _memory("logrank", ROWS // 5, "js.logrank(FORMULA, frame)")
