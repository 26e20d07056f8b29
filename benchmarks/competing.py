"""`fine_gray` beside `cmprsk::crr`, its growth with the rows, and its bootstrap."""

import numpy as np

import jaxsurv as js
from benchmarks.harness.data import FORMULA, check_equal, in_order, make_data, make_frame
from benchmarks.harness.memory import peak_memory
from benchmarks.harness.report import Limit, Speed
from benchmarks.harness.timing import R, measure, race


def competing_data(n, p):
    """The usual untied data, in which a random half of the events are of a second cause."""
    x, time, event = make_data(n, p, tied=False)
    return x, time, event * np.random.default_rng(1).integers(1, 3, n)


def run():
    x, time, status = competing_data(4000, 10)
    frame = make_frame(x, time, status)
    given = {
        "setup": "suppressMessages(library(cmprsk))",
        **in_order(x=x, time=time, status=status),
    }
    peer = R("crr(time, status, x)$coef", **given)
    ours, theirs = race(lambda: js.fine_gray(FORMULA, frame), peer, rounds=3, warm_up=15)
    # Its default rule stops 2e-6 short, so the results are compared after it has gone on, untimed.
    further = (
        "fit <- crr(time, status, x, init = start, gtol = 1e-9); c(fit$coef, diag(fit$var)^0.5)"
    )
    settled = measure(R(further, start=theirs.result, **given), 0)
    check_equal(np.r_[ours.result.coef, ours.result.se], settled.result)
    yield Speed("`fine_gray` with its errors, 4,000 x 10", ours, "R `crr`", theirs, 300, 2000)
    replicates = measure(lambda: ours.result.bootstrap(1000))
    yield Limit("Fine-Gray bootstrap, 4,000 x 10, 1,000 replicates", replicates.seconds, "s")

    frames = (make_frame(*competing_data(n, 10)) for n in (100_000, 1_000_000))
    small, large = (measure(lambda f=f: js.fine_gray(FORMULA, f)).seconds for f in frames)
    yield Limit("`fine_gray`, 1,000,000 x 10", large, "s")
    yield Limit("`fine_gray`, growth from 100,000 rows", large / small, "times", 15)
    code = "from benchmarks.competing import *\n"
    code += "js.fine_gray(FORMULA, make_frame(*competing_data(10**6, 10)))"
    yield Limit("`fine_gray`, 1,000,000 x 10, peak memory", peak_memory(code), "GB", 2)
