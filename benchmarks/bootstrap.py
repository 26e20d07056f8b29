"""The Cox bootstrap beside R's `coxph.fit` on all cores, and its memory."""

import numpy as np

import jaxsurv as js
from benchmarks.harness.data import FORMULA, check_equal, in_order, make_data, make_frame
from benchmarks.harness.memory import peak_memory
from benchmarks.harness.report import Limit, Speed
from benchmarks.harness.timing import R, in_new_process, race

# R refits the very rows that we drew, already sorted. Drawing them is part of our time alone.
R_SETUP = """
y <- {response}; control <- coxph.control(); start <- as.vector(start)
draws <- lapply(seq_len(ncol(counts)), function(b) {draw})
refit <- function(draw) {fitter}(x[draw$rows, ], y[draw$rows, ], NULL, NULL, start, control,
  draw$weights, "{ties}", NULL, resid = FALSE)$coefficients
"""
# Under Breslow's ties counts are weights, which spares R over a third of the rows.
R_DRAWS = {
    "breslow": "list(rows = which(counts[, b] > 0), weights = counts[counts[, b] > 0, b])",
    "efron": "list(rows = rep(seq_along(time), counts[, b]))",
}

MEMORY = """
import jaxsurv as js
from benchmarks.harness.data import make_data, make_frame
frame = make_frame(*make_data(2000, 10, tied=False))
js.coxph("Surv(time, event) ~ .", frame, ties="breslow").bootstrap({replicates})
"""


def beside_r(work, frame, ties, targets=(), *, formula=FORMULA, replicates=1000, rounds=7):
    fit, has_entry = js.coxph(formula, frame, ties=ties), "entry" in frame
    # The counts come from a run of their own, which must not warm up the one that is timed.
    counts = in_new_process(drawn_counts, formula, frame, replicates)
    rows = {name: frame[name] for name in ("entry", "time", "event") if name in frame}
    setup = R_SETUP.format(
        response=f"cbind({', '.join(rows)})",
        draw=R_DRAWS[ties],
        fitter="agreg.fit" if has_entry else "coxph.fit",
        ties=ties,
    )
    arrays = in_order(x=frame[fit.coef.index], counts=counts, **rows)
    ours, theirs = race(
        lambda: fit.bootstrap(replicates),
        R("on_all_cores(draws, refit)", setup=setup, start=fit.coef, **arrays),
        rounds=rounds,
        warm_up=10 * (len(frame) <= 2000),
    )
    check_equal(ours.result.estimates.to_numpy().ravel(), theirs.result)
    work = f"Cox bootstrap, {replicates:,} replicates, {work}, {ties.capitalize()}"
    return Speed(work, ours, f"R `{'agreg' if has_entry else 'coxph'}.fit`", theirs, *targets)


def drawn_counts(formula, frame, replicates):
    """Shape (n, replicates). A seed draws the same rows for any model of them."""
    drawn = js.coxph(formula, frame, ties="breslow").bootstrap(replicates)
    return np.stack([drawn.counts(b) for b in range(replicates)], axis=1).astype(np.int16)


def usual(n, p, *, tied):
    return f"{n:,} x {p}, {'tied' if tied else 'untied'}", make_frame(*make_data(n, p, tied=tied))


def in_episodes(subjects, p):
    """Each subject has up to three start-stop rows, and the first covariate changes among them."""
    frame = make_frame(*make_data(subjects, p, tied=True)).assign(id=range(subjects))
    frame = js.episodes.split(frame, "time", "event", cuts=[90, 270]).rename(
        columns={"start": "entry"}
    )
    frame["x0"] += np.random.default_rng(1).normal(0, 0.5, len(frame))
    columns = " + ".join(f"x{j}" for j in range(p))
    work = f"{len(frame):,} x {p} start-stop rows in {subjects:,} clusters, tied"
    formula = f"Surv(entry, time, event) ~ {columns} + cluster(id)"
    return beside_r(work, frame, "efron", formula=formula, rounds=3)


def run():
    yield beside_r(*usual(2000, 10, tied=False), "breslow", (12, 25), rounds=15)
    yield beside_r(*usual(2000, 10, tied=True), "efron", (12, 25), rounds=15)
    yield beside_r(*usual(228, 3, tied=True), "efron")
    yield beside_r(*usual(7874, 3, tied=True), "efron", rounds=5)
    yield beside_r(*usual(100_000, 10, tied=True), "efron", replicates=128, rounds=3)
    yield in_episodes(2000, 10)
    few, many = (peak_memory(MEMORY.format(replicates=count)) for count in (50_000, 150_000))
    yield Limit("Bootstrap, peak memory at 50,000 replicates", few, "GB")
    # Two identical runs differ by a few percent, in what the compiler leaves behind.
    growth = (many - 100_000 * 10 * 8 / 1e9) / few
    yield Limit("The same at 150,000, less the further estimates", growth, "times", 1.05)
