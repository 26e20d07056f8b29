import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxsurv import DataError
from jaxsurv.frames import model_frame


def times(values, **options):
    return model_frame("Surv(time, 1) ~ 1", {"time": values}, **options).time


def start_stop(start, stop, **options):
    return model_frame("Surv(start, stop, 1) ~ 1", {"start": start, "stop": stop}, **options)


def intervals(lower, upper, **options):
    data = {"l": lower, "u": upper}
    return model_frame("Interval(l, u) ~ 1", data, responses=["interval"], **options)


def test_times_that_differ_by_rounding_are_tied():
    assert_array_equal(times([0.1 + 0.2, 0.3, 0.4]), [0.3, 0.3, 0.4])
    assert_array_equal(times([0.1 + 0.2, 0.3], time_tolerance=0), [0.1 + 0.2, 0.3])
    assert_array_equal(times([1.0, 1.001, 1.1], time_tolerance=0.01), [1, 1, 1.1])
    frame = start_stop([0, 0.3], [0.1 + 0.2, 1])
    assert frame.entry[1] == frame.time[0]


@pytest.mark.parametrize(
    "values",
    [[1.7e9, 1.7e9 + 1], [1.7e9 + 0.5, 1.7e9 + 1.5], [1.7e15, 1.7e15 + 1, 0.5], [0, 1e-300, 1e-10]],
)
def test_distinct_times_stay_distinct(values):
    assert_array_equal(times(values), values)


def test_a_short_interval_survives():
    frame = start_stop([0, 1e-3, 5], [1e-10, 1e-3 + 1e-10, 1e6])
    assert (frame.time > frame.entry).all()


@pytest.mark.parametrize("seed", range(5))
def test_ties_follow_their_definition(seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(0, 60, 400) / 8 * (1 + 0.7e-12 * rng.integers(-3, 4, 400))
    ordered = np.unique(values)
    target = {ordered[0]: ordered[0]}
    for below, above in itertools.pairwise(ordered):
        target[above] = target[below] if above - below <= 1e-12 * above else above
    assert_array_equal(times(values), [target[value] for value in values])


def test_a_start_must_come_before_its_stop():
    with pytest.raises(DataError, match="'start' is not before the stop 'stop' in rows 1, 2"):
        start_stop([0, 2, 3], [1, 2, 1])
    with pytest.raises(DataError, match="No rows are left: each one's start equals its stop"):
        start_stop([0.3], [0.1 + 0.2])
    assert start_stop([0.3], [0.1 + 0.2], time_tolerance=0).n == 1
    with pytest.raises(DataError, match="'start' is negative in row 0"):
        start_stop([-1], [1])


def test_time_zero():
    assert_array_equal(times([0, 1]), [0, 1])
    with pytest.raises(DataError, match=r"event is at time 0 \('time'\) in row 1.*Interval"):
        times([1, 0], log_time=True)
    with pytest.raises(DataError, match="event is at time 0"):
        intervals([0], [0], log_time=True)
    assert model_frame("Surv(t, e) ~ 1", {"t": [0, 1], "e": [0, 1]}, log_time=True).n == 2


def test_intervals_are_normalised():
    nan, inf = np.nan, np.inf
    frame = intervals([2, nan, 0, -inf, 3, 3, 1, nan], [2, 4, 4, 4, nan, inf, 5, nan])
    assert_array_equal(frame.lower, [2, 0, 0, 0, 3, 3, 1])
    assert_array_equal(frame.upper, [2, 4, 4, 4, inf, inf, 5])
    assert_array_equal(frame.time, [2, 4, 4, 4, 3, 3, 1])
    assert_array_equal(frame.event, [True] + [False] * 6)
    assert frame.n_dropped == 1


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        (3, 2, "above the upper end 'u' in row 0"),
        (-1, 2, "'l' is negative"),
        (np.nan, -2, "'u' is negative"),
        (np.inf, np.inf, "'l' is infinite"),
        (1, np.inf, "no events"),
    ],
)
def test_impossible_intervals(lower, upper, message):
    with pytest.raises(DataError, match=message):
        intervals([lower], [upper])


def test_keywords_give_the_order():
    frame = model_frame("Surv(event=e, stop=b, start=a) ~ 1", {"a": [1], "b": [2], "e": [1]})
    assert (frame.entry[0], frame.time[0]) == (1, 2)
