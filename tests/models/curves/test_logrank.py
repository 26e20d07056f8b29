import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import jaxsurv as js
from jaxsurv.compat import enable_x64
from tests.core.curves import definitions
from tests.support import reference

DATA = pd.DataFrame(reference("curves")["data"])
TWO = DATA[DATA["group"] != "b"]
RIGHT, LATE = "Surv(time, event) ~ group", "Surv(entry, time, event) ~ group"


def test_two_groups_are_mantel_haenszel_over_the_event_times():
    layers = []
    for t in np.unique(TWO["time"][TWO["event"] == 1]):
        rows = TWO[(TWO["entry"] < t) & (t <= TWO["time"])]
        fails, first = (rows["time"] == t) & (rows["event"] == 1), rows["group"] == "a"
        layers.append([[sum(g & f) for f in (fails, ~fails)] for g in (first, ~first)])
    expected = js.contingency.mantel_haenszel(layers).statistic
    assert js.logrank(LATE, TWO).statistic == pytest.approx(expected, rel=1e-10)


def test_without_ties_it_is_the_cox_score_test():
    data = DATA.assign(time=DATA["time"] + np.linspace(0, 0.5, 60))
    expected = js.coxph(RIGHT, data).tests.loc["score", "statistic"]
    assert js.logrank(RIGHT, data).statistic == pytest.approx(expected, rel=1e-8)


def test_one_group_only_is_an_error():
    for test in (js.logrank, js.logrank_trend, js.logrank_pairwise):
        with pytest.raises(js.DataError, match=r"at least two groups.*only 'a'"):
            test(RIGHT, DATA[DATA["group"] == "a"])
    with pytest.raises(js.DataError, match="logrank_one_sample"):
        js.logrank("Surv(time, event) ~ 1", DATA)


def test_nothing_to_compare_is_an_error():
    with pytest.raises(js.DataError, match="no events"):
        js.logrank(RIGHT, DATA.assign(event=0))
    with pytest.raises(js.DataError, match="cannot be compared"):
        js.logrank(RIGHT, {"time": [1, 1], "event": [1, 1], "group": ["a", "b"]})


def test_a_group_censored_before_the_first_event_adds_nothing():
    data = pd.concat([TWO, pd.DataFrame({"time": [0.1, 0.2], "event": 0, "group": "b"})])
    test, without = js.logrank(RIGHT, data), js.logrank(RIGHT, TWO)
    assert (test.statistic, test.df) == (pytest.approx(without.statistic), 1)
    with pytest.warns(js.FitWarning, match="'a and b', 'b and c' is NaN"):
        pairs = js.logrank_pairwise(RIGHT, data)
    np.testing.assert_allclose(pairs["p_holm"], [np.nan, without.p_value, np.nan])


def test_permutation_p_values_match_enumeration():
    time, event = np.array([1, 2, 2, 4, 6, 7, 1, 3, 5, 8.0]), np.arange(10) % 4 != 3
    strata, group = np.repeat([0, 1], [6, 4]), np.array([1, 1, 0, 1, 0, 0, 1, 0, 1, 0])

    def z(labels):
        score, variance = definitions.logrank(time, event, 0 * time, labels, strata, 2, "logrank")
        return score[1] / np.sqrt(variance[1, 1])

    within = [set(itertools.permutations(group[strata == s])) for s in (0, 1)]
    null = np.array([z(np.r_[a, b]) for a, b in itertools.product(*within)])
    data = pd.DataFrame({"time": time, "event": event, "group": group, "centre": strata})
    arguments = RIGHT + " + strata(centre)", data.sample(frac=1, random_state=0)
    with enable_x64(False):
        test = js.logrank(*arguments, permutations=4000)
        trend = js.logrank_trend(*arguments, permutations=4000, alternative="greater")
    for ours, exact in [
        (test, abs(null) >= abs(z(group)) - 1e-9),
        (trend, null >= z(group) - 1e-9),
    ]:
        assert ours.p_value == pytest.approx(exact.mean(), abs=3 * exact.std() / np.sqrt(4000))
    assert js.logrank(*arguments, permutations=4000).p_value == test.p_value
    assert js.logrank(*arguments, permutations=50, seed=1).p_value * 51 % 1 == pytest.approx(0)


