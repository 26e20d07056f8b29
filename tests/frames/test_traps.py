"""Formulas and values that give a result, but probably not the one meant. Each gets a warning."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxsurv import DataError, DataWarning, datasets
from jaxsurv.frames import model_frame


def frame_of(right, data, **options):
    return model_frame(f"Surv(time, event) ~ {right}", data, **options)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(time, event) ~ a + a:np.log(time)", {}),
        ("Surv(time / 7, event) ~ strata(time > 9)", {}),
        ("Surv(time - b / 9, event) ~ offset(np.log(time))", {}),
        ("Surv(time, event) ~ I(time > 9)", {"groups": True}),
        ("Surv(b, b + time, event) ~ time", {}),
        ("Surv(0 * b, time, event) ~ a:time", {}),
        ("Interval(b / 9, time) ~ time", {"responses": ["interval"]}),
    ],
)
def test_the_response_s_time_on_the_right_side(formula, options, data):
    with pytest.warns(DataWarning, match=r"'time' is part of the response.*tt\(x, "):
        model_frame(formula, data, **options)


def test_a_row_s_start_is_no_secret_nor_is_the_stop_of_a_finely_split_one(data):
    for time in ("b, b + time", "time + 9 - b", "b + time", "time / b", "ifelse(b > 1.5, time, k)"):
        assert model_frame(f"Surv({time}, event) ~ b", data).terms == ("b",)
    split = data.loc[data.index.repeat(data["time"])]
    split = split.assign(stop=split.groupby(level=0).cumcount() + 1)
    formula = "Surv(stop - 1, stop, event & stop == time) ~ a:np.log(stop)"
    assert model_frame(formula, split).n == len(split)
    split = split.assign(start=split["stop"] - 1)
    assert model_frame(formula.replace("stop - 1", "start"), split).n == len(split)


@pytest.mark.parametrize(
    "test",
    [
        "f in ['x', 'w']",
        "f.isin(['w', 'y'])",
        "np.isin(f, ['w'])",
        "f not in ('w', 'x')",
        "f %in% c('x', 'w')",
        "'w' == f",
    ],
)
def test_a_level_that_is_never_seen(test, data):
    with pytest.warns(DataWarning, match="'f' is never 'w'"):
        frame_of(f"I({test})", data)


@pytest.mark.parametrize("name", ["NKX2-1", "HLA-A", "CD4/CD8", "BMI (kg)", "blood pressure"])
@pytest.mark.parametrize("right", ["a + {}", "np.log({})", "strata({})"])
def test_a_name_that_needs_backticks(name, right, data):
    with pytest.raises(ValueError) as caught:
        frame_of(right.format(name), data.assign(**{name: data["b"]}))
    assert f"`{name}`" in str(caught.value)


def test_a_name_that_is_also_an_expression_keeps_its_reading(data):
    data = data.assign(**{"NKX2": data["a"], "NKX2-1": data["b"]})
    with pytest.warns(DataWarning, match="`NKX2-1`"):
        assert frame_of("NKX2-1", data).terms == ("NKX2",)
    assert frame_of("`NKX2-1` + NKX2 - 1", data).terms == ("NKX2-1", "NKX2")


@pytest.mark.parametrize(
    ("right", "power"),
    [("a + a^2", 2), ("a + a**2", 2), ("(a)^3", 3), ("a*a", 2), ("a + a:a", 2)],
)
def test_a_power_outside_i(right, power, data):
    with pytest.warns(DataWarning, match=rf"I\(a\*\*{power}\)"):
        assert frame_of(right, data).terms == ("a",)


def test_every_censored_row_or_every_event_is_missing(data):
    died = data["event"] == 1
    for column in ("time", "a", "event"):
        with pytest.warns(DataWarning, match=f"Every censored row .* '{column}' is missing"):
            frame_of("a", data.assign(**{column: data[column].where(died)}))
    data["time"] = data["time"].mask(died)
    with pytest.warns(DataWarning, match=r"Every event .* 'time' is missing"):
        frame_of("1", data, require_events=False)
    with pytest.raises(DataError, match=r"Every event .* 'time' is missing"):
        frame_of("a", data)


@pytest.mark.parametrize("rows", [[7], range(7, 40)])
@pytest.mark.parametrize(
    ("right", "name", "value"),
    [
        ("a", "a", -9999999),
        ("f:scale(b)", "b", 99999),
        ("poly(b, 2)", "b", 99999),
        ("k", "k", -99999),
        ("offset(a)", "a", -9999999),
        ("a", "time", 99999999),
    ],
)
def test_a_value_far_from_the_rest(right, name, value, rows, data):
    data.loc[rows, name] = value
    with pytest.warns(DataWarning, match=f"'{name}' has the value {value} in rows? 7"):
        frame_of(right, data)


@pytest.mark.parametrize("codes", [[-9999999, -9999998, -9999997], [-9999999, 9999999, -8888888]])
def test_several_codes_in_a_column_of_two_values(codes, data):
    with pytest.warns(DataWarning, match="the value -9999999 in rows 57, 58, 59,"):
        frame_of("a", data.assign(a=[*data["event"][:57], *codes]))


def test_long_tails_and_mended_values_are_left_alone():
    rng, n = np.random.default_rng(0), 5000
    data = pd.DataFrame({"time": rng.lognormal(0, 2, n), "event": 1, "a": rng.lognormal(0, 3, n)})
    data = data.assign(rare=np.arange(n) == 77, spend=data["a"] * (rng.random(n) < 0.01))
    data["coded"] = np.where(data["rare"], -9999999, rng.normal(size=n))
    right = "a + spend + I(1e9 * rare) + np.where(coded < -99, np.nan, coded) + I(coded > 0)"
    assert frame_of(right, data).n_dropped == 1
    for values in ([0.1 + 0.2, 0.3, 1], [0, 0.001, 10]):
        assert frame_of("a", data.assign(a=np.resize(values, n))).n == n
    for name in ("flchain", "gbsg", "heart", "lung", "veteran"):
        bundled = getattr(datasets, name)().select_dtypes("number")
        assert model_frame("Surv(1, 1) ~ .", bundled).x.shape[1] == bundled.shape[1]


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        (["5.34 mg", "2.1 mg", "7 mg"], "2.1 mg"),
        (["5mg", "2.5g", "7 µg/L"], "2.5g"),
        (["40y", "41y", "52y", "60y", "71y"], "40y"),
        (["12 mg per dl", "15 mg per dl"], "12 mg per dl"),
        (["'3", "'4", "'5"], "'3"),
        (["2020-01-05", "2020-02-11", "2021-03-01"], "2020-01-05"),
        (["05JAN2020", "1/2/2020", "3 March 2021"], "05JAN2020"),
        (pd.Categorical([1.5, 2.0, "Refused"]), "Refused"),
        (pd.Categorical(["1", "2.5", "3", "4", "7", "Don't know"]), "Don't know"),
    ],
)
def test_numbers_or_dates_that_become_a_factor(values, shown, data):
    data["dose"] = pd.Series(values).take(np.arange(60) % len(values)).array
    with pytest.warns(DataWarning, match=f"'dose' becomes a factor.*{shown}"):
        accidental = frame_of("dose", data)
    assert_array_equal(frame_of("C(dose)", data).x, accidental.x)


@pytest.mark.parametrize(
    "levels",
    [
        ["1a", "2b", "3"],
        ["10 mg", "20 mg", "placebo"],
        ["1 Low", "2 Mid", "3 High"],
        ["1st", "2nd", "3rd"],
        ["40-49", "50-59", "60+"],
        ["0", "1", "2+"],
    ],
)
def test_labels_that_only_start_with_a_digit(levels, data):
    data["stage"] = pd.Categorical(levels * 20)
    assert frame_of("stage", data).x.shape == (60, 2)


def test_nesting_that_adds_a_term_which_r_would_not(data):
    with pytest.warns(DataWarning, match="R has b:a alone"):
        assert frame_of("a %in% g", data).terms == frame_of("g / a", data).terms
