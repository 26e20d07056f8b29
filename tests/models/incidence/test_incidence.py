"""Cumulative incidence and Gray's test, against R and against the ordinary curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.competing_cases import TIMES, mgus, tied
from tests.support import assert_programs_lower_for_gpu, recording, reference

R, MGUS, DATA = reference("competing"), mgus(), tied(0)


def curves_of(time, cause, **options):
    return js.cumulative_incidence(
        "Surv(time, cause) ~ 1", {"time": time, "cause": cause}, **options
    )


@pytest.mark.parametrize(
    ("case", "formula", "options"),
    [
        ("plain", "Surv(ptime, cause) ~ sex", {}),
        ("weights", "Surv(ptime, cause) ~ sex", {"weights": "w"}),
        ("cluster", "Surv(ptime, cause) ~ cluster(site)", {}),
        ("entry", "Surv(start, ptime, cause) ~ sex + cluster(id)", {}),
    ],
)
def test_curves_and_errors_are_r_s(case, formula, options):
    table = js.cumulative_incidence(formula, MGUS, **options).at(TIMES)
    for column, expected in R["incidence"][case].items():
        assert_allclose(table[column], np.ravel(expected, "F"), atol=1e-9)


@pytest.mark.parametrize("robust", [False, True])
def test_the_time_lost_is_r_s(robust):
    curves = js.cumulative_incidence("Surv(ptime, cause) ~ 1", MGUS, robust=robust)
    lost = curves.time_lost(200)
    assert_allclose(lost[["estimate", "se"]].T, list(R["incidence"]["lost"].values()), rtol=1e-8)
    assert_allclose(lost["estimate"].sum() + curves.survival.restricted_mean(200)["estimate"], 200)


def test_small_cases():
    curves = curves_of([9, 5, 2, 7, 2, 5, 2], [0, 2, 0, 1, 2, 1, 1])
    table = curves.at([1, 2, 5, 7], cause=1)
    assert_allclose(table["incidence"], [0, 0.142857, 0.321429, 0.5], atol=1e-6)
    assert_allclose(table["se"].iloc[-1], 0.205163, atol=1e-6)
    assert_allclose(
        curves.table.groupby("time")["incidence"].sum(), 1 - curves.survival.table["survival"]
    )
    assert_allclose(
        curves_of([0, 3, 4, 8], [1, 2, 1, 0]).at([0, 6], cause=1)["incidence"], [0.25, 0.5]
    )
    assert_allclose(curves_of([1, 2, 3, 4], [1, 2, 2, 1]).summary()["incidence"], [0.5, 0.5])
    nobody = curves_of([1, 2], [0, 0])
    assert_allclose(nobody.at(2, cause=1), 0)
    assert "0 events" in str(nobody)


def test_labels_and_what_is_refused():
    labels = ["relapse", "death", "well", "relapse"]
    found = curves_of([1, 2, 3, 4], labels, censored="well")
    assert found.causes == ("death", "relapse")
    assert_allclose(found.at(4, cause="relapse")["incidence"], 0.75)
    assert curves_of([1, 2, 3, 4], labels, censored=None).survival.n_events == 4
    for options in ({}, {"censored": "Well"}):
        with pytest.raises(js.DataError, match="'death', 'relapse', 'well', and censored="):
            curves_of([1, 2, 3, 4], labels, **options)
    with pytest.raises(js.DataError, match="'death', 'relapse'; got 1"):
        found.at(4, cause=1)
    with pytest.raises(js.DataError, match="swapped"):
        js.cumulative_incidence("Surv(cause, ptime) ~ 1", MGUS)
    with pytest.raises(js.DataError, match=r"cause == 2.*cumulative_incidence.*fine_gray"):
        js.coxph("Surv(ptime, cause) ~ age", MGUS)
    with pytest.raises(js.DataError, match="pass `cause=`"):
        js.metrics.concordance(MGUS["age"], MGUS["ptime"], MGUS["cause"])
    with pytest.raises(ValueError, match="no form for delayed entry"):
        js.gray_test("Surv(ptime / 2, ptime, cause) ~ sex", MGUS)
    with pytest.raises(js.DataError, match="no events of the cause 3"):
        unused = pd.Categorical(MGUS["cause"], range(4))
        js.gray_test("Surv(ptime, cause) ~ sex", MGUS.assign(cause=unused), cause=3)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(time, one) ~ g", {"frequency": "copies"}),
        ("Surv(time, one) ~ g + cluster(id)", {"weights": "w", "start_time": 2.5}),
    ],
)
def test_with_one_cause_it_is_kaplan_meier(formula, options):
    data = DATA.assign(one=DATA["cause"] == 1)
    ours, plain = (f(formula, data, **options) for f in (js.cumulative_incidence, js.kaplan_meier))
    expected = plain.at([3, 9]).to_numpy()[:, [0, 1, 3, 2]] * [-1, 1, -1, -1] + [1, 0, 1, 1]
    assert_allclose(ours.at([3, 9], cause=1), expected, atol=1e-12)
    if not plain.robust:
        lost, mean = ours.compare_time_lost(9, cause=1), plain.compare_restricted_means(9)
        assert_allclose(lost.iloc[0, [0, 1, 4]], mean.iloc[0, [0, 1, 4]] * [-1, 1, 1])


def test_frequencies_are_repeated_rows_and_a_replicate_is_a_refit():
    formula = "Surv(time, cause) ~ g"
    with recording() as programs:
        curves = js.cumulative_incidence(formula, DATA, frequency="copies")
        at = curves.bootstrap(3, cause=2, at=[3, 9], seed=1)
    assert_programs_lower_for_gpu(programs)
    repeated = js.cumulative_incidence(formula, DATA.loc[DATA.index.repeat(DATA["copies"])])
    pd.testing.assert_frame_equal(curves.table, repeated.table)
    again = js.cumulative_incidence(formula, DATA.loc[DATA.index.repeat(at.counts(2))])
    difference = [again.compare_at(t).loc[(2, 1, "difference"), "estimate"] for t in (3, 9)]
    assert_allclose(at.estimates.loc[2], [*again.at([3, 9], cause=2)["incidence"], *difference])
    lost = curves.bootstrap(3, cause=1, time_lost=9, seed=1).estimates
    assert list(lost) == ["0: time lost(9)", "1: time lost(9)", "1 - 0: time lost(9)"]
    assert_allclose(lost.iloc[2, :2], again.time_lost(9, cause=1)["estimate"])


@pytest.mark.parametrize(
    ("case", "right", "rho"),
    [("plain", "sex", 0), ("rho", "I(site % 4)", 1), ("strata", "I(site % 3) + strata(old)", -0.5)],
)
def test_gray_s_test_is_cmprsk_s(case, right, rho):
    with recording() as programs:
        tests = [
            js.gray_test(f"Surv(ptime, cause) ~ {right}", MGUS, cause=k, rho=rho) for k in (1, 2)
        ]
    assert_allclose([test.statistic for test in tests], R["gray"][case], rtol=1e-8)
    if case == "plain":
        assert_programs_lower_for_gpu(programs)


def test_with_one_cause_gray_s_score_is_the_log_rank_score():
    formula = "Surv(time, cause == 1) ~ g + strata(s)"
    ours, plain = (f(formula, DATA, frequency="copies") for f in (js.gray_test, js.logrank))
    assert_allclose(ours.table[["observed", "expected"]], plain.table[["observed", "expected"]])
    assert_allclose(ours.statistic, plain.statistic, rtol=0.05)
    repeated = js.gray_test(formula, DATA.loc[DATA.index.repeat(DATA["copies"])])
    assert_allclose(ours.statistic, repeated.statistic)


def test_the_plots():
    from matplotlib import pyplot

    curves = js.cumulative_incidence("Surv(time, cause) ~ g", DATA)
    ax = curves.plot(times=[0, 5, 10])
    assert_allclose([line.get_ydata()[-1] for line in ax.lines], curves.summary()["incidence"])
    assert {f"{n:.0f}" for n in curves.at_risk([5, 10])} <= {text.get_text() for text in ax.texts}
    tops = [
        panel.collections[-1].get_paths()[0].vertices[:, 1].max()
        for panel in curves.plot(stacked=True)
    ]
    assert_allclose(tops, 1 - curves.survival.at(14)["survival"])
    pyplot.close("all")
