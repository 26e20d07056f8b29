"""Data as they come: other codings, other libraries, gaps, typing errors and impossible rows."""

import dataclasses
import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxsurv import DataError, DataWarning
from jaxsurv.frames import model_frame

FORMULA = "Surv(time, event) ~ a + np.log(b) + f + flag + C(k) + strata(g) + cluster(h)"


def assert_same(one, other):
    assert (one.terms, one.strata_labels) == (other.terms, other.strata_labels)
    for name in ("x", "time", "event", "strata", "cluster"):
        assert_array_equal(getattr(one, name), getattr(other, name))


def with_value(data, name, value, row=7):
    column = data[name].astype(object if isinstance(value, str) else float)
    column[row] = value
    return data.assign(**{name: column})


@pytest.mark.parametrize(
    "recode",
    [
        lambda e: e.astype(float),
        lambda e: e.astype(bool),
        lambda e: e.astype("boolean"),
        lambda e: e.astype("Int8"),
        lambda e: e.astype(object),
        lambda e: e.astype(bool).astype(object),
        lambda e: e.astype("category"),
        lambda e: e.astype("bool[pyarrow]"),
        lambda e: e.map({0: "no", 1: "Yes "}),
        lambda e: e.map({0: "FALSE", 1: "true"}).astype("category"),
        lambda e: e.map({0: False, 1: "TRUE"}),
    ],
)
def test_codings_of_the_event(recode, data):
    expected = model_frame(FORMULA, data)
    assert_same(model_frame(FORMULA, data.assign(event=recode(data.event))), expected)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (lambda d: d.event + 1, r"values 1, 2\..*Surv\(time, event == 2\)"),
        (lambda d: d.k - 1, r"values 0, 1, 2\..*event == 2"),
        (lambda d: d.event / 2, r"values 0, 0\.5"),
        (lambda d: d.event.map({0: "alive", 1: "dead"}), "'alive', 'dead'.*event == 'dead'"),
        (lambda d: d.event.astype(str), "'0', '1'.*event == '1'"),
    ],
)
def test_other_codings_of_the_event_are_never_guessed(event, message, data):
    with pytest.raises(DataError, match=message):
        model_frame(FORMULA, data.assign(event=event(data)))


def test_the_coding_is_judged_before_rows_are_dropped(data):
    data = data.assign(event=data.event + 1, a=data.a.where(data.event == 0))
    with pytest.raises(DataError, match="values 1, 2"):
        model_frame(FORMULA, data)


def test_swapped_time_and_event(data):
    with pytest.raises(DataError, match=r"values 1, 2, .*swapped\? Try Surv\(time, event\).*== 2"):
        model_frame("Surv(event, time) ~ a", data)


@pytest.mark.parametrize("event", ["event == 1", "event != 0", "not event", "event.isin([1])"])
def test_a_missing_status_is_not_censoring(event, data):
    frame = model_frame(f"Surv(time, {event}) ~ a", with_value(data, "event", np.nan))
    assert frame.n_dropped == 1 and 7 not in frame.rows


def test_a_gap_that_the_formula_fills_drops_nothing(data):
    data = data.assign(died=data.time.where(data.event == 1), last=data.time.where(data.event == 0))
    frame = model_frame("Surv(np.where(died.isna(), last, died), died.notna()) ~ 1", data)
    assert_same(frame, model_frame("Surv(time, event) ~ 1", data))
    frame = model_frame("Surv(time, event) ~ np.fmin(died, last) + died.fillna(0)", data)
    assert_array_equal(frame.x.T, [data.time, data.time * data.event])


