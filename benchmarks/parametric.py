"""`survreg` and its bootstrap beside R's, and `rank_aft` on many rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import jaxsurv as js
from benchmarks.harness import Limit, Speed, check_equal, make_data, measure, measure_r
from jaxsurv.runner.hardware import core_count

FORMULA = "Surv(time, event) ~ ."

# R at its fastest: the matrix fitter, started at the estimate, with the counts as weights.
R_SETUP = """
x <- cbind(1, x); y <- cbind(log(time), event); control <- survreg.control()
one <- function(b) {
  drawn <- counts[, b] > 0
  survreg.fit(x[drawn, ], y[drawn, ], counts[drawn, b], numeric(sum(drawn)), start, control,
              survreg.distributions$extreme, nstrat = 1, strata = 0)$coefficients
}
"""


def make_frame(n, p):
    x, time, event = make_data(n, p, tied=False)
    frame = pd.DataFrame(x).add_prefix("x").assign(time=time, event=event)
    return frame, {"x": x, "time": time, "event": event}


def fit_row():
    frame, arrays = make_frame(100_000, 20)
    ours = measure(lambda: js.survreg(FORMULA, frame), repeats=10)
    theirs = measure_r(
        f"fit <- survreg({FORMULA}, frame); c(coef(fit), log(fit$scale), sqrt(diag(fit$var)))",
        setup="frame <- data.frame(x, time, event)",
        **arrays,
    )
    check_equal(np.r_[ours.result.parameters, np.sqrt(np.diag(ours.result.vcov))], theirs.result)
    return Speed("survreg, Weibull, 100,000 x 20", ours, "R survreg", theirs.seconds, 5, 15)


def bootstrap_rows(replicates=1000):
    frame, arrays = make_frame(2000, 10)
    fit = js.survreg(FORMULA, frame)
    ours = measure(lambda: fit.bootstrap(replicates))
    theirs = measure_r(
        f"unlist(parallel::mclapply(1:{replicates}, one, mc.cores = {core_count()}))",
        setup=R_SETUP,
        repeats=2,
        counts=np.transpose([ours.result.counts(b) for b in range(replicates)]),
        start=fit.parameters,
        **arrays,
    )
    check_equal(ours.result.estimates, theirs.result.reshape(replicates, -1))
    work = "bootstrap, 2,000 x 10, 1,000 replicates"
    yield Speed(f"Weibull {work}", ours, "R survreg.fit, all cores", theirs.seconds, 10)
    drawn = measure(lambda: fit.bootstrap(replicates, method="parametric"), repeats=2)
    yield Limit(f"Weibull parametric {work}", drawn.seconds, "s")


def rank_rows():
    for weighting in ("gehan", "logrank"):
        frame, _ = make_frame(100_000, 5)
        timing = measure(lambda f=frame, w=weighting: js.rank_aft(FORMULA, f, weighting=w), 0)
        assert timing.result.converged
        yield Limit(f"rank_aft, {weighting}, 100,000 x 5, first call", timing.seconds, "s")


def run() -> Iterator[Speed | Limit]:
    yield fit_row()
    yield from bootstrap_rows()
    yield from rank_rows()
