"""Each library gets its own kind of frame back, with the types that it gave."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxsurv as js
from jaxsurv.episodes import check, merge, split

BERLIN = ZoneInfo("Europe/Berlin")
each_library = pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])


def values(frame, name):
    column = frame[name]
    listed = column.to_pylist() if isinstance(frame, pa.Table) else column.to_list()
    return [None if pd.isna(value) else value for value in listed]


def types(frame, names):
    return [
        frame[name].type if isinstance(frame, pa.Table) else frame[name].dtype for name in names
    ]


@each_library
@pytest.mark.parametrize(
    "time",
    [
        int,
        lambda day: day / 2,
        lambda day: timedelta(days=day),
        lambda day: date(2021, 3, 20 + day),
        lambda day: datetime(2021, 3, 20 + day, 9),
        lambda day: datetime(2021, 3, 20 + day, tzinfo=BERLIN),
    ],
)
def test_times_keep_their_kind(make, time):
    columns = {"id": [1], "start": [time(1)], "time": [time(11)], "dead": [True]}
    data, labs = make(columns), make({"id": [1, 1], "time": [time(0), time(9)], "x": [5, 6]})
    result = merge(data, "time", "dead", id="id", start="start", measurements=labs)
    result = split(result, "time", "dead", start="start", cuts=make({"t": [time(4)]})["t"])
    assert type(result) is type(data)
    assert types(result, [*columns, "x"]) == types(data, columns) + types(labs, "x")
    assert values(result, "start") == [time(1), time(4), time(9)]
    assert values(result, "time") == [time(4), time(9), time(11)]
    assert (values(result, "dead"), values(result, "x")) == ([False, False, True], [5, 5, 6])

    assert len(check(result, "time", id="id")) == 0
    gaps = check(result.take([0, 2]) if make is not pl.DataFrame else result[::2], "time", id="id")
    assert type(gaps) is type(data)
    assert (values(gaps, "start"), values(gaps, "stop")) == ([time(4)], [time(9)])


@each_library
def test_a_type_widens_only_to_hold_a_cut(make):
    whole = split(make({"time": [4], "dead": [1]}), "time", "dead", cuts=2.5)
    assert values(whole, "time") == [2.5, 4]
    days = split(make({"time": [timedelta(4)], "dead": [1]}), "time", "dead", cuts=2.5)
    assert values(days, "start") == [timedelta(0), timedelta(2.5)]
    data = make({"a": [date(2020, 1, 1)], "b": [date(2020, 1, 3)]})
    dates = split(data, "b", None, start="a", cuts="2020-01-02 12:00")
    assert values(dates, "b") == [datetime(2020, 1, 2, 12), datetime(2020, 1, 3)]


@each_library
@pytest.mark.parametrize("other", [pd.DataFrame, pl.DataFrame, pa.table])
def test_long_tables_of_any_library_fill_any_type(make, other):
    data = make({"id": ["a", "b"], "time": [9, None], "arm": ["old", "old"]})
    row = {"id": ["a"], "time": [4]}
    labs = other(row | {"ill": [True], "ward": ["x"], "n": [3], "arm": ["new"], "dose": [2]})
    with pytest.warns(js.DataWarning, match="A time is missing in row 1"):
        result = merge(
            data,
            "time",
            None,
            id="id",
            measurements=labs,
            events=other(row | {"kind": ["fall"], "hurt": [True]}),
            initial={"ill": None, "ward": "home", "n": 0.5},
            cumulative="dose",
            censored={"kind": "none"},
        )
    assert {name: values(result, name) for name in ("time", "ill", "ward", "n", "arm", "dose")} == {
        "time": [4, 9, None],
        "ill": [None, True, None],
        "ward": ["home", "x", "home"],
        "n": [0.5, 3, 0.5],
        "arm": ["old", "new", "old"],
        "dose": [0, 2, 0],
    }
    assert values(result, "kind") == ["fall", "none", "none"]
    assert values(result, "hurt") == [True, False, False]


@pytest.mark.filterwarnings("ignore:The event 'cause' has the values")
@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"time": [4], "cause": pd.Categorical(["ill"], ordered=True)}),
        pl.DataFrame({"time": [4], "cause": pl.Series(["ill"], dtype=pl.Enum(["ill"]))}),
        pl.DataFrame({"time": [4], "cause": pl.Series(["ill"], dtype=pl.Categorical)}),
        pa.table({"time": [4], "cause": pa.array(["ill"]).dictionary_encode()}),
    ],
)
def test_a_categorical_gains_the_label_for_censoring(data):
    result = split(data, "time", "cause", cuts=2, censored="well")
    assert values(result, "cause") == ["well", "ill"]
    assert type(types(result, ["cause"])[0]) is type(types(data, ["cause"])[0])


def test_pandas_keeps_other_columns_and_a_named_index():
    others = {"n": pd.array([1, None], "Int8"), 7: pd.Categorical(["u", "v"]), "l": [[1], [2]]}
    data = pd.DataFrame({"time": [4, 1], "dead": pd.array([1, 0], "UInt8"), **others})
    data = data.set_axis(pd.Index([30, 20], name="patient"))
    before, result = data.copy(), split(data, "time", "dead", cuts=2)
    pd.testing.assert_frame_equal(data, before)
    pd.testing.assert_frame_equal(result[list(others)], data[list(others)].iloc[[0, 0, 1]])
    assert result["dead"].dtype == "UInt8"
    assert split(data.rename_axis(None), "time", "dead", cuts=2).index.tolist() == [0, 1, 2]


def test_a_lazy_frame_stays_lazy():
    result = split(pl.LazyFrame({"time": [4], "dead": [1]}), "time", "dead", cuts=2)
    assert result.collect().rows() == [(2, 0, 0), (4, 1, 2)]


def test_dates_without_a_zone_are_read_in_the_other_s():
    local = pd.to_datetime(["2021-03-01", "2021-04-01", "2021-05-01"]).tz_localize(BERLIN)
    naive = local.tz_localize(None)
    for ours, cut in [(local, naive), (naive, local), (local, local.tz_convert("Asia/Tokyo"))]:
        result = split({"a": ours[:1], "b": ours[2:]}, "b", None, start="a", cuts=cut[1:2])
        assert result["b"].tolist() == list(ours[1:])
    with pytest.raises(js.DataError, match="9999-12-31"):
        split({"a": [date(2020, 1, 1)], "b": [date(9999, 12, 31)]}, "b", None, start="a", cuts=[])


def test_numbers_with_blank_cells_are_numbers():
    labs = {"id": [1, 1], "time": [0, 2], "x": ["1.5", " "]}
    result = merge({"id": [1], "time": [4]}, "time", None, id="id", measurements=labs)
    assert result["x"].tolist() == [1.5]


@each_library
def test_missing_values_spoil_neither_booleans_nor_long_integers(make):
    data = make({"id": [1, 2], "time": [4, 4], "dead": [True, None]})
    labs = make({"id": [1], "time": [2], "code": [2**60 + 1]})
    result = merge(data, "time", "dead", id="id", measurements=labs, initial={"code": None})
    assert list(map(str, values(result, "dead"))) == ["False", "True", "None"]
    assert values(result, "code") == [None, 2**60 + 1, None]
