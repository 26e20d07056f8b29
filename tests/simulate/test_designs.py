import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

from jaxsurv import DataError, simulate

KEY, INF = jax.random.key(0), np.inf
TIME = np.array([4.0, 1.0, INF, 3.0, 2.0])
EXPONENTIAL = stats.expon.ppf((np.arange(20_000) + 0.5) / 20_000)


def assert_columns(result, *expected):
    np.testing.assert_array_equal(np.array(result, float), expected)


def test_fixed_designs_on_a_worked_case():
    assert_columns(simulate.censor_type_one(TIME, 3), [3, 1, 3, 3, 2], [0, 1, 0, 1, 1])
    assert_columns(simulate.censor_type_one(TIME, INF), TIME, [1, 1, 0, 1, 1])
    assert_columns(simulate.censor_type_two(TIME, 2), [2, 1, 2, 2, 2], [0, 1, 0, 0, 1])
    staggered = simulate.censor_generalised_type_one(TIME, [0, 1, 2, 3, 4], 5)
    assert_columns(staggered, [4, 1, 3, 2, 1], [1, 1, 0, 0, 0])
    assert_columns(simulate.censor_left(TIME, 2), [4, 0, INF, 3, 2], [4, 2, INF, 3, 2])
    assert_columns(simulate.censor_double(TIME, 2, 3), [3, 0, 3, 3, 2], [INF, 2, INF, 3, 2])
    visited = simulate.censor_interval(TIME, [3, np.nan, 1.5])
    assert_columns(visited, [3, 0, 3, 1.5, 1.5], [INF, 1.5, INF, 3, 3])
    current_status = simulate.censor_interval(TIME, np.arange(1.0, 6)[:, None])
    assert_columns(current_status, [1, 0, 3, 0, 0], [INF, 2, INF, 4, 5])


def progressive(design, stages, removals):
    """4,000 samples of 20 standard exponential times."""
    time = np.random.default_rng(1).exponential(size=(4000, 20))
    run = jax.jit(jax.vmap(lambda key, time: design(key, time, stages, removals)))
    seen, event = map(np.asarray, run(jax.random.split(KEY, 4000), time))
    assert np.all(np.where(event, seen == time, seen < time))
    return time, seen, event


def test_progressive_type_one_withdraws_its_quota_at_random():
    time, seen, _ = progressive(simulate.censor_progressive_type_one, [0.2, 1.0, 1.5], [5, 4])
    for limit, quota in [(0.2, 5), (1.0, 4), (1.5, 20)]:
        leaving = seen == limit
        assert np.array_equal(leaving.sum(1), np.minimum((seen >= limit).sum(1), quota))
        assert stats.kstest(time[leaving] - limit, "expon").pvalue > 0.01
    assert stats.chisquare((seen == 0.2).sum(0)).pvalue > 0.01


def test_progressive_type_two_has_exponential_spacings():
    _, seen, event = progressive(simulate.censor_progressive_type_two, [2, 3, 6], [5, 4])
    assert np.all(event.sum(1) == 6)
    failures = np.sort(seen[event].reshape(-1, 6))
    for mark, removed in [(2, 5), (3, 4), (6, 5)]:
        assert np.all((~event & (seen == failures[:, [mark - 1]])).sum(1) == removed)
    # Each gap, times the number on test, is standard exponential.
    gaps = np.diff(failures, prepend=0) * [20, 19, 13, 8, 7, 6]
    assert stats.kstest(gaps.ravel(), "expon").pvalue > 0.01


@pytest.mark.parametrize("share", [0.05, 0.3, 0.8])
@pytest.mark.parametrize(
    ("distribution", "closed_form"),
    [
        ("uniform", lambda c: -np.expm1(-c) / c),
        ("exponential", lambda c: 1 / (1 + c)),
        ("fixed", lambda c: np.exp(-c)),
    ],
)
def test_calibration_meets_the_closed_form(distribution, closed_form, share):
    scale = simulate.censoring_scale(EXPONENTIAL, share, distribution=distribution)
    assert scale == pytest.approx(optimize.brentq(lambda c: closed_form(c) - share, 0.01, 99), 1e-3)
    _, event = simulate.censor_random(KEY, EXPONENTIAL, scale, distribution=distribution)
    assert 1 - np.mean(np.asarray(event)) == pytest.approx(share, abs=0.01)


def test_a_share_of_zero_censors_nothing():
    scale = simulate.censoring_scale(EXPONENTIAL, 0.0)
    assert np.all(simulate.censor_random(KEY, EXPONENTIAL, scale).event)


def population(key):
    time, entry = jax.random.exponential(key, (2, 20_000))
    return {"time": time, "entry": entry, "copy": jnp.stack([time, entry], axis=1)}


def test_left_truncation_selects_whole_rows():
    rows = jax.tree.map(np.asarray, simulate.truncate(KEY, population))
    assert stats.kstest(2 * rows["entry"], "expon").pvalue > 0.01
    assert stats.kstest(rows["time"] - rows["entry"], "expon").pvalue > 0.01
    np.testing.assert_array_equal(rows["copy"].T, [rows["time"], rows["entry"]])


def test_truncation_on_both_sides():
    window = {"entry": np.full(20_000, 0.5), "right_truncation": np.full(20_000, 2.0)}
    time = simulate.truncate(KEY, lambda key: population(key) | window)["time"]
    assert stats.kstest(np.asarray(time), stats.truncexpon(1.5, loc=0.5).cdf).pvalue > 0.01


def test_rows_never_seen_are_an_error_or_nan():
    with pytest.raises(ValueError, match="still outside their windows after 2 draws"):
        simulate.truncate(KEY, population, max_iterations=2)
    rows = jax.jit(lambda key: simulate.truncate(key, population, max_iterations=2))(KEY)
    assert np.isnan(rows["time"]).mean() == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: simulate.censor_type_one(TIME[:, None], 1), DataError, r"shape \(n,\)"),
        (lambda: simulate.censor_type_one(TIME, [1, 2]), DataError, "`limit` must be a scalar"),
        (lambda: simulate.censor_type_one(TIME, -1), ValueError, "positive"),
        (lambda: simulate.censor_type_two(TIME, 6), ValueError, "from 1 to 5"),
        (lambda: simulate.censor_generalised_type_one(TIME, 5, 4), ValueError, "before `end`"),
        (lambda: simulate.censor_progressive_type_one(KEY, TIME, [2, 1], [1]), ValueError, "asc"),
        (lambda: simulate.censor_progressive_type_one(KEY, TIME, [1], [1]), ValueError, "shorter"),
        (
            lambda: simulate.censor_progressive_type_two(KEY, TIME, [1, 3], [3]),
            ValueError,
            "5 rows",
        ),
        (lambda: simulate.censor_random(KEY, TIME, 1, distribution="x"), ValueError, "'uniform'"),
        (lambda: simulate.censor_double(TIME, 3, 2), ValueError, "left limit"),
        (lambda: simulate.censor_interval(TIME, np.ones((2, 2))), DataError, "`visits`"),
        (lambda: simulate.censoring_scale(TIME, 30), ValueError, "less than 1"),
        (lambda: simulate.censoring_scale(TIME, 0.1), ValueError, "20.0% of the times are inf"),
        (lambda: simulate.censoring_scale(-TIME, 0.5), DataError, "negative"),
        (lambda: simulate.truncate(KEY, lambda key: {"time": TIME}), DataError, "'entry'"),
    ],
)
def test_bad_designs_are_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()
