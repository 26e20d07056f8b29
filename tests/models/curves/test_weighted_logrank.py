import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from tests.support import assert_programs_lower_for_gpu, further, recording, reference

DATA, R = pd.DataFrame(reference("curves")["data"]), reference("weighted_logrank")
RIGHT = "Surv(time, event) ~ group"


def test_it_is_the_robust_score_test_of_r():
    test = js.logrank(RIGHT, DATA, weights="fraction")
    assert (test.statistic, test.df) == (pytest.approx(R["plain"], rel=1e-9), 2)
    assert "Case weights, robust variance" in repr(test)
    trend = js.logrank_trend(RIGHT, DATA, weights="fraction", scores={"a": 1, "b": 2, "c": 3})
    assert trend.statistic**2 == pytest.approx(R["trend"], rel=1e-9)


def test_pairs_are_tested_on_their_own_rows():
    pairs = js.logrank_pairwise(RIGHT, DATA, weights="fraction")
    assert pairs.loc[("a", "c"), "statistic"] == pytest.approx(R["pair"], rel=1e-9)


def test_clusters_strata_and_delayed_entry_are_r_s():
    formula = "Surv(entry, time, event) ~ group + strata(centre) + cluster(family)"
    test = js.logrank(formula, DATA, weights="fraction")
    assert test.statistic == pytest.approx(R["clustered"], rel=1e-9)


@pytest.mark.parametrize("weighting", ["logrank", *further("gehan", "modified-peto", (1, 1))])
def test_the_scale_of_the_weights_does_not_matter(weighting):
    first, *others = (
        js.logrank(
            RIGHT, DATA.assign(w=k * DATA["whole"]), weights="w", robust=True, weighting=weighting
        )
        for k in (1, 1e-6, 1e6)
    )
    assert [test.statistic for test in others] == pytest.approx([first.statistic] * 2, rel=1e-9)


@pytest.mark.further
def test_time_weights_follow_the_definition():
    time, event, w = (DATA[name].to_numpy() for name in ("time", "event", "fraction"))
    z, shares, survival = (DATA["group"] == "a").to_numpy(), 0, 1
    for t in np.unique(time[event == 1]):
        at_risk, fails = w * (time >= t), w * (time == t) * event
        survival *= 1 - fails.sum() / (at_risk.sum() + w[time >= t].mean())
        residual = fails - at_risk * fails.sum() / at_risk.sum()
        shares += survival * (z - at_risk @ z / at_risk.sum()) * residual
    test = js.logrank(RIGHT, DATA.assign(group=z), weights="fraction", weighting="peto")
    assert test.statistic == pytest.approx(shares.sum() ** 2 / (shares @ shares), rel=1e-9)


def test_whole_weights_and_frequencies_are_repeated_rows():
    repeated = DATA.loc[DATA.index.repeat(DATA["whole"])][:64]
    data = DATA.assign(whole=repeated.groupby(level=0).size()).dropna()
    counted = js.logrank(RIGHT, data, weights="whole")
    assert counted.statistic == pytest.approx(js.logrank(RIGHT, repeated).statistic)
    assert "taken as counts" in repr(counted)
    both = js.logrank(RIGHT, data, weights="fraction", frequency="whole")
    assert both.statistic == pytest.approx(
        js.logrank(RIGHT, repeated, weights="fraction").statistic
    )


def test_groups_that_show_little_are_not_trusted():
    is_b = DATA["group"] == "b"
    data = DATA.assign(event=DATA["event"] * ~is_b)
    with pytest.warns(js.FitWarning, match="no events in the group 'b'"):
        js.logrank(RIGHT, data, weights="fraction")
    early = js.logrank(RIGHT, data.assign(time=data["time"].mask(is_b, 0.1)), weights="fraction")
    assert (early.statistic, early.df) == (pytest.approx(R["pair"]), 1)
    with pytest.raises(js.DataError, match="cannot be compared"):
        js.logrank(RIGHT, DATA.assign(time=1, event=1), weights="fraction")


@pytest.mark.parametrize(
    ("options", "message"), [({"robust": False}, "not whole"), ({"permutations": 9}, "are alike")]
)
def test_what_has_no_sound_variance_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        js.logrank(RIGHT, DATA, weights="fraction", **options)


@pytest.mark.parametrize(("right", "units"), [("1", DATA.index), ("cluster(family)", "family")])
def test_one_sample_follows_its_definition(right, units):
    shares = DATA.assign(share=DATA["fraction"] * (DATA["event"] - DATA["time"] / 20))
    shares = shares.groupby(units)["share"].sum()
    test = js.logrank_one_sample(
        f"Surv(time, event) ~ {right}", DATA, cumulative_hazard=lambda t: t / 20, weights="fraction"
    )
    assert test.statistic == pytest.approx(shares.sum() ** 2 / (shares @ shares))


@pytest.mark.further
def test_it_lowers_for_a_gpu():
    with recording() as programs:
        js.logrank(RIGHT + " + cluster(family)", pd.concat([DATA] * 3), weights="fraction")
    assert_programs_lower_for_gpu(programs)


@pytest.mark.further
def test_inverse_probability_weights_hold_the_level():
    rng, p_values, n = np.random.default_rng(0), [], 400
    for _ in range(1000):
        # Frail subjects are treated more often, and the treatment does nothing.
        frail = rng.random(n) < 0.5
        chance = np.where(frail, 0.7, 0.3)
        group = rng.random(n) < chance
        wait, end = rng.exponential(np.where(frail, 1 / 3, 1)), rng.exponential(2, n)
        data = {"time": np.minimum(wait, end), "event": wait < end, "group": group}
        data["w"] = 1 / np.where(group, chance, 1 - chance)
        one = js.logrank_one_sample(
            "Surv(time, event) ~ 1",
            pd.DataFrame(data)[group],
            cumulative_hazard=lambda t: -np.log((np.exp(-t) + np.exp(-3 * t)) / 2),
            weights="w",
        )
        tests = js.logrank(RIGHT, data, weights="w"), one, js.logrank(RIGHT, data)
        p_values.append([test.p_value for test in tests])
    *weighted, confounded = np.mean(np.array(p_values) < 0.05, axis=0)
    assert weighted == pytest.approx([0.05, 0.05], abs=0.02)
    assert confounded > 0.5
