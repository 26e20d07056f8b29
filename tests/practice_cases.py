"""Data and a brute-force likelihood that the tests of `tt()`, `frailty()` and Firth's fit share."""

import numpy as np
import pandas as pd

import jaxsurv as js


def veteran():
    data = js.datasets.veteran()
    return data.assign(w=0.5 + data["age"] % 3, id=np.arange(1, len(data) + 1) // 3)


def simulated(n=48, seed=0):
    rng = np.random.default_rng(seed)
    group, x = np.arange(n) // 4, rng.normal(size=n)
    time = np.ceil(4 * rng.exponential(np.exp(-x / 2) / rng.gamma(1, size=n)[group])).clip(max=9)
    columns = {"time": time, "event": rng.random(n) < 0.8, "x": x, "z": rng.normal(size=n)}
    columns |= {"id": group, "s": rng.integers(2, size=n), "o": rng.random(n) / 2}
    columns |= {"w": rng.integers(1, 4, n), "copies": rng.integers(1, 3, n)}
    return pd.DataFrame(columns | {"start": np.floor(time * rng.random(n) / 2)})


def efron(coef, x, time, event):
    """The log partial likelihood and its information, term by term."""
    risk, value, information = np.exp(x @ coef), x[event].sum(axis=0) @ coef, 0
    for t in np.unique(time[event]):
        tied = event & (time == t)
        for k in range(tied.sum()):
            weights = risk * ((time >= t) - tied * k / tied.sum())
            centred = x - weights @ x / weights.sum()
            value -= np.log(weights.sum())
            information += centred.T * weights @ centred / weights.sum()
    return value, information
