"""`frailty()` and `tt()` beside R, and how far each of them scales."""

import numpy as np

import jaxsurv as js
from benchmarks.harness.data import check_equal, in_order, make_data, make_frame
from benchmarks.harness.memory import peak_memory
from benchmarks.harness.report import Limit, Speed
from benchmarks.harness.timing import R, measure, race

COLUMNS = "x0 + x1 + x2 + x3 + x4"
FRAILTY = f"Surv(time, event) ~ {COLUMNS} + frailty(id)"
TIMED = f"Surv(time, event) ~ {COLUMNS} + tt(x0, np.log(t))"


def grouped(n, groups):
    """Untied rows with five covariates, and a frailty of variance 0.5."""
    rng = np.random.default_rng(0)
    x, group = rng.standard_normal((n, 5)), np.arange(n) % groups
    rate = np.exp(x @ rng.normal(0, 5**-0.5, 5)) * rng.gamma(2, 0.5, groups)[group]
    failure, censoring = rng.exponential(1 / rate), rng.exponential(2.5, n)
    return make_frame(x, np.minimum(failure, censoring), failure <= censoring).assign(id=group)


def untied(n):
    return make_frame(*make_data(n, 5, tied=False))


def in_r(call, frame):
    """R is spared its concordance, and its search for near ties."""
    setup = f"""d <- data.frame({", ".join(frame)}); exact <- coxph.control(timefix = FALSE)
    none <- function(...) list(count = 0, concordance = 0, var = 0)
    assignInNamespace("concordancefit", none, "survival")"""
    return R(call, setup=setup, **in_order(**frame))


def run():
    frame = grouped(20_000, 2_000)
    call = "fit <- coxph({}, d, control = exact); c(fit$history[[1]]$theta, coef(fit))"
    ours, theirs = race(
        lambda: js.coxph(FRAILTY, frame), in_r(call.format(FRAILTY), frame), rounds=3
    )
    variance = ours.result.frailty_variance
    # R's search stops 2e-3 short, so the coefficients are compared at one variance, untimed.
    check_equal(variance, theirs.result[0], 3e-3)
    fixed = FRAILTY.replace("(id)", f"(id, theta = {variance})")
    further = "exact$eps <- 1e-12; exact$iter.max <- 100L; " + call.format(fixed)
    settled = measure(in_r(further, frame), 0)
    check_equal(ours.result.coef, settled.result[1:], 1e-5)
    yield Speed("`frailty`, 20,000 x 5 in 2,000 groups", ours, "R `coxph`", theirs, 2, 10)

    frame = untied(5_000)
    formula = f"Surv(time, event) ~ {COLUMNS} + tt(x0)"
    call = f"coef(coxph({formula}, d, tt = function(x, t, ...) x * log(t), control = exact))"
    ours, theirs = race(lambda: js.coxph(TIMED, frame), in_r(call, frame), rounds=3)
    check_equal(ours.result.coef, theirs.result)
    yield Speed("`tt`, 5,000 x 5, untied", ours, "R `coxph`", theirs, 10, 50)

    frame = grouped(1_000_000, 100_000)
    seconds = measure(lambda: js.coxph(FRAILTY, frame), rounds=1).seconds
    yield Limit("`frailty`, 1,000,000 x 5 in 100,000 groups", seconds, "s")
    code = "from benchmarks.practice import *\n"
    code += "js.coxph(TIMED, untied(50_000)).predict_median(untied(9))"
    memory = measure(lambda: peak_memory(code), rounds=0)
    yield Limit("`tt`, 50,000 x 5, untied: a whole process", memory.seconds, "s")
    yield Limit("`tt`, 50,000 x 5, untied: peak memory", memory.result, "GB", 2)
