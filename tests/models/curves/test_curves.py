import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxsurv as js
from jaxsurv.compat import enable_x64
from tests.support import reference

DATA = pd.DataFrame(reference("curves")["data"])
RIGHT, LATE = "Surv(time, event) ~ group", "Surv(entry, time, event) ~ group"


def fit(time, event, entry=None, group=None, **options):
    columns = {"time": time, "event": event, "entry": entry, "group": group}
    formula = f"Surv({'entry, ' * bool(entry)}time, event) ~ {'group' if group else 1}"
    data = pd.DataFrame({name: values for name, values in columns.items() if values})
    return js.kaplan_meier(formula, data, **options)


@pytest.mark.filterwarnings("ignore:.*beyond the follow-up")
def test_no_events():
    curves = fit([1, 2, 3], [0, 0, 0], tail="exponential")
    assert_array_equal(curves.at([0, 2, 9]), [[1, 0, 1, 1]] * 3)
    assert curves.quantile().isna().all(axis=None)
    assert_array_equal(curves.restricted_mean(5), [[5, 0, 5, 5]])
    assert curves.band().empty
    assert "0 events" in repr(curves)


@pytest.mark.parametrize("tail", ["constant", "exponential"])
def test_everyone_fails(tail):
    time = [1, 2, 4, 8, 10]
    curves = fit(time, [1] * 5, tail=tail)
    survival = np.array([0.8, 0.6, 0.4, 0.2])
    assert_allclose(curves.table["survival"], [*survival, 0], atol=0)
    assert_allclose(curves.table["se"], [*np.sqrt(survival * (1 - survival) / 5), np.nan])
    assert_allclose(curves.restricted_mean(np.inf).iloc[0, :2], [5, np.std(time) / np.sqrt(5)])
    assert_allclose(curves.mean_residual_life([2, 9, 10])["estimate"], [16 / 3, 1, np.nan])
    assert curves.quantile(1)["estimate"].item() == 10
    assert curves.at(99)["survival"].item() == 0
    assert curves.band()["time"].max() == 8


@pytest.mark.parametrize("event", [0, 1])
@pytest.mark.filterwarnings("ignore:.*beyond the follow-up")
def test_one_row(event):
    curves = fit([3], [event])
    assert_array_equal(curves.table.iloc[0, :6], [3, 1, event, 1 - event, 1, 1 - event])
    assert_array_equal(curves.quantile()["estimate"], [3 if event else np.nan])
    assert curves.restricted_mean(5)["estimate"].item() == (3 if event else 5)


def test_an_event_at_time_zero():
    curves = fit([0, 2, 4, 6], [1, 1, 1, 1])
    assert_allclose(curves.at([-1, 0])["survival"], [1, 0.75])
    assert_allclose(curves.restricted_mean(6)["estimate"], 3)
    assert_allclose(curves.mean_residual_life(0)["estimate"], 4)


def test_a_group_censored_before_the_first_event():
    curves = fit([1, 1, 2, 3, 4], [0, 0, 1, 1, 0], group=list("aabbb"))
    assert_allclose(curves.at(3)["survival"], [1, 1 / 3])
    assert_array_equal(curves.summary()["median"], [np.nan, 3])
    assert set(curves.band()["group"]) == {"b"}


def test_a_curve_flat_at_exactly_one_half():
    curves = fit([1, 2, 5, 6], [1, 1, 1, 1])
    assert curves.quantile(0.5)["estimate"].item() == 3.5
    assert curves.quantile(0.5, flat="infimum")["estimate"].item() == 2
    assert fit([1, 2, 5, 6], [1, 1, 0, 0]).quantile(0.5)["estimate"].item() == 4
    for n in range(2, 200, 14):  # whichever way the product rounds
        assert fit([*range(1, n + 1)], [1] * n).quantile()["estimate"].item() == (n + 1) / 2


