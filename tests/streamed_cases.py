"""Rows that are hard to fit in parts, for the tests of streamed and distributed fits."""

import numpy as np
from numpy.testing import assert_allclose

from tests.practice_cases import simulated

FORMULA = "Surv(start, time, event) ~ x + big + arm + strata(s) + offset(o)"
OPTIONS = {"weights": "w", "frequency": "copies"}


def untidy():
    """Only the last rows have the level "rare" and the stratum 2. Some rows lack a value."""
    data = simulated(240)
    data = data.assign(big=1e9 + data["z"], w=data["w"] / 2, arm=np.where(data["id"] % 2, "b", "a"))
    data.loc[220:, "arm"], data.loc[200::2, "s"] = "rare", 2
    data.loc[7::31, "x"], data.loc[50:99, "arm"], data.loc[5, "w"] = np.nan, None, 0
    return data


def numbers(fit):
    curves = fit.survival_curves(untidy()[215:225], [0.5, 3, 8])
    parts = [fit.coef, fit.se, fit.tests.fillna(0), curves, fit.predict_risk(untidy()[:9])]
    parts += [fit.baseline_hazard(baseline=method) for method in ("breslow", "efron")]
    parts += [[fit.log_likelihood, fit.n, fit.n_events, fit.n_dropped, fit.robust]]
    return np.concatenate([np.asarray(part, float).ravel() for part in parts])


def assert_same(found, expected, tolerance=1e-8):
    assert list(found.coef.index) == list(expected.coef.index)
    assert_allclose(found.coef, expected.coef, tolerance, tolerance)
    assert_allclose(found.vcov, expected.vcov, tolerance, tolerance)
    # The mean of a column near 1e9, and so the reference row, is known only to 1e-7.
    assert_allclose(numbers(found), numbers(expected), 10 * tolerance, 10 * tolerance)
