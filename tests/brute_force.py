"""The Cox likelihood straight from its definition, and data that exercise every option."""

import numpy as np
from scipy.special import logsumexp


def cox_log_likelihood(
    log_hazard, time, event, *, entry=None, strata=None, weights=None, frequency=None, ties="efron"
):
    """One loop over the event times, on rows repeated by their frequencies."""
    n = len(time)
    entry = np.full(n, -np.inf) if entry is None else entry
    strata = np.zeros(n) if strata is None else strata
    weights = np.ones(n) if weights is None else weights
    copies = np.ones(n, int) if frequency is None else np.asarray(frequency, int)
    rows = np.repeat(np.arange(n), copies * (weights > 0))
    eta, time, event, entry, strata, weights = (
        np.asarray(column, float)[rows]
        for column in (log_hazard, time, event, entry, strata, weights)
    )
    total = 0.0
    for stratum, t in set(zip(strata[event == 1], time[event == 1], strict=True)):
        at_risk = (strata == stratum) & (entry < t) & (t <= time)
        tied = at_risk & (time == t) & (event == 1)
        d = tied.sum()
        total += weights[tied] @ eta[tied]
        for k in range(d):
            share = weights * (1 - tied * k / d) if ties == "efron" else weights
            total -= weights[tied].mean() * logsumexp(eta[at_risk], b=share[at_risk])
    return total


def generate(seed, n=120, p=3, days=12):
    """Covariates, tied times, events, and a dict with every option of the likelihood."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    time = np.ceil(days * rng.exponential(np.exp(-x @ rng.normal(0, 0.4, p))))
    options = {
        "entry": np.floor(time * rng.random(n)) * (rng.random(n) < 0.7),
        "strata": rng.integers(0, 3, n),
        "weights": rng.uniform(0.5, 2, n) * (rng.random(n) < 0.95),
        "frequency": rng.integers(0, 4, n).astype(float),
    }
    return x, time, rng.random(n) < 0.75, options