@pytest.mark.parametrize("right", ["a", "np.log(a)", "a:f", "offset(a)", "bs(a, df=4)"])
@pytest.mark.parametrize(
    ("spoil", "example"),
    [
        (lambda d: d.time.map(lambda v: f"{v * 1000:,.0f}"), r"'\d+,000'"),
        (lambda d: d.k.map(lambda v: f"{v},9"), "'1,9'"),
        (lambda d: d.k.map(lambda v: f" {v}2 "), "' 12 '"),
        (lambda d: with_value(d, "b", "n/a").b, "'n/a'"),
        (lambda d: with_value(d, "event", "?").event, r"'\?'"),
        (lambda d: d.b.map("{:.4f} kg".format), r"'1\.\d+ kg'"),
    ],
)
def test_numbers_read_as_text(right, spoil, example, data):
    with pytest.raises(DataError, match=f"'a' .*{example}"):
        model_frame(f"Surv(time, event) ~ {right}", data.assign(a=spoil(data)))


def test_factors_on_purpose(data):
    data = data.assign(code=data.k.astype(str), stage=data.k.map({1: "1", 2: "2a", 3: "2b"}))
    frame = model_frame("Surv(time, event) ~ C(code) + stage + strata(code)", data)
    assert frame.terms == ("C(code)[T.2]", "C(code)[T.3]", "stage[T.2a]", "stage[T.2b]")
    assert (
        model_frame("Surv(time, event) ~ code", data.astype({"code": "category"})).x.shape[1] == 2
    )
    with pytest.raises(DataError, match=r"'time' must hold numbers.*'n/a'"):
        model_frame(FORMULA, with_value(data, "time", "n/a"))
    with pytest.raises(DataError, match="'id' is text with 60 distinct values"):
        model_frame("Surv(time, event) ~ id", data.assign(id=[f"P{i}" for i in range(60)]))


@pytest.mark.parametrize("right", ["f", "C(f)", "strata(f)", "cluster(f)", "I(f == 'x')"])
@pytest.mark.parametrize("level", ["X", "x ", "ｘ"])
def test_levels_that_differ_by_case_or_spaces(right, level, data):
    with pytest.warns(DataWarning, match="differ only by case") as caught:
        model_frame(f"Surv(time, event) ~ {right}", with_value(data, "f", level))
    assert repr(level) in str(caught[0].message) and "'x'" in str(caught[0].message)
    assert caught[0].filename == __file__


def test_mistyped_words_in_the_event(data):
    data["status"] = data.event.map({0: "alive", 1: "dead"})
    with pytest.warns(DataWarning, match="'Dead', 'dead'"):
        model_frame("Surv(time, status == 'dead') ~ a", with_value(data, "status", "Dead"))
    with pytest.warns(DataWarning, match="'status' is never 'censored'; it has 'alive', 'dead'"):
        model_frame("Surv(time, status != 'censored') ~ a", data)


@pytest.mark.filterwarnings("ignore:.*is part of the response")
@pytest.mark.parametrize(
    "name", ["blood pressure", "ph.ecog", "âge", "年龄", "C", "T", "np", "lambda", "µg", "a+b", "1"]
)
def test_any_name_works(name, data):
    data = data.assign(**{name: data.b})
    for spelling in {f"`{name}`", name if name[0].isalpha() and not {*" +"} & {*name} else "b"}:
        right = f"{spelling} * C(k) + np.log({spelling}) + offset({spelling})"
        frame = model_frame(f"Surv({spelling}, event) ~ {right}", data)
        assert frame.terms[0] == spelling.strip("`")
        assert_array_equal([frame.time, frame.offset, frame.x[:, 0]], [data.b] * 3)
        assert_array_equal(frame.design.encode(data).x[:, 3], np.log(data.b))


