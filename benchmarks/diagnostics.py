"""Growth with the rows of Cox diagnostics and of exact ties, and discrete ties beside R."""

import numpy as np
import pandas as pd

import jaxsurv as js
from benchmarks.harness.data import FORMULA, check_equal, in_order, make_data
from benchmarks.harness.report import Limit, Speed
from benchmarks.harness.timing import R, measure, race

# Ten times the rows take a hundred times as long if the work is quadratic. Linear work can take
# more than ten, once the larger arrays no longer fit in the processor's caches.
MOST_GROWTH = 15
SIZES = (100_000, 1_000_000)


def frame(n, *, tied):
    x, time, event = make_data(n, 5, tied=tied)
    return pd.DataFrame(x, columns=list("abcde")).assign(time=time, event=event)


def diagnostics(n):
    """Seconds for each diagnostic, on weighted start-stop rows in strata and clusters."""
    rng = np.random.default_rng(1)
    rows = frame(n, tied=True).assign(
        start=lambda rows: np.floor(rows.time * rng.random(n)),
        centre=rng.integers(0, 10, n),
        subject=np.arange(n) // 2,
        weight=rng.uniform(0.5, 2, n),
    )
    formula = "Surv(start, time, event) ~ a + b + c + d + e + strata(centre) + cluster(subject)"
    timing = measure(lambda: js.coxph(formula, rows, weights="weight"))
    fit = timing.result
    work = {
        "Martingale residuals": fit.residuals,
        "dfbeta residuals": lambda: fit.residuals("dfbeta"),
        "Scaled Schoenfeld residuals": lambda: fit.residuals("scaled-schoenfeld"),
        "Proportional-hazards test": fit.test_proportional_hazards,
    }
    seconds = {name: measure(function).seconds for name, function in work.items()}
    return {"`coxph` with cluster errors": timing.seconds} | seconds


def matched_sets(n):
    """Seconds for a conditional logistic fit to sets of 5 rows."""
    rows = frame(n, tied=True).assign(
        event=lambda rows: rows.time < 90, time=1, set=np.arange(n) // 5
    )
    formula = "Surv(time, event) ~ a + b + strata(set)"
    return measure(lambda: js.coxph(formula, rows, ties="discrete")).seconds


def discrete_ties():
    rows = frame(4000, tied=True).assign(time=lambda rows: np.ceil(rows.time / 7))
    # Without its residuals, which take a millisecond, this fitter stops with an error.
    fit = 'survival:::coxexact.fit(x, y, NULL, NULL, NULL, coxph.control(), NULL, "exact", NULL)'
    arrays = in_order(x=rows[list("abcde")], time=rows.time, event=rows.event)
    peer = R(f"{fit}$coefficients", setup="y <- cbind(time, event)", **arrays)
    ours, theirs = race(lambda: js.coxph(FORMULA, rows, ties="discrete").coef.values, peer)
    check_equal(ours.result, theirs.result)
    return Speed(
        "`coxph`, discrete ties, 4,000 x 5, in weeks", ours, "R `coxexact.fit`", theirs, 3, 10
    )


def run():
    small, large = map(diagnostics, SIZES)
    for name, seconds in large.items():
        yield Limit(f"{name}, 1,000,000 x 5, start-stop", seconds, "s")
        yield Limit(
            f"{name}, growth from 100,000 rows", seconds / small[name], "times", MOST_GROWTH
        )
    growth = matched_sets(50_000) / matched_sets(5_000)
    yield Limit("Discrete ties in matched sets, 5,000 to 50,000 rows", growth, "times", MOST_GROWTH)
    yield discrete_ties()
