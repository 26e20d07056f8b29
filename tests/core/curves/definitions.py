"""Curves and log-rank tests straight from their definitions, one event time after another."""

import numpy as np


def hard_rows(seed, n=80, groups=3):
    """Heavy ties, entries at event times, fractional and zero weights."""
    rng = np.random.default_rng(seed)
    time = rng.integers(1, 15, n).astype(float)
    return {
        "time": time,
        "event": rng.random(n) < 0.7,
        "entry": np.floor(rng.random(n) * time) * (rng.random(n) < 0.5),
        "group": rng.integers(0, groups, n),
        "weights": rng.uniform(0.1, 3, n) * (rng.random(n) < 0.9),
    }


def curve(time, event, entry, weights, product=True):
    """The event times, with the survival and the variance of its logarithm at each."""
    times = np.unique(time[event & (weights.real > 0)])
    at_risk = np.array([weights[(entry < t) & (t <= time)].sum() for t in times])
    events = np.array([weights[event & (time == t)].sum() for t in times])
    if not product:
        return times, np.exp(-np.cumsum(events / at_risk)), np.cumsum(events / at_risk**2)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.cumsum(events / (at_risk * (at_risk - events)))
    return times, np.cumprod(1 - events / at_risk), variance


def logrank(time, event, entry, group, strata, groups, weighting):
    """Observed less expected events, and their covariance."""
    score, covariance = np.zeros(groups), np.zeros((groups, groups))
    for rows in strata == np.unique(strata)[:, None]:
        before = peto = 1.0
        for t in np.unique(time[rows & event]):
            ys = np.bincount(group[rows & (entry < t) & (t <= time)], minlength=groups)
            ds = np.bincount(group[rows & event & (time == t)], minlength=groups)
            y, d = ys.sum(), ds.sum()
            peto *= 1 - d / (y + 1)
            named = {"logrank": 1, "gehan": y, "tarone-ware": y**0.5, "peto": peto}
            named["modified-peto"] = peto * y / (y + 1)
            w = named.get(weighting) or before ** weighting[0] * (1 - before) ** weighting[1]
            before *= 1 - d / y
            score += w * (ds - ys * d / y)
            if y > 1:
                shares = np.diag(ys / y) - np.outer(ys, ys) / y**2
                covariance += w**2 * shares * d * (y - d) / (y - 1)
    return score, covariance