def test_names_and_levels_are_never_run(data, tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    names = [code, f"`+{code}+`", "{" + code + "}", "np.log(b)"]
    data = data[["time", "event"]].assign(
        **dict.fromkeys(names, data.a), f=data.f.replace("z", code)
    )
    frame = model_frame("Surv(time, event) ~ . * f", data)
    assert frame.terms[:4] == tuple(names)
    assert_array_equal(frame.design.encode(data).x[:, 3], data[code])
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:.*read as an expression")
def test_two_terms_with_one_name(data):
    with pytest.raises(DataError, match=r"both be called 'np.log\(b\)'"):
        model_frame("Surv(time, event) ~ . + np.log(b)", data.assign(**{"np.log(b)": 1.0}))
    with pytest.raises(DataError, match="2 columns called 'a'"):
        model_frame(FORMULA, pd.concat([data, data.a], axis=1))


@pytest.mark.parametrize(
    ("formula", "options", "nearest"),
    [
        ("Surv(time, event) ~ flga", {}, "flag"),
        ("Surv(Time, event) ~ a", {}, "time"),
        ("Surv(time, event) ~ strata(np.log(tme))", {}, "time"),
        ("Surv(time, event) ~ . - falg", {}, "flag"),
        ("Surv(time, event) ~ a", {"weights": "B"}, "b"),
    ],
)
def test_a_misspelt_column(formula, options, nearest, data):
    with pytest.raises(DataError, match=f"Did you mean '{nearest}'"):
        model_frame(formula, data, **options)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_timedeltas_count_in_days_and_dates_must_be_subtracted(convert, data):
    expected = model_frame("Surv(time, event) ~ a", data)
    spans, began = pd.to_timedelta(data.time, unit="D"), pd.Timestamp("2020-01-01")
    data = data.assign(span=spans, began=began, end=began + spans, day=(began + spans).dt.date)
    data = data.assign(local=data.end.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    for time in ("span", "end - began", "day - began", "local - began", "end - '2020-01-01'"):
        assert_same(model_frame(f"Surv({time}, event) ~ a", convert(data)), expected)
    for name in ("end", "day", "local"):
        for formula in (f"Surv({name}, event) ~ a", f"Surv(time, event) ~ {name}"):
            with pytest.raises(DataError, match=rf"holds dates.*data\['{name}'\] - data"):
                model_frame(formula, convert(data))


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d,
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"f": "category", "g": "category"}),
        lambda d: d.set_axis(np.arange(len(d))[::-1] // 2),
        lambda d: d.set_index([d.index % 3, d.index.astype(str)]),
        lambda d: d.to_dict("list"),
        lambda d: d.to_dict("records"),
        pl.from_pandas,
        lambda d: pl.from_pandas(d).lazy(),
        lambda d: pl.from_pandas(d).cast({"f": pl.Categorical, "g": pl.Enum(["u", "v"])}),
        pa.Table.from_pandas,
        lambda d: pa.Table.from_pandas(d.astype({"f": "category"})),
    ],
)
def test_gaps_in_every_kind_of_frame(convert, data):
    expected = model_frame(FORMULA, data.iloc[10:])
    gappy = data.assign(**{name: data[name].mask(data.index == k) for k, name in enumerate(data)})
    gappy.iloc[9] = np.nan
    frame = model_frame(FORMULA, convert(gappy))
    assert_same(frame, expected)
    assert frame.n_dropped == 10
    assert_array_equal(frame.rows, np.arange(10, 60))
    assert_array_equal(frame.design.encode(convert(gappy)).x[10:], frame.x)


def test_other_libraries_keep_a_factors_order(data):
    data["f"] = pd.Categorical(data.f, ["y", "z", "x"])
    enum = pl.from_pandas(data).with_columns(pl.col("f").cast(str).cast(pl.Enum(["y", "z", "x"])))
    for table in (enum, pa.Table.from_pandas(data)):
        assert_same(model_frame(FORMULA, table), model_frame(FORMULA, data))


def test_python_objects_in_columns():
    data = {
        "time": [datetime.timedelta(hours=12), None, datetime.timedelta(days=2), pd.Timedelta(0)],
        "a": [decimal.Decimal("1.5"), decimal.Decimal(1), None, decimal.Decimal(2)],
        "id": pd.array([2**60, 5, 6, 2**60 + 1], "Int64"),
    }
    frame = model_frame("Surv(time, 1) ~ a + cluster(id)", data)
    assert_array_equal([frame.time, frame.x[:, 0], frame.cluster], [[0.5, 0], [1.5, 2], [0, 1]])
    with pytest.raises(DataError, match="'a' holds lists"):
        model_frame("Surv(1, 1) ~ a", {"a": [[1], [2]]})


