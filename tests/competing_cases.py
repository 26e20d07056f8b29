"""The data of the tests of competing risks, and Fine and Gray's model by its definition."""

import numpy as np
import pandas as pd

import jaxsurv as js

TIMES = [12, 60, 121.5, 240]
NEW = {"age": [55, 80], "male": [0, 1], "old": [False, True]}


def mgus():
    """As tests/reference/competing.R has it."""
    m = js.datasets.mgus2()
    m = m.assign(cause=np.where(m["pstat"] == 1, 1, 2 * m["death"]), w=0.5 + m["id"] % 7 / 4)
    m = m.assign(site=m["id"] % 40, start=np.minimum(m["id"] % 30, m["ptime"] - 1))
    return m.assign(old=m["age"] > 70, male=1 * (m["sex"] == "M"))


def tied(seed, n=120):
    rng = np.random.default_rng(seed)
    columns = {"a": rng.normal(size=n), "b": rng.normal(size=n), "g": rng.integers(0, 2, n)}
    columns |= {"s": rng.integers(0, 2, n), "w": rng.uniform(0.5, 2, n), "id": np.arange(n) // 2}
    time = rng.integers(1, 15, n)
    columns |= {"time": time, "start": rng.integers(0, time) * (rng.random(n) < 0.4)}
    return pd.DataFrame(columns | {"cause": rng.integers(0, 3, n), "copies": rng.integers(1, 3, n)})


def risk_weights(t, time, cause, w, s, g):
    """Each row's weight in the risk set at t, with censoring estimated by stratum `s` and `g`."""
    weights, group = 1.0 * (time >= t), 2 * s + g
    for i in np.flatnonzero((cause == 2) & (time < t)):
        own = w * (group == group[i])
        times = np.unique(time[(own > 0) & (time >= time[i]) & (time < t)])
        weights[i] = (own @ (time >= t) > 0) * np.prod(
            [1 - own @ ((time == c) & (cause == 0)) / (own @ (time >= c)) for c in times]
        )
    return weights


def fine_gray_terms(d, log_hazard, emphasis=lambda t: 1):
    """The log likelihood, and each row's eta plus psi for the columns `a` and `b`."""
    x, (time, cause, w, s, g) = (
        d[["a", "b"]].to_numpy(),
        d[["time", "cause", "w", "s", "g"]].to_numpy().T,
    )
    total, rows = 0, np.zeros_like(x)
    weights = {t: risk_weights(t, time, cause, w, s, g) for t in set(time)}
    for i in np.flatnonzero(cause == 1):
        risk = weights[time[i]] * (s == s[i]) * np.exp(log_hazard)
        total += w[i] * (log_hazard[i] - np.log(w @ risk))
        centred = emphasis(time[i]) * (x - (w * risk) @ x / (w @ risk))
        expected = w[i] / (w @ risk) * risk[:, None] * centred
        rows -= expected
        rows[i] += centred[i]
        for j in np.flatnonzero((cause == 0) & (s == s[i]) & (time <= time[i])):
            own = (s == s[j]) & (g == g[j])
            at_risk = own & (time >= time[j])
            q = (w * own * (cause == 2) * (time < time[j])) @ expected / (w @ at_risk)
            rows += np.outer((np.arange(len(d)) == j) - at_risk * w[j] / (w @ at_risk), q)
    return total, rows
