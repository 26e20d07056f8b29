"""The data and the fits of tests/reference/cox_analysis.R."""

import functools

import numpy as np
import pandas as pd

import jaxsurv as js
from tests.support import reference

R = reference("cox_analysis")
ROWS, NEW, TIMES = pd.DataFrame(R["rows"]), pd.DataFrame(R["new"]), R["times"]
PLAIN = "Surv(time, event) ~ x + z + g"
COUNTING = "Surv(start, time, event) ~ x + z + g + strata(s) + offset(o)"
CASES = list(R["fits"])


@functools.cache
def fitted(case):
    layout, ties = case.split()
    if layout == "plain":
        return js.coxph(PLAIN, ROWS, ties=ties)
    return js.coxph(f"{COUNTING} + cluster(id)", ROWS, weights="w", ties=ties)


def assert_close(ours, expected, tolerance=1e-7):
    ours, expected = np.asarray(ours, float), np.asarray(expected, float)
    assert ours.shape == expected.shape
    np.testing.assert_allclose(ours, expected, rtol=tolerance, atol=tolerance)