def test_frequencies_are_repeated_rows():
    repeated, formula = TWO.loc[TWO.index.repeat(TWO["whole"])], RIGHT + " + strata(centre)"
    ours = js.logrank(formula, TWO, frequency="whole", permutations=200)
    expected = js.logrank(formula, repeated, permutations=200)
    assert repr(ours) == repr(expected)


@pytest.mark.parametrize(("p", "q"), [(0, 0), (1, 0), (0, 1), (0, 0.3), (0.5, 2)])
def test_one_sample_follows_its_definition(p, q):
    def weight(hazard, power=1):
        return (np.exp(-p * hazard) * (1 - np.exp(-hazard)) ** q) ** power

    spans = 0.4 * DATA[["entry", "time"]].to_numpy()
    observed = np.sum(DATA["whole"] * DATA["event"] * weight(spans[:, 1]))
    expected, variance = (
        DATA["whole"] @ [integrate.quad(weight, *span, (k,), epsabs=1e-11)[0] for span in spans]
        for k in (1, 2)
    )
    test = js.logrank_one_sample(
        "Surv(entry, time, event) ~ 1",
        DATA,
        cumulative_hazard=lambda t: 0.4 * t,
        weighting=(p, q),
        frequency="whole",
    )
    assert spans.max() > 15
    assert test.statistic == pytest.approx((observed - expected) ** 2 / variance, rel=1e-8)


def test_one_sample_holds_its_level():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(400):
        entry, wait, censoring = rng.exponential(1, (3, 150))
        data = {"a": entry, "b": entry + np.minimum(wait, censoring), "event": wait < censoring}
        test = js.logrank_one_sample(
            "Surv(a, b, event) ~ 1", data, cumulative_hazard=lambda t: t, weighting=(1, 1)
        )
        rejected.append(test.p_value < 0.05)
    assert np.mean(rejected) == pytest.approx(0.05, abs=0.025)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cumulative_hazard": lambda t: t - 1}, "not negative"),
        ({"cumulative_hazard": lambda t: np.exp(-t)}, "never fall"),
        ({"cumulative_hazard": lambda t: 1.0}, "a value for each time"),
        ({"cumulative_hazard": lambda t: 0 * t}, "expects no events"),
        ({"cumulative_hazard": 0.1}, "function of time"),
        ({"cumulative_hazard": "fraction", "weighting": (1, 0)}, "as a function"),
        ({"cumulative_hazard": "fraction", "weighting": "gehan"}, "two or more groups"),
    ],
)
def test_a_bad_null_hazard_is_named(options, message):
    formula = "Surv(entry, time, event) ~ 1"
    with pytest.raises(ValueError, match=message):
        js.logrank_one_sample(formula, DATA, **options)


def test_a_survival_function_is_not_taken_for_a_hazard():
    with pytest.raises(js.DataError, match="never fall"):
        js.logrank_one_sample("Surv(time, event) ~ 1", DATA, cumulative_hazard=lambda t: 0.9**t)


@pytest.mark.parametrize("scores", [[1, 2], [1, 1, 1], {"a": 1, "b": 2}, {"z": 1}, [1, 2, np.nan]])
def test_bad_scores_are_refused(scores):
    with pytest.raises(ValueError, match="scores"):
        js.logrank_trend(RIGHT, DATA, scores=scores)


def test_the_report_escapes_labels_and_is_saved(tmp_path):
    test = js.logrank(RIGHT, DATA.replace({"group": {"a": "<b>"}}))
    assert f"chi-square = {test.statistic:.4g} on 2 df, p = {test.p_value:.3g}" in repr(test)
    assert "&lt;b&gt;" in test._repr_html_()
    test.save(tmp_path / "test")
    assert repr(js.load(tmp_path / "test")) == repr(test)
