"""The Cox loss and its gradient beside torchsurv's, and their memory at a million rows."""

import warnings

import jax
import numpy as np

from benchmarks.harness.data import check_equal, make_data
from benchmarks.harness.memory import peak_memory
from benchmarks.harness.report import Limit, Speed
from benchmarks.harness.timing import Python, race
from jaxsurv import losses
from jaxsurv.compat import enable_x64

TARGETS = {256: (5, 10), 4096: (4, 10), 16384: (3, 10)}
RATE = 1e-4

MEMORY = """
import jax, numpy as np
from benchmarks.harness.data import make_data
from jaxsurv import losses
x, time, event = make_data(1_000_000, 1, tied=False)
rng = np.random.default_rng(1)
options = dict({options})
value, gradient = jax.jit(jax.value_and_grad(losses.cox))(x[:, 0], time, event, **options)
assert np.isfinite(value) and np.isfinite(gradient).all()
"""
OPTIONS = (
    "entry=time * rng.uniform(0, 0.9, len(x)), strata=rng.integers(0, 100, len(x)),"
    " weights=rng.random(len(x)), mask=rng.random(len(x)) < 0.99"
)


def torchsurv_loop(batch, steps):
    import torch
    from torchsurv.loss.cox import neg_partial_log_likelihood

    warnings.simplefilter("ignore")
    order = np.argsort(batch[1])
    first, time, event = (torch.tensor(rows[order]) for rows in batch)
    back = np.argsort(order)

    def loop():
        log_hazard = first.clone().requires_grad_()
        for _ in range(steps):
            loss = neg_partial_log_likelihood(log_hazard, event, time, reduction="sum")
            (gradient,) = torch.autograd.grad(loss, log_hazard)
            log_hazard.data.sub_(gradient, alpha=RATE)
        return loss.item(), gradient.numpy()[back]

    return loop


@jax.jit
def step(log_hazard, time, event):
    # A sum, because torchsurv's mean is over distinct event times. Ours sorts on every call too.
    loss, gradient = jax.value_and_grad(losses.cox)(log_hazard, time, event, reduction="sum")
    return loss, gradient, log_hazard - RATE * gradient


def compare(n, tied):
    """As in training, each step takes the last one's result, and only the final loss is read."""
    x, time, event = make_data(n, 1, tied=tied)
    batch, steps = (
        (x[:, 0].astype(np.float32), time.astype(np.float32), event),
        400 if n < 1000 else 100,
    )
    first, *outcomes = jax.device_put(batch)

    def loop():
        log_hazard = first
        for _ in range(steps):
            loss, gradient, log_hazard = step(log_hazard, *outcomes)
        return loss, gradient

    ours, theirs = (
        timing._replace(rounds=[seconds / steps for seconds in timing.rounds])
        for timing in race(loop, Python(torchsurv_loop, batch, steps), rounds=11)
    )
    for mine, other in zip(ours.result, theirs.result, strict=True):
        check_equal(mine, other, 1e-3 if np.ndim(mine) else 1e-5)
    work = f"Cox loss and gradient, float32, {n:,} rows, {'tied' if tied else 'untied'}"
    return Speed(work, ours, "torchsurv", theirs, *TARGETS[n])


def run():
    with enable_x64(False):
        rows = [compare(n, tied) for tied in (False, True) for n in TARGETS]
    yield from rows
    for name, options in [("", ""), (", with entry, strata, weights and a mask", OPTIONS)]:
        peak = peak_memory(MEMORY.format(options=options))
        yield Limit(f"Peak memory, Cox loss and gradient, 1,000,000 rows{name}", peak, "GB", 1)
