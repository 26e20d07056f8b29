"""Cox fits beside R, the Rust `survival` package and lifelines; their memory and growth."""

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
from jaxsurv.compat import enable_x64

MEMORY = """
import jax, jaxsurv as js
from benchmarks.harness import make_data
jax.config.update("jax_enable_x64", True)
js.core.fit_cox(*make_data(1_000_000, 20, tied={tied})).coef.block_until_ready()
"""


def fit_cox(work, x, time, event, must=None, goal=None, **options):
    """`core.fit_cox` beside the faster of the two compiled peers."""
    from survival import _survival as rust

    repeats = 5 if x.size > 3e6 else 10
    with enable_x64(True):
        ours = measure(lambda: js.core.fit_cox(x, time, event, **options), repeats)
    fitter, response = ("agreg.fit", "entry, ") if "entry" in options else ("coxph.fit", "")
    strata = "as.integer(strata)" if "strata" in options else "NULL"
    r = measure_r(
        f"{fitter}(x, y, {strata}, NULL, NULL, coxph.control(), NULL, 'efron', NULL,"
        " resid = FALSE)$coefficients",
        setup=f"y <- Surv({response}time, event)",
        repeats=repeats,
        x=x,
        time=time,
        event=event,
        **options,
    )
    status = event.astype(np.int32)
    pypi = measure(
        lambda: rust.coxph_fit_raw(time, status, x, resid=False, **options).coefficients,
        repeats - 1,
    )
    peers = {f"R {fitter}": r, "PyPI survival": pypi}
    for peer in peers.values():
        check_equal(ours.result.coef, peer.result)
    name = min(peers, key=lambda name: peers[name].seconds)
    return Speed(f"`fit_cox`, {work}", ours, name, peers[name].seconds, must, goal)


def from_frame():
    import lifelines

    frame = make_frame(*make_data(100_000, 20, tied=True))
    ours = measure(lambda: js.coxph("Surv(time, event) ~ .", frame))
    theirs = measure(lambda: lifelines.CoxPHFitter().fit(frame, "time", "event"), 1)
    check_equal(ours.result.coef, theirs.result.params_, 1e-5)
    return Speed("`coxph`, 100,000 x 20, tied", ours, "lifelines", theirs.seconds, 5, 15)


def run():
    small = fit_cox("100,000 x 20, tied", *make_data(100_000, 20, tied=True), 4, 10)
    large = fit_cox("1,000,000 x 20, tied", *make_data(1_000_000, 20, tied=True), 4, 10)
    yield from (small, large)
    yield fit_cox("100,000 x 20, untied", *make_data(100_000, 20, tied=False), 1.5, 5)
    yield fit_cox("20,000 x 200, tied", *make_data(20_000, 200, tied=True), 8, 20)

    x, time, event = make_data(100_000, 20, tied=True)
    entry = np.floor(time * np.random.default_rng(1).random(len(time)))
    yield fit_cox("100,000 x 20, tied, start-stop", x, time, event, entry=entry)
    pairs = np.arange(len(time), dtype=np.int32) // 2
    yield fit_cox("100,000 x 20, 50,000 strata", x, time, event, strata=pairs)
    yield from_frame()

    growth = large.ours.seconds / small.ours.seconds
    yield Limit("`fit_cox`, tied, time at ten times the rows", growth, "times")
    for tied in (True, False):
        work = f"`fit_cox`, 1,000,000 x 20, {'tied' if tied else 'untied'}, peak memory"
        yield Limit(work, peak_memory(MEMORY.format(tied=tied)), "GB", 2)