def test_missing_values(data):
    data.index += 100
    assert model_frame(FORMULA, with_value(data, "f", " ", 107)).n_dropped == 1
    assert model_frame(FORMULA, data.assign(unused=np.nan)).n_dropped == 0
    with pytest.raises(DataError, match="'b' is missing in row 107"):
        model_frame(FORMULA, with_value(data, "b", np.nan, 107), missing="raise")
    with pytest.raises(DataError, match=r"No rows are left.*'b' in 60"):
        model_frame(FORMULA, data.assign(b=np.nan))
    extra = data.assign(u=data.a.shift(1), cap=np.r_[1, np.nan, np.full(58, np.inf)])
    frame = model_frame(FORMULA, extra, columns=["u", "h"], time_columns=["cap"])
    assert list(frame.index) == list(range(102, 160)) and np.isinf(frame.columns["cap"]).all()
    assert_array_equal(frame.columns["u"], data.a[1:-1])
    assert frame.columns["h"].levels == ("p", "q", "r")


@pytest.mark.parametrize(
    ("name", "value", "options", "message"),
    [
        ("a", np.inf, {}, "'a' is infinite"),
        ("time", np.inf, {}, "'time' is infinite"),
        ("k", -np.inf, {}, "'k' is infinite"),
        ("b", 0, {}, r"np.log\(b\) is infinite"),
        ("b", -1, {}, r"np.log\(b\) is not defined"),
        ("time", -1, {}, "'time' is negative"),
        ("k", -1, {"weights": "k"}, "weight 'k' is negative"),
        ("k", 1.5, {"frequency": "k"}, "frequency 'k' is not a whole number"),
        ("k", -1, {"time_columns": ["k"]}, "time 'k' is negative"),
    ],
)
def test_impossible_values_are_named_with_their_row(name, value, options, message, data):
    data = with_value(with_value(data, "event", np.nan, row=2), name, value)
    with pytest.raises(DataError, match=f"{message} in row 'p7'"):
        model_frame(FORMULA, data.rename(index="p{}".format), **options)
    with pytest.raises(DataError, match=r"in row 0 \(position 7\)"):
        model_frame(FORMULA, data.set_axis([0] * 60), **options)


def test_nothing_to_fit(data):
    with pytest.raises(DataError, match="no rows"):
        model_frame(FORMULA, data.iloc[:0])
    with pytest.raises(DataError, match=r"no events.*all 60"):
        model_frame(FORMULA, data.assign(event=0))
    assert not model_frame(FORMULA, data.assign(event=0), require_events=False).event.any()


@pytest.mark.parametrize("option", ["weights", "frequency"])
def test_a_zero_weight_drops_the_row(option, data):
    data["w"] = np.where(data.f == "z", 0, data.k)
    frame = model_frame(FORMULA, data, missing="raise", **{option: "w"})
    assert_same(frame, model_frame(FORMULA, data[data.f != "z"]))
    assert_allclose(getattr(frame, option), data.w[data.w > 0])
    assert frame.n_dropped == (data.f == "z").sum()


def test_the_data_are_neither_changed_nor_shared(data):
    data = data.astype({"k": float, "event": bool}).assign(time=data.time + data.a * 1e-14)
    before = data.copy()
    options = {"weights": "b", "frequency": "k", "columns": ["a"], "time_columns": ["b"]}
    frame = model_frame("Surv(time, event) ~ a + offset(b)", data, keep_variables=True, **options)
    pd.testing.assert_frame_equal(data, before, check_exact=True)
    values = [getattr(frame, field.name) for field in dataclasses.fields(frame)]
    values += [*frame.columns.values(), *frame.variables.values(), *frame.design.encode(data)]
    for array in (value for value in values if isinstance(value, np.ndarray)):
        assert not any(np.shares_memory(array, data[name].to_numpy()) for name in data)
