"""`fine_gray` beside `cmprsk::crr`, its growth with the rows, and its bootstrap."""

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

FORMULA = "Surv(time, event) ~ ."


def competing_data(n, p):
    """The usual untied data, in which a random half of the events are of a second cause."""
    x, time, event = make_data(n, p, tied=False)
    return x, time, event * np.random.default_rng(1).integers(1, 3, n)


def run():
    x, time, status = competing_data(4000, 10)
    frame = make_frame(x, time, status)
    ours = measure(lambda: js.fine_gray(FORMULA, frame), repeats=30)
    given = {"setup": "suppressMessages(library(cmprsk))", "x": x, "time": time, "status": status}
    theirs = measure_r("crr(time, status, x)$coef", repeats=2, **given)
    # Its default rule stops 2e-6 short, so the results are compared after it has gone on, untimed.
    further = (
        "fit <- crr(time, status, x, init = start, gtol = 1e-9); c(fit$coef, diag(fit$var)^0.5)"
    )
    settled = measure_r(further, repeats=1, start=theirs.result, **given)
    check_equal(np.r_[ours.result.coef, ours.result.se], settled.result)
    yield Speed(
        "`fine_gray` with its errors, 4,000 x 10", ours, "R `crr`", theirs.seconds, 300, 2000
    )
    replicates = measure(lambda: ours.result.bootstrap(1000), repeats=2)
    yield Limit("Fine-Gray bootstrap, 4,000 x 10, 1,000 replicates", replicates.seconds, "s")

    frames = (make_frame(*competing_data(n, 10)) for n in (100_000, 1_000_000))
    small, large = (
        measure(lambda f=f: js.fine_gray(FORMULA, f), repeats=2).seconds for f in frames
    )
    yield Limit("`fine_gray`, 1,000,000 x 10", large, "s")
    yield Limit("`fine_gray`, growth from 100,000 rows", large / small, "times", 15)
    code = "from benchmarks.competing import *\n"
    code += "js.fine_gray(FORMULA, make_frame(*competing_data(10**6, 10)))"
    yield Limit("`fine_gray`, 1,000,000 x 10, peak memory", peak_memory(code), "GB", 2)
