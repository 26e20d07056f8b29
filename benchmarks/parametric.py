"""`survreg` and its bootstrap beside R's, and `rank_aft` on many rows."""

import numpy as np

import jaxsurv as js
from benchmarks.bootstrap import drawn_counts
from benchmarks.harness.data import FORMULA, check_equal, in_order, make_data, make_frame
from benchmarks.harness.report import Limit, Speed
from benchmarks.harness.timing import R, in_new_process, measure, race

# R's fitter always fits a model without covariates first. The routine under it does not.
R_FIT = """
control <- survreg.control()
fit <- function(x, y, weights, start) .Call(survival:::Csurvreg6, control$iter.max, ncol(x), y, 2L,
  x, weights, numeric(nrow(x)), start, 1L, rep(1L, nrow(x)), control$rel.tolerance,
  control$toler.chol, 1L, 1, 1)
"""
# It reads the formula and the frame, and starts from least squares, as ours does.
R_SINGLE = """
rows <- model.frame(Surv(time, event) ~ ., frame); x <- model.matrix(terms(rows), rows)
y <- unclass(rows[[1]]); y[, 1] <- log(y[, 1])
coef <- solve(crossprod(x), crossprod(x, y[, 1])); spread <- sd(y[, 1] - x %*% coef)
found <- fit(x, y, rep(1, nrow(x)), c(coef[1] + spread, coef[-1], log(spread) - 0.1))
c(found$coef, sqrt(diag(matrix(found$var, ncol(x) + 1))))
"""
# A replicate starts at the estimate, with the counts as weights.
R_REPLICATE = """
x <- cbind(1, x); y <- cbind(log(time), event)
one <- function(b) {
  drawn <- counts[, b] > 0
  fit(x[drawn, ], y[drawn, ], counts[drawn, b], start)$coef
}
"""


def fit_row():
    x, time, event = make_data(100_000, 20, tied=False)
    frame, setup = make_frame(x, time, event), R_FIT + "frame <- data.frame(x, time, event)"
    peer = R(R_SINGLE, setup=setup, **in_order(x=x, time=time, event=event))
    ours, theirs = race(lambda: js.survreg(FORMULA, frame), peer, warm_up=3)
    check_equal(np.r_[ours.result.parameters, np.sqrt(np.diag(ours.result.vcov))], theirs.result)
    return Speed("`survreg`, Weibull, 100,000 x 20", ours, "R `survreg`'s routine", theirs, 5, 15)


def bootstrap_rows(replicates=1000):
    x, time, event = make_data(2000, 10, tied=False)
    frame = make_frame(x, time, event)
    fit, counts = (
        js.survreg(FORMULA, frame),
        in_new_process(drawn_counts, FORMULA, frame, replicates),
    )
    arrays = in_order(x=x, time=time, event=event, counts=counts) | {"start": fit.parameters}
    peer = R(f"on_all_cores(1:{replicates}, one)", setup=R_FIT + R_REPLICATE, **arrays)
    ours, theirs = race(lambda: fit.bootstrap(replicates), peer, rounds=11)
    check_equal(ours.result.estimates, theirs.result.reshape(replicates, -1))
    work = "bootstrap, 1,000 replicates, 2,000 x 10"
    yield Speed(f"Weibull {work}", ours, "R `survreg`'s routine", theirs, 10)
    drawn = measure(lambda: fit.bootstrap(replicates, method="parametric"))
    yield Limit(f"Weibull parametric {work}", drawn.seconds, "s")


def rank_rows():
    for weighting in ("gehan", "logrank"):
        frame = make_frame(*make_data(100_000, 5, tied=False))
        timing = measure(lambda f=frame, w=weighting: js.rank_aft(FORMULA, f, weighting=w), 0)
        assert timing.result.converged
        yield Limit(f"`rank_aft`, {weighting}, 100,000 x 5, first call", timing.seconds, "s")


def run():
    yield fit_row()
    yield from bootstrap_rows()
    yield from rank_rows()
