"""The data that the benchmarks share."""

import numpy as np

FORMULA = "Surv(time, event) ~ ."


def make_data(n, p, *, tied, seed=0):
    """Normal covariates, coefficients N(0, 1/p), exponential times and censoring (mean 2.5)."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, p))
    failure = rng.exponential(np.exp(-x @ rng.normal(0, p**-0.5, p)))
    censoring = rng.exponential(2.5, n)
    observed = np.minimum(failure, censoring)
    return x, np.ceil(365 * observed) if tied else observed, failure <= censoring


def make_frame(x, time, event):
    import pandas as pd

    return pd.DataFrame(x).add_prefix("x").assign(time=time, event=event)


def in_order(**arrays):
    """The rows as a peer likes them: by any `strata`, and then by `time`."""
    order = np.lexsort([arrays[key] for key in ("time", "strata") if key in arrays])
    return {name: np.asarray(array)[order] for name, array in arrays.items()}


def check_equal(ours, theirs, tolerance=1e-6):
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)
