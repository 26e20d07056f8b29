"""The Cox bootstrap beside R's `coxph.fit` on all cores, and its memory."""

import os

import numpy as np

import jaxsurv as js
from benchmarks.harness import (
    Limit,
    Speed,
    check_equal,
    make_data,
    make_frame,
    measure,
    measure_r,
    peak_memory,
)

# R refits the very rows that we drew, already sorted. Drawing them is part of our time alone.
R_SETUP = """
sorted <- order(time); x <- x[sorted, ]; counts <- counts[sorted, ]
y <- cbind(time, event)[sorted, ]; control <- coxph.control(); start <- as.vector(start)
fit <- function(i, weights, ties) coxph.fit(x[i, ], y[i, ], NULL, NULL, start, control, weights,
                                            ties, NULL, resid = FALSE)$coefficients
draws <- lapply(seq_len(ncol(counts)), function(b) {})
refit <- function(draw) fit(draw$rows, draw$weights, "{}")
"""
# Under Breslow's ties counts are weights, which spares R over a third of the rows.
R_DRAWS = {
    "breslow": "list(rows = which(counts[, b] > 0), weights = counts[counts[, b] > 0, b])",
    "efron": "list(rows = rep(seq_along(time), counts[, b]))",
}

MEMORY = """
import jaxsurv as js
from benchmarks.harness import make_data, make_frame
frame = make_frame(*make_data(2000, 10, tied=False))
js.coxph("Surv(time, event) ~ .", frame, ties="breslow").bootstrap({replicates})
"""


def beside_r(ties, tied, must, goal):
    x, time, event = make_data(2000, 10, tied=tied)
    fit = js.coxph("Surv(time, event) ~ .", make_frame(x, time, event), ties=ties)
    ours = measure(lambda: fit.bootstrap(1000, seed=0), 10)
    theirs = measure_r(
        f"unlist(parallel::mclapply(draws, refit, mc.cores = {os.cpu_count()}))",
        setup=R_SETUP.format(R_DRAWS[ties], ties),
        repeats=10,
        counts=np.stack([ours.result.counts(b) for b in range(1000)], axis=1),
        start=fit.coef,
        x=x,
        time=time,
        event=event,
    )
    check_equal(ours.result.estimates.to_numpy().ravel(), theirs.result)
    times = "tied" if tied else "untied"
    work = f"Cox bootstrap, 1,000 replicates, 2,000 x 10, {ties.capitalize()}, {times}"
    return Speed(work, ours, "R coxph.fit, all cores", theirs.seconds, must, goal)


def run():
    yield beside_r("breslow", False, 12, 25)
    yield beside_r("efron", True, 12, 25)
    # Both runs are long enough for the compiler's full effort, which takes memory of its own.
    few, many = (peak_memory(MEMORY.format(replicates=count)) for count in (50_000, 150_000))
    yield Limit("Bootstrap, peak memory at 50,000 replicates", few, "GB")
    # Two identical runs differ by a few percent, in what the compiler leaves behind.
    growth = (many - 100_000 * 10 * 8 / 1e9) / few
    yield Limit("The same at 150,000, less the further estimates", growth, "times", 1.05)
