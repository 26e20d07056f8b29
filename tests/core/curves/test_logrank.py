import jax
import numpy as np
import pytest
from scipy import stats

from jaxsurv import DataError
from jaxsurv.core.curves.logrank import WEIGHTINGS, compare_groups, logrank, trend_statistic
from jaxsurv.core.risk.sets import risk_sets
from tests.core.curves import definitions
from tests.core.curves.definitions import hard_rows
from tests.support import assert_lowers_for_gpu


@pytest.mark.parametrize(
    ("weighting", "groups"), [*((name, 3) for name in WEIGHTINGS), ((0.5, 2), 3), ("logrank", 19)]
)
def test_statistic_follows_its_definition(weighting, groups):
    for seed in range(10):
        rows = hard_rows(seed, groups=groups) | {"strata": np.arange(80) % 3}
        frequency = np.ceil(rows.pop("weights")).astype(int)
        ours = logrank(**rows, groups=groups, frequency=frequency, weighting=weighting)
        ours = jax.device_get(ours)
        repeated = {name: np.repeat(column, frequency) for name, column in rows.items()}
        score, covariance = definitions.logrank(**repeated, groups=groups, weighting=weighting)
        np.testing.assert_allclose(ours.observed - ours.expected, score, 1e-10, 1e-10)
        np.testing.assert_allclose(ours.covariance, covariance, 1e-10, 1e-10)
        np.testing.assert_allclose(
            ours.statistic, score @ np.linalg.pinv(covariance, 1e-10) @ score
        )
        assert ours.df == np.linalg.matrix_rank(covariance, rtol=1e-10)


def test_groups_that_never_meet_lose_degrees_of_freedom():
    rows = hard_rows(0, groups=19)
    del rows["weights"]
    assert logrank(**rows, groups=19, strata=rows["group"] % 3).df == 16


@pytest.mark.further
def test_the_tests_hold_their_level():
    rng, shape = np.random.default_rng(0), (3000, 150)
    group = np.arange(150) % 3
    failure, censoring = rng.exponential(1, shape), rng.exponential(2 + group[None], shape)
    time, event = np.ceil(20 * np.minimum(failure, censoring)), failure < censoring

    @jax.jit
    @jax.vmap
    def statistics(time, event):
        weightings = ("logrank", "gehan", (1, 1))
        results = [logrank(time, event, group, 3, weighting=name) for name in weightings]
        return [each.statistic for each in results], trend_statistic(results[0], np.arange(3.0))

    chi_squares, z = jax.device_get(statistics(time, event))
    rejected = [*(np.array(chi_squares) > stats.chi2.isf(0.05, 2)), abs(z) > stats.norm.isf(0.025)]
    np.testing.assert_allclose(np.mean(rejected, axis=1), 0.05, atol=0.013)


def test_many_groups_need_no_rows_by_groups_array():
    n, groups = 100_000, 1000
    sets = risk_sets(np.arange(n), np.ones(n, bool))
    compiled = compare_groups.lower(sets, np.arange(n) % groups, np.ones(n), groups, "logrank")
    assert compiled.compile().memory_analysis().temp_size_in_bytes < n * groups


def test_lowers_for_gpu():
    rows = hard_rows(0)
    assert_lowers_for_gpu(
        lambda time, event, group: logrank(time, event, group, 3, weighting="peto"),
        *(rows[name] for name in ("time", "event", "group")),
    )


def test_bad_input_is_refused():
    with pytest.raises(DataError, match="from 0 to 1, in rows 2"):
        logrank([1, 2, 3], [1, 1, 1], [0, 1, 2], 2)
    with pytest.raises(ValueError, match="at least 2"):
        logrank([1, 2, 3], [1, 1, 1], [0, 0, 0], 1)
    for weighting in ("wilcoxon", (1, -1), (1, 2, 3), 1):
        with pytest.raises(ValueError, match="weighting"):
            logrank([1, 2, 3], [1, 1, 1], [0, 1, 1], 2, weighting=weighting)
