"""Times that differ only by rounding, and pandas inputs whose labels disagree."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv import metrics

RNG = np.random.default_rng(0)
TIME, EVENT, RISK = RNG.integers(1, 9, 50) / 10, RNG.random(50) < 0.7, RNG.random(50)
BLUR = 1 + 4e-16 * RNG.integers(-1, 2, 50)
METRICS = {
    "harrell": lambda risk, time: metrics.concordance(risk, time, EVENT, entry=(TIME > 0.4) * 0.3),
    "uno": lambda risk, time: metrics.uno_concordance(risk, time, EVENT, horizon=0.5),
    "auc": lambda risk, time: metrics.time_dependent_auc(risk, time, EVENT, [0.3, 0.5]),
    "brier": lambda risk, time: metrics.brier_score(risk, time, EVENT, 0.3, training=(TIME, EVENT)),
}


def test_concordance_ties_times_as_the_models_do():
    arguments = [3, 2, 1], [0.1 + 0.2, 0.3, 1], [1, 1, 1]
    assert metrics.concordance(*arguments) == 1
    assert_allclose(metrics.concordance(*arguments, time_tolerance=0), 2 / 3)
    assert jax.jit(metrics.concordance)(*map(np.array, arguments)) == 1
    with pytest.warns(js.DataWarning, match="never at risk"):
        assert metrics.concordance([0, 2, 1], *arguments[1:], entry=[0.3, 0, 0]) == 1


@pytest.mark.parametrize("name", METRICS)
def test_rounding_changes_no_metric(name):
    assert_allclose(METRICS[name](RISK, TIME * BLUR), METRICS[name](RISK, TIME), rtol=1e-12)


@pytest.mark.parametrize("name", [*METRICS, "loss"])
def test_indexes_in_another_order_are_paired_by_position_with_a_warning(name):
    function = METRICS.get(name, lambda risk, time: js.losses.cox(risk, time, EVENT))
    risk, expected = pd.Series(RISK), function(RISK, TIME)
    with pytest.warns(js.DataWarning, match="index of `time`"):
        assert_allclose(function(risk, pd.Series(TIME, risk.index[::-1])), expected)
    assert_allclose(function(risk, pd.Series(TIME, risk.index + 7)), expected)


def test_columns_in_another_order_than_the_horizons():
    survival = pd.DataFrame({0.5: RISK / 2, 0.3: RISK})
    for metric in (metrics.brier_score, metrics.integrated_brier_score, metrics.time_dependent_auc):
        with pytest.warns(js.DataWarning, match="horizons in another order"):
            metric(survival, TIME, EVENT, [0.3, 0.5])
