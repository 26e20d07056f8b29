"""Cox fits beside R, the Rust `survival` package and lifelines; their memory and growth."""

import numpy as np

import jaxsurv as js
from benchmarks.harness.data import FORMULA, check_equal, in_order, make_data, make_frame
from benchmarks.harness.memory import peak_memory
from benchmarks.harness.report import Limit, Speed
from benchmarks.harness.timing import Python, R, race
from jaxsurv.compat import enable_x64

MEMORY = """
import jax, jaxsurv as js
from benchmarks.harness.data import make_data
jax.config.update("jax_enable_x64", True)
js.core.fit_cox(*make_data(1_000_000, 20, tied={tied})).coef.block_until_ready()
"""


def rust_fit(rows):
    from survival import _survival as rust

    time, event, x = (rows.pop(name) for name in ("time", "event", "x"))
    status = event.astype(np.int32)
    return lambda: rust.coxph_fit_raw(time, status, x, resid=False, **rows).coefficients


def lifelines_fit(frame):
    import lifelines

    return lambda: lifelines.CoxPHFitter().fit(frame, "time", "event").params_


def fit_cox(work, x, time, event, *targets, rounds=11, **options):
    """`core.fit_cox` beside the faster of the two compiled peers."""
    rows = in_order(x=x, time=time, event=event, **options)
    fitter, response = ("agreg.fit", "entry, ") if "entry" in options else ("coxph.fit", "")
    strata = "as.integer(strata)" if "strata" in options else "NULL"
    call = (
        f"{fitter}(x, y, {strata}, NULL, NULL, coxph.control(), NULL, 'efron', NULL, resid = FALSE)"
    )
    with enable_x64(True):
        ours, *peers = race(
            lambda: js.core.fit_cox(x, time, event, **options),
            R(f"{call}$coefficients", setup=f"y <- cbind({response}time, event)", **rows),
            Python(rust_fit, rows),
            rounds=rounds,
            warm_up=3 * (len(time) == 100_000),
        )
    for peer in peers:
        check_equal(ours.result.coef, peer.result)
    named = zip((f"R `{fitter}`", "PyPI `survival`"), peers, strict=True)
    fastest = min(named, key=lambda peer: peer[1].seconds)
    return Speed(f"`fit_cox`, {work}", ours, *fastest, *targets)


def from_frame():
    frame = make_frame(*make_data(100_000, 20, tied=True))
    peer = Python(lifelines_fit, frame.sort_values(["time", "event"]))
    ours, theirs = race(lambda: js.coxph(FORMULA, frame), peer, rounds=5)
    check_equal(ours.result.coef, theirs.result, 1e-5)
    return Speed("`coxph`, 100,000 x 20, tied", ours, "lifelines", theirs, 5, 15)


def run():
    x, time, event = make_data(100_000, 20, tied=True)
    yield (small := fit_cox("100,000 x 20, tied", x, time, event, 7, 15))
    yield fit_cox("100,000 x 20, untied", *make_data(100_000, 20, tied=False), 3, 8)
    pairs = np.arange(len(time), dtype=np.int32) // 2
    yield fit_cox("100,000 x 20, 50,000 strata", x, time, event, 3, 8, strata=pairs)
    entry = np.floor(time * np.random.default_rng(1).random(len(time)))
    yield fit_cox("100,000 x 20, tied, start-stop", x, time, event, entry=entry, rounds=5)
    yield fit_cox("20,000 x 200, tied", *make_data(20_000, 200, tied=True), 8, 20, rounds=3)
    large = fit_cox("1,000,000 x 20, tied", *make_data(10**6, 20, tied=True), 4, 10, rounds=3)
    yield large
    yield from_frame()

    growth = large.ours.seconds / small.ours.seconds
    yield Limit("`fit_cox`, tied, time at ten times the rows", growth, "times")
    for tied in (True, False):
        work = f"`fit_cox`, 1,000,000 x 20, {'tied' if tied else 'untied'}, peak memory"
        yield Limit(work, peak_memory(MEMORY.format(tied=tied)), "GB", 2)
