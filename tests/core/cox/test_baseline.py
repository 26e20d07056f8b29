"""Baselines and residuals as pure functions. Their agreement with R is tested on `coxph`."""

import jax
import numpy as np

from jaxsurv import core
from jaxsurv.compat import enable_x64
from jaxsurv.core.cox.baseline import estimate_baseline, latest_slot, log_cumulative_baseline
from jaxsurv.core.cox.discrete_hazard import solve_discrete_hazard
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.cox.residuals import diagnose
from tests import brute_force
from tests.support import assert_lowers_for_gpu


def test_float32_holds_log_hazards_spread_over_400():
    x, time, event, _ = brute_force.generate(0)
    eta, sets = 80 * x[:, 0], core.risk_sets(time, event)
    steps = [
        np.log(np.sum(event & (time == t))) - np.logaddexp.reduce(eta[time >= t])
        for t in np.unique(time[event])
    ]
    with enable_x64(False):
        ours = np.asarray(log_cumulative_baseline(eta, sets))
    np.testing.assert_allclose(ours[: len(steps)], np.logaddexp.accumulate(steps), 1e-6)


def test_latest_slot_stays_in_its_stratum():
    sets = core.risk_sets([1.0, 3, 2, 5, 4], [1, 1, 1, 1, 0], strata=[0, 0, 7, 7, 9])
    slots = jax.jit(latest_slot)(sets, np.array([[0.0, 1, 2, 9]]), np.array([[0], [7], [9]]))
    none = sets.slots
    assert slots.tolist() == [[none, 0, 0, 1], [none, none, 2, 3], [none] * 4]


def test_lowers_for_gpu():
    def everything(eta, data):
        return (
            estimate_baseline(eta, data, "kalbfleisch-prentice"),
            diagnose(eta, data, data.sets.time[None], "efron"),
            solve_discrete_hazard(data),
        )

    x, time, event, _ = brute_force.generate(0, n=400, days=10**6)
    data = CoxData(x, core.risk_sets(time, event))
    assert_lowers_for_gpu(everything, x[:, 0], data, longest_loop=200)  # an iteration limit
