"""Whole processes beside R, imports included, with an empty cache and with a full one."""

import compileall
import itertools
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import jaxsurv as js
from benchmarks.harness.memory import ROOT
from benchmarks.harness.report import Limit, Speed
from benchmarks.harness.timing import R, Timing, race
from jaxsurv.runner.hardware import core_count

ROUNDS = 7

# R's fitter starts at the estimate, on all cores, and gets its rows in the order that it sorts to.
R_BOOTSTRAP = f"""
sorted <- if (is.null(fit$strata)) order(fit$y[, 1]) else order(fit$strata, fit$y[, 1])
x <- fit$x[sorted, ]; y <- fit$y[sorted]
strata <- if (!is.null(fit$strata)) as.integer(fit$strata)[sorted]
rownames(x) <- NULL; rownames(y) <- NULL
control <- coxph.control(); start <- coef(fit); n <- nrow(x)
refit <- function(b) {{
  i <- rep.int(seq_len(n), tabulate(sample.int(n, replace = TRUE), n))
  coxph.fit(x[i, ], y[i], strata[i], NULL, start, control, NULL, "efron", NULL, resid = FALSE)$coef
}}
estimates <- do.call(rbind, parallel::mclapply(1:1000, refit, mc.cores = {core_count()}))
print(rbind(apply(estimates, 2, sd), apply(estimates, 2, quantile, c(0.025, 0.975))))
cat("results:", figures, "errors:", apply(estimates, 2, sd), "\\n")
"""
R_FLCHAIN = """
fit <- coxph(Surv(futime, death) ~ age + sex + log(kappa) + strata(mgus), flchain, x = TRUE)
print(summary(fit))
figures <- c(coef(fit), sqrt(diag(vcov(fit))), fit$concordance["concordance"])
"""
R_LUNG = """
model <- function(terms) as.formula(paste("Surv(time, status == 2) ~", terms))
print(curves <- survfit(model("sex"), lung, conf.type = "log-log"))
print(test <- survdiff(model("sex"), lung))
figures <- c(quantile(curves, 0.5)$lower, test$chisq)
for (terms in c("age", "age + strata(sex)", "age + factor(ph.ecog)", "age + sex")) {
  print(summary(fit <- coxph(model(terms), lung, x = TRUE)))
  figures <- c(figures, coef(fit))
}
print(zph <- cox.zph(fit))
print(martingale <- head(residuals(fit), 5))
print(predicted <- summary(survfit(fit, data.frame(age = 60, sex = 1:2)), times = c(180, 365)))
print(summary(weibull <- survreg(model("age + sex"), lung)))
figures <- c(figures, zph$table[, "chisq"], martingale, predicted$surv, coef(weibull))
"""
TERMS = ["age + sex", "age + strata(sex)", "age + C(ph.ecog)", "sex + wt.loss + offset(age / 100)"]


def timed(command, **environment):
    start = time.perf_counter()
    output = subprocess.check_output(command, cwd=ROOT, env=os.environ | environment, text=True)
    return output, time.perf_counter() - start


def check_printed(ours, theirs):
    """Each of R's figures is among ours, to the digits that we print."""
    figures, errors = (
        np.array(part.split(), float) for part in theirs.split("results:")[1].split("errors:")
    )
    printed = np.array(re.findall(r"(?<![\w.])-?\d+\.?\d*(?:e[-+]\d+)?", ours), float)
    for figure in figures:
        assert np.isclose(printed, figure, rtol=6e-4, atol=0).any(), figure
    # The two bootstraps draw different rows, so their errors agree only within Monte Carlo error.
    table = ours.split("Bootstrap (")[1].strip().splitlines()[3 : 3 + len(errors)]
    np.testing.assert_allclose([float(row.split()[3]) for row in table], errors, rtol=0.15)


def whole_processes(work, script, r_script, targets):
    """Each round runs a first process, a later one and R in turn. The times are the medians."""
    rounds = []
    for _ in range(1 + ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "script.R").write_text(f"library(survival){r_script}{R_BOOTSTRAP}")
            command = [sys.executable, str(ROOT / "examples" / script)]
            first, later = (timed(command, JAXSURV_CACHE_DIR=folder) for _ in range(2))
            theirs = timed(["Rscript", f"{folder}/script.R"])
        assert first[0] == later[0]
        check_printed(first[0], theirs[0])
        rounds.append([first[1], later[1], theirs[1]])
    # The first round brings each side's files into the system's cache.
    *ours, r = (Timing(None, list(each[1:]), each[0]) for each in zip(*rounds, strict=True))
    for which, timing, target in zip(("first", "later"), ours, targets, strict=True):
        yield Speed(f"{work}, {which} process", timing, "R", r, *target)


def changed_terms():
    lung, compilations, turns = js.datasets.lung(), [], itertools.cycle(TERMS)
    str(js.coxph("Surv(time, status == 2) ~ age", lung))
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compilations.append(event.endswith("backend_compile_duration"))
    )
    formulas = ", ".join(f'"{terms}"'.replace("C(", "factor(") for terms in TERMS)
    peer = R(
        f"turn <<- turn %% {len(TERMS)} + 1; capture.output(print(summary(coxph("
        "as.formula(paste('Surv(time, status == 2) ~', terms[turn])), lung)))); 0",
        setup=f"turn <- 0; terms <- c({formulas})",
    )
    ours, theirs = race(
        lambda: str(js.coxph(f"Surv(time, status == 2) ~ {next(turns)}", lung)),
        peer,
        rounds=15,
        calls=len(TERMS),
    )
    work = "Changing the terms of a Cox model on lung, with its report"
    yield Speed(work, ours, "R", theirs, goal=1)
    yield Limit(work, 1000 * ours.seconds, "ms", 50)
    yield Limit(f"{work}: compilations", sum(compilations), "", 0)


def run():
    # As pip does on installing, and as R's packages are.
    compileall.compile_dir(Path(js.__file__).parent, quiet=1)
    yield from whole_processes(
        "`examples/flchain.py`", "flchain.py", R_FLCHAIN, [(0.65, 1), (1.5, 2.5)]
    )
    yield from whole_processes("`examples/lung.py`", "lung.py", R_LUNG, [(0.2, 1), (0.7, 1.2)])
    yield from changed_terms()
