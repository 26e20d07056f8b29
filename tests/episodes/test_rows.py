"""What the functions do with times and events, by literal cases and by brute force."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.episodes import check, merge, split

SUBJECTS = pd.DataFrame({"id": ["a", "b"], "time": [10, 6], "dead": [1, 0]})


def rows(frame, *names):
    return list(zip(*(frame[name].tolist() for name in names), strict=True))


def merged(table, kind="measurements", data=SUBJECTS, **options):
    return merge(data, "time", "dead", id="id", **{kind: table}, **options)


def test_cuts_at_the_ends_of_a_row_add_nothing():
    data = {"entry": [3], "time": [10], "event": [1]}
    result = split(data, "time", "event", cuts=[10, 3, 5, 5], start="entry", episode="k")
    assert rows(result, "entry", "time", "event", "k") == [(3, 5, 0, 2), (5, 10, 1, 3)]


@pytest.mark.filterwarnings("ignore::jaxsurv.DataWarning")
@pytest.mark.parametrize("seed", range(8))
def test_random_tables_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    ends = np.sort([rng.choice(16, 4, replace=False) for _ in range(6)]).reshape(-1, 2)
    data = pd.DataFrame({"id": np.repeat(range(6), 2), "start": ends[:, 0], "time": ends[:, 1]})
    data = data.assign(cause=rng.integers(0, 3, 12)).sample(10, random_state=seed)
    labs, falls = (
        pd.DataFrame({"id": rng.integers(1, 8, 30), "time": rng.integers(-2, 18, 30)}) for _ in "ab"
    )
    labs["x"] = np.where(rng.random(30) < 0.2, np.nan, rng.normal(size=30))
    labs["total"], falls["fall"], cuts = labs["x"], 1, rng.integers(0, 16, 4)
    tables = {"measurements": labs, "events": falls, "cumulative": "total"}
    joined = merge(data, "time", "cause", id="id", start="start", censored=0, **tables)
    result = split(joined, "time", ["cause", "fall"], cuts=cuts, start="start", censored=0)

    expected = []
    for id, start, stop, cause in data.itertuples(index=False):
        own = labs[labs["id"] == id].dropna().sort_values("time", kind="stable")
        fell = set(falls["time"][falls["id"] == id])
        points = sorted(t for t in {*own["time"], *fell, *cuts} if start < t < stop)
        for a, b in zip([start, *points], [*points, stop], strict=True):
            past = own["x"][own["time"] <= a].tolist()
            values = [np.nan, *past][-1], sum(past), b in fell
            expected.append((id, a, b, cause * (b == stop), *values))
    np.testing.assert_allclose(result.to_numpy(float), expected)

    def summary(frame):
        frame = frame.assign(risk=frame["time"] - frame["start"])
        return frame.groupby("id").agg({"cause": "sum", "start": "min", "risk": "sum"})

    for each in (joined, result):
        pd.testing.assert_frame_equal(summary(each), summary(data))
        spans = (rows(check(f, "time", id="id"), "problem", "start", "stop") for f in (each, data))
        assert next(spans) == next(spans)


@pytest.mark.parametrize(
    ("values", "censored", "expected"),
    [
        ([True, True], None, False),
        (["Yes", "No"], None, "No"),
        (["yes", "yes"], None, "no"),
        ([2, 0], None, 0),
        ([2, 1], 1, 1),
        ([2, 1], 0, 0),
        (["relapse", "well"], "well", "well"),
    ],
)
def test_new_rows_are_censored_in_the_column_s_own_coding(values, censored, expected):
    data = SUBJECTS.assign(dead=values)
    result = split(data, "time", "dead", cuts=8, censored=censored)["dead"]
    assert result.tolist() == [expected, *values]
    assert result.dtype == data["dead"].dtype


def test_a_coding_is_not_guessed():
    with pytest.warns(js.DataWarning, match="values 1, 2, and new rows get 0"):
        split(SUBJECTS.assign(dead=[2, 1]), "time", "dead", cuts=8)
    labels = SUBJECTS.assign(dead=["relapse", "well"])
    with pytest.raises(js.DataError, match=r"'relapse', 'well'.*censored="):
        split(labels, "time", "dead", cuts=8)
    with pytest.warns(js.DataWarning, match="new rows get 'wel'"):
        split(labels, "time", "dead", cuts=8, censored="wel")


def test_rows_that_cannot_be_cut_are_kept():
    data = {"time": [0, np.nan, 7], "event": [1, 1, np.nan]}
    with pytest.warns(js.DataWarning) as caught:
        result = split(data, "time", "event", cuts=[0, 5])
    assert "missing in row 1" in str(caught[0].message)
    assert "equals the start, 0, in row 0" in str(caught[1].message)
    expected = [[0, 1, 0], [np.nan, 1, 0], [5, np.nan, 0], [7, np.nan, 5]]
    np.testing.assert_array_equal(result, expected)


def test_times_that_differ_by_rounding_are_tied():
    data = {"time": [0.1 + 0.2], "event": [1]}
    assert split(data, "time", "event", cuts=0.3)["time"].tolist() == [0.1 + 0.2]
    assert len(split(data, "time", "event", cuts=0.3, time_tolerance=0)) == 2
    assert check({"id": [1, 1], "start": [0, 0.3], "time": [0.1 + 0.2, 1]}, "time", id="id").empty


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"start": 1}, {}, "pass start='start'"),
        ({"entry": 1}, {"start": "entyr"}, "Did you mean 'entry'"),
        ({"entry": 7}, {"start": "entry"}, "before the start, 'entry', in row 1"),
        ({"time": [1, np.inf]}, {}, "infinite in row 1"),
        ({"time": ["1,5", "2"]}, {}, "must hold numbers"),
        ({"time": pd.Timestamp("2020-01-01")}, {}, "no natural zero"),
        ({}, {"cuts": [pd.Timestamp("2020-01-01")]}, "'cuts' holds dates"),
        ({}, {"cuts": [1, np.nan]}, "no missing value"),
        ({}, {"episode": "id"}, "already a column 'id'"),
        ({}, {"episode": "start"}, "no other use"),
        ({}, {"censored": {"died": 0}}, "censored names 'died'"),
    ],
)
def test_split_names_what_is_wrong(columns, options, message):
    with pytest.raises(ValueError, match=message):
        split(SUBJECTS.assign(**columns), "time", "dead", **{"cuts": [5]} | options)


def test_a_subject_s_own_column_holds_until_the_first_measurement():
    result = merged({"id": ["a"], "time": [4], "x": [2.5]}, data=SUBJECTS.assign(x=[1, 7]))
    assert rows(result, "start", "time", "x") == [(0, 4, 1), (4, 10, 2.5), (0, 6, 7)]
    with pytest.raises(js.DataError, match="already changes within a subject"):
        merged({"id": ["a"], "time": [5], "x": [3]}, data=result, start="start")


@pytest.mark.parametrize(
    ("kind", "id", "time", "message"),
    [
        ("measurements", "c", 1, "no 'id' 'c'. Left out of measurements: row 2"),
        ("measurements", "a", None, "is missing. Left out of measurements: row 2"),
        ("measurements", "a", 10, "at or after the end.*row 2"),
        ("measurements", "a", 0, "several values of 'x'.*row 0"),
        ("events", "a", 0, "outside its subject's time at risk.*row 2"),
        ("events", "b", 7, "outside its subject's time at risk.*row 2"),
        ("events", "a", 3, "several values of 'x'.*row 0"),
    ],
)
def test_a_row_that_is_not_used_is_named(kind, id, time, message):
    first = 3 * (kind == "events")
    with pytest.warns(js.DataWarning, match=message):
        merged({"id": ["a", "b", id], "time": [first, first, time], "x": [1, 1, 2]}, kind)


def test_a_subject_without_a_value_at_entry_is_named():
    table = {"id": ["a"], "time": [0], "x": [1.0]}
    with pytest.warns(js.DataWarning, match="no value at entry for the subjects 'b'"):
        merged(table)
    assert merged(table, initial={"x": None})["x"].isna().tolist() == [False, True]


def test_an_empty_table_changes_no_row():
    empty = pd.DataFrame({"id": [], "time": [], "x": []})
    assert merged(empty, initial={"x": 3})["x"].tolist() == [3, 3]
    assert merged(empty, "events")["x"].tolist() == [0, 0]
    assert split(SUBJECTS[:0], "time", "dead", cuts=[]).empty
    assert check(SUBJECTS.assign(start=0)[:0], "time", id="id").empty


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"id": [1], "time": [1], "x": [1]}, {}, "both text, or both numbers"),
        ({"id": ["a"], "day": [1], "x": [1]}, {}, "In measurements: .*at= names"),
        ({"id": ["a"], "time": [1]}, {}, "no column but"),
        ({"id": ["a"], "time": [1], "dead": [1]}, {}, "already have a column 'dead'"),
        ([{"id": ["a"], "time": [1], "x": [1]}] * 2, {}, "Several of the long tables have 'x'"),
        ({"id": ["a"], "time": [1], "x": [1]}, {"initial": {"y": 0}}, "initial names 'y'"),
        ({"id": ["a"], "time": [1], "x": [1]}, {"initial": {"x": "no"}}, "is text in initial="),
        ({"id": ["a"], "time": [1], "x": ["u"]}, {"cumulative": "x"}, "must hold numbers"),
        (None, {"data": SUBJECTS.assign(id="a")}, "overlaps.*in row 1"),
        (None, {"data": SUBJECTS.assign(id=["a", None])}, "'id' is missing in row 1"),
    ],
)
def test_merge_names_what_is_wrong(table, options, message):
    with pytest.raises(ValueError, match=message):
        merged(table, **options)


def test_check_finds_each_problem():
    spans = [(1, 12, 15), (1, 0, 10), (1, 2, 3), (1, 4, 5), (2, 3, 3), (2, 9, 4), (2, 1, np.nan)]
    data = pd.DataFrame([*spans, (3, 20, 21), (3, 21, 22)], columns=["id", "start", "time"])
    assert rows(check(data, "time", id="id").fillna(-1), "row", "problem", "start", "stop") == [
        (2, "overlap", 2, 3),
        (3, "overlap", 4, 5),
        (0, "gap", 10, 12),
        (6, "missing", 1, -1),
        (4, "empty", 3, 3),
        (5, "reversed", 9, 4),
    ]
    assert check(js.datasets.heart(), "stop", id="id").empty