@pytest.mark.filterwarnings("ignore:.*beyond the follow-up")
def test_a_median_never_reached_and_the_three_tails():
    rows = [1, 2, 3, 4], [1, 0, 0, 0]
    constant, zero, decaying = (fit(*rows, tail=t) for t in ("constant", "zero", "exponential"))
    assert_array_equal(constant.quantile(0.5), [[np.nan, 1, np.nan]])
    assert_allclose(constant.at([4, 8])["survival"], [0.75, 0.75])
    assert constant.restricted_mean(np.inf)["estimate"].item() == np.inf
    assert_allclose(constant.mean_residual_life(2)["estimate"], 2)
    assert_allclose(zero.at([4, 8])["survival"], [0.75, 0])
    assert zero.quantile(0.5)["estimate"].item() == 4

    survival, se, lower, upper = constant.at(4).iloc[0]
    assert_allclose(decaying.at(8).iloc[0], [survival**2, 2 * survival * se, lower**2, upper**2])
    assert_allclose(decaying.quantile(0.5).iloc[0, [0, 2]], 4 * np.log(0.5) / np.log([0.75, upper]))
    assert_allclose(decaying.mean_residual_life(9)["estimate"], -4 / np.log(0.75))


def test_entry_at_exactly_an_event_time():
    curves = fit([2, 4, 5, 6], [1, 1, 0, 0], entry=[0, 0, 2, 3])
    assert_array_equal(curves.table["at_risk"], [2, 3, 2, 1])
    assert_array_equal(curves.table["entered"], [2, 2, 0, 0])
    assert_allclose(curves.table["survival"][:2], [1 / 2, 1 / 3])
    assert_array_equal(curves.at_risk([0, 2, 2.5, 3, 3.5, 7]), [0, 2, 2, 2, 3, 0])


@pytest.mark.parametrize(("event", "entry"), [(0, 3), (1, 3), (1, 2)])
def test_a_risk_set_that_empties_is_warned_of(event, entry):
    rows = [2, 5, 6, 1], [event, 1, 0, 1], [0, entry, 4, 0], list("bbba")
    with pytest.warns(js.DataWarning, match="empties at time 2 in the group 'b'.*start_time"):
        curves = fit(*rows)
    assert_allclose(curves.at(5)["survival"]["b"], 0 if event else 0.5)
    assert_allclose(fit(*(column[:3] for column in rows), start_time=3).at(5)["survival"], 0.5)


def test_split_shuffled_and_repeated_rows_change_nothing():
    data = DATA.assign(id=range(60))
    halfway = (data["entry"] + data["time"]) / 2
    split = pd.concat([data.assign(time=halfway, event=0), data.assign(entry=halfway)])
    repeated = data.loc[data.index.repeat(data["whole"])].sample(frac=1, random_state=0)
    times, options = np.arange(0, 60, 3), {"weights": "fraction"}
    for first, second in [
        (js.kaplan_meier(LATE, split), js.kaplan_meier(LATE, data)),
        (js.kaplan_meier(LATE + "+ cluster(id)", split), js.kaplan_meier(LATE, data, robust=True)),
        (
            js.kaplan_meier(LATE, repeated, **options),
            js.kaplan_meier(LATE, data, frequency="whole", **options),
        ),
    ]:
        assert_allclose(first.at(times), second.at(times), 1e-10, 1e-7)
        assert_allclose(first.restricted_mean(20), second.restricted_mean(20), 1e-10)
        assert first.n_events == second.n_events


def test_restricted_means_are_compared():
    curves = js.kaplan_meier(RIGHT, DATA)
    (a, a_se), (b, b_se), _ = curves.restricted_mean(15)[["estimate", "se"]].to_numpy()
    table, z = curves.compare_restricted_means(15, reference="b"), 1.959963984540054
    se, log_se = np.hypot(a_se, b_se), np.hypot(a_se / a, b_se / b)
    assert list(table.index.unique("group")) == ["a", "c"]
    assert_allclose(table.loc["a"].iloc[0, :4], [a - b, se, a - b - z * se, a - b + z * se])
    ratio = a / b * np.array([1, log_se, np.exp(-z * log_se), np.exp(z * log_se)])
    assert_allclose(table.loc["a"].iloc[1, :4], ratio)
    level = 1 - table.loc[("a", "ratio"), "p_value"]
    touching = js.kaplan_meier(RIGHT, DATA, level=level).compare_restricted_means(15)
    assert_allclose(touching.loc[("b", "ratio"), "upper" if b < a else "lower"], 1)


def test_cumulative_hazard():
    data = {"time": [1, 2, 2, 3], "event": [1, 1, 1, 0]}
    hazard = js.nelson_aalen("Surv(time, event) ~ 1", data).cumulative_hazard([0, 2])
    estimate, se = 1 / 4 + 2 / 3, np.sqrt(1 / 16 + 2 / 9)
    limits = estimate * np.exp(np.array([-1, 1]) * 1.959963984540054 * se / estimate)
    assert_allclose(hazard, [[0, 0, 0, 0], [estimate, se, *limits]])


def test_a_thousand_groups():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"time": rng.random(5000), "event": 1, "group": np.arange(5000) % 1000})
    medians = js.kaplan_meier(RIGHT, data).quantile()["estimate"]
    assert_array_equal(medians, data.groupby("group")["time"].median())


@pytest.mark.parametrize(
    ("summary", "value"),
    [("at", [5, 30]), ("quantile", 0.4), ("restricted_mean", 15), ("mean_residual_life", 2)],
)
def test_a_replicate_is_the_summary_of_its_rows(summary, value):
    options = {"weights": "fraction", "tail": "exponential" if summary == "at" else "constant"}
    with enable_x64(False):
        curves = js.kaplan_meier(RIGHT, DATA, **options)
        result = curves.bootstrap(20, strata=True, **{summary: value})
    for b in (0, 7, 19):
        drawn = DATA.loc[DATA.index.repeat(result.counts(b))]
        again = js.kaplan_meier(RIGHT, drawn, **options)
        expected = getattr(again, summary)(value).iloc[:, 0].to_list()
        if summary == "restricted_mean":
            expected += again.compare_restricted_means(value)["estimate"].to_list()
        assert_allclose(result.estimates.loc[b], expected, 1e-10)
        assert (drawn["group"].value_counts() == 20).all()


def test_replicates_that_never_reach_the_median_are_counted():
    curves = fit([*range(1, 11)], [1] * 6 + [0] * 4)
    with pytest.warns(js.FitWarning, match="replicates failed"):
        result = curves.bootstrap(40)
    assert result.n_failed == sum(result.counts(b)[:6].sum() < 5 for b in range(40))
    with pytest.raises(ValueError, match="nothing to bootstrap"):
        curves.bootstrap(quantile=0.9)


def test_saved_curves_give_the_same_summaries(tmp_path):
    curves = js.kaplan_meier(LATE, DATA, tail="exponential")
    curves.table["survival"] = 0.0  # the caller's own copy
    curves.save(tmp_path / "curves")
    loaded = js.load(tmp_path / "curves")
    for copy in (loaded, pickle.loads(pickle.dumps(curves))):
        assert repr(copy) == repr(curves)
        for name in ("at", "at_risk"):
            assert getattr(copy, name)([1, 99]).equals(getattr(curves, name)([1, 99]))
    assert curves.at(1)["survival"].min() > 0
    with pytest.raises(ValueError, match="include_data"):
        loaded.bootstrap()


def test_times_may_be_arrays_or_timedeltas():
    curves = js.kaplan_meier(RIGHT, DATA)
    assert curves.at(jax.numpy.array([1.5, 10])).equals(curves.at([1.5, 10]))
    assert curves.at(pd.to_timedelta([36, 240], "h")).equals(curves.at([1.5, 10]))
    assert curves.restricted_mean(pd.Timedelta(days=9)).equals(curves.restricted_mean(9))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: js.kaplan_meier(RIGHT, DATA, interval="plain"), "interval must be"),
        (lambda c: js.kaplan_meier(RIGHT, DATA, tail="linear"), "tail must be"),
        (lambda c: js.kaplan_meier(RIGHT, DATA, level=95), "level must"),
        (lambda c: js.kaplan_meier(RIGHT, DATA, start_time=-1), "start_time must"),
        (lambda c: js.kaplan_meier(RIGHT, DATA, start_time=45), "'b'.* ends before start_time"),
        (lambda c: c.at([1, np.nan]), "none missing"),
        (lambda c: c.at("soon"), "times must"),
        (lambda c: c.quantile(50), "such as 0.5"),
        (lambda c: c.restricted_mean(0), "tau must come after 0"),
        (lambda c: c.restricted_mean([1, 2]), "single time"),
        (lambda c: c.mean_residual_life(-1), "before the start"),
        (lambda c: c.compare_restricted_means(5, reference="z"), "reference must"),
        (lambda c: c.band(start=5, end=2), "end must come after 5"),
        (lambda c: c.bootstrap(at=1, quantile=0.5), "one summary"),
    ],
)
def test_bad_options_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(js.kaplan_meier(RIGHT, DATA))
