"""Inputs that would give a wrong number without a word, in any model."""

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv.compat import enable_x64
from jaxsurv.runner.precision import precision

LUNG = js.datasets.lung().assign(event=lambda frame: frame["status"] == 2)
FORMULA = "Surv(time, event) ~ age + sex"


@pytest.mark.parametrize("fit", [js.core.fit_cox, js.core.fit_parametric, js.core.fit_rank_aft])
def test_a_numpy_column_near_1e9_survives_32_bit_mode(fit):
    x = LUNG[["age", "sex"]].to_numpy()
    with enable_x64(False):
        near, far = (
            fit(x + np.array([shift, 0]), LUNG["time"], LUNG["event"]) for shift in (0, 10**9)
        )
    assert_allclose(far.coef[-2:], near.coef[-2:], rtol=1e-5)
    if fit is js.core.fit_parametric:
        assert_allclose(near.coef, js.survreg(FORMULA, LUNG).coef, rtol=1e-4)


def test_arrays_from_mixed_frames_work_and_durations_are_refused():
    x = LUNG[["age"]].assign(female=LUNG["sex"] == 2)
    with precision():
        fit = js.core.fit_cox(x, LUNG["time"], LUNG["event"])
    assert_allclose(fit.coef, js.coxph(FORMULA, LUNG).coef)
    with pytest.raises(js.DataError, match="must hold numbers"):
        js.core.fit_cox(x, pd.to_timedelta(LUNG["time"], "D"), LUNG["event"])


def test_what_32_bits_cannot_hold_is_refused():
    with enable_x64(False):
        with pytest.raises(js.DataError, match="too far from 0"):
            js.core.kaplan_meier(LUNG["time"] + 1.7e9, LUNG["event"])
        valid = jax.jit(lambda strata: js.core.risk_sets([1, 2], [1, 1], strata=strata).valid)
        assert valid(np.array([3.0, 4.0])) and not valid(np.array([3e9, 4e9]))


def test_a_curve_keeps_its_times_when_32_bits_would_merge_two():
    time = np.array([10.0, 10 + 1e-9, 20, 30])
    with enable_x64(False):
        curve = jax.jit(lambda event: js.core.kaplan_meier(time, event))(np.ones(4, bool))
    assert_allclose(curve.time, time)
    assert_allclose(curve.survival, [0.75, 0.5, 0.25, 0], atol=1e-6)


def test_every_replicate_of_an_infinite_coefficient_fails():
    frame = LUNG.assign(sex=1.0 * (~LUNG["event"] & (LUNG["age"] > 65)))
    with pytest.warns(js.FitWarning):
        assert js.coxph(FORMULA, frame).bootstrap(100).n_failed == 100


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_long_identifiers_never_merge(library):
    frame = LUNG[["time", "event", "age"]].assign(id=(LUNG["sex"] + 2**60).astype("Int64"))
    convert = pl.from_pandas if library == "polars" else pd.DataFrame
    assert len(js.kaplan_meier("Surv(time, event) ~ id", convert(frame)).groups) == 2
    frame.loc[0, "id"] = pd.NA
    with pytest.raises(js.DataError, match="'id' has missing values beside integers too long"):
        js.kaplan_meier("Surv(time, event) ~ id", convert(frame))


def test_times_asked_for_tie_as_the_data_s_do():
    frame = LUNG.assign(time=np.ceil(LUNG["time"] / 150) * 0.1)
    stored, new = 3 * 0.1, LUNG[:1]
    assert stored > 0.3
    discrete, curve = (
        js.discrete_hazard(FORMULA, frame),
        js.kaplan_meier("Surv(time, event) ~ 1", frame),
    )
    for predict in (
        discrete.predict_hazard,
        discrete.predict_survival,
        js.coxph(FORMULA, frame).predict_survival,
    ):
        assert_allclose(predict(new, 0.3), predict(new, stored))
    assert_allclose(curve.at([0.3]), curve.at([stored]))
    assert curve.at([0.3]).index.tolist() == [0.3]
    strict = js.kaplan_meier("Surv(time, event) ~ 1", frame, time_tolerance=0)
    assert_allclose(strict.at(0.3), strict.at(0.25))


def test_too_few_clusters_are_refused_or_warned_of():
    for model in (js.coxph, js.survreg, js.kaplan_meier):
        with pytest.raises(js.DataError, match="one cluster"):
            model("Surv(time, event) ~ sex + age + cluster(one)", LUNG.assign(one=1))
    with pytest.warns(js.FitWarning, match="only 2 clusters for 2 parameters"):
        fit = js.coxph(f"{FORMULA} + cluster(sex)", LUNG)
    assert np.isnan([fit.tests.loc["wald", "statistic"]])
    with pytest.warns(js.FitWarning, match="joint test is NaN"):
        assert np.isnan(js.contrast(fit, ["age", "sex"]).statistic)
    with pytest.raises(js.DataError, match="only one cluster in each stratum"):
        fit.bootstrap(5, strata=LUNG["sex"])


def test_a_series_of_labels_is_matched_by_its_index():
    shuffled = LUNG.sample(frac=1, random_state=0)
    result = js.coxph(FORMULA, shuffled).bootstrap(5, strata=LUNG["sex"])
    assert {result.counts(b) @ shuffled["sex"] for b in range(5)} == {LUNG["sex"].sum()}
    with pytest.raises(js.DataError, match="index of strata"):
        js.coxph(FORMULA, LUNG.set_axis(LUNG.index + 500)).bootstrap(5, strata=LUNG["sex"])


@pytest.mark.parametrize(
    ("model", "right", "message"),
    [
        (js.coxph, "sex + cluster(sex)", "only 2 clusters for 1 parameter,"),
        (js.coxph, "I(inst == 1) + cluster(inst)", "rests on one cluster"),
        (js.coxph, "C(pmin(inst, 2) + (inst > 9)) + cluster(inst)", "rests on one cluster"),
        (js.survreg, "age + cluster(ph.ecog)", "only 4 clusters"),
        (js.kaplan_meier, "I(inst == 1) + cluster(inst)", "curve of 'True' has fewer"),
    ],
)
def test_an_estimate_that_rests_on_few_clusters(model, right, message):
    with pytest.warns(js.FitWarning, match=message):
        model(f"Surv(time, event) ~ {right}", LUNG)


@pytest.mark.parametrize("model", [js.coxph, js.survreg, js.kaplan_meier])
def test_a_report_counts_subjects(model):
    result = model("Surv(time, event) ~ sex + cluster(inst)", LUNG)
    assert result.n_clusters == 18 and "1 row dropped; 18 subjects" in str(result)


@pytest.mark.parametrize("model", [js.coxph, js.survreg, js.kaplan_meier])
def test_large_whole_weights(model):
    data = LUNG.assign(w=100 * LUNG["age"])
    with pytest.warns(js.DataWarning, match="frequency=.*robust=True"):
        assert not model("Surv(time, event) ~ sex", data, weights="w").robust
    assert not model("Surv(time, event) ~ sex", data, weights="w", robust=False).robust


def test_the_bootstrap_of_a_fit_that_did_not_converge():
    with pytest.warns(js.FitWarning, match="did not converge in 1"):
        fit = js.coxph(FORMULA, LUNG, max_iterations=1)
    with pytest.warns(js.FitWarning, match="did not converge, so the replicates"):
        fit.bootstrap(5)


def test_a_checkpoint_is_refused_for_other_bounds(tmp_path):
    # Neither bound holds any of the first replicates, so those would not tell the runs apart.
    first, second = (js.coxph(FORMULA, LUNG, solver="mm", bounds=(-b, b)) for b in (5, 6))
    first.bootstrap(3, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="other data, options or seed"):
        second.bootstrap(6, checkpoint=tmp_path / "run")


def test_a_trend_along_plain_text():
    order, formula = ["low", "medium", "high"], "Surv(time, event) ~ dose"
    data = LUNG.assign(dose=np.array(order)[LUNG["age"] % 3])
    for options in ({}, {"scores": [1, 2, 3]}):
        with pytest.warns(js.DataWarning, match="order: 'high', 'low', 'medium'. To set"):
            js.logrank_trend(formula, data, **options)
    meant = [
        js.logrank_trend(formula, data, scores=dict(zip(order, range(3), strict=True))),
        js.logrank_trend(formula, data.astype({"dose": pd.CategoricalDtype(order)})),
        js.logrank_trend(f"Surv(time, event) ~ C(dose, levels={order})", data),
    ]
    expected = js.logrank_trend("Surv(time, event) ~ I(age % 3)", data).statistic
    assert_allclose([test.statistic for test in meant], expected)


def test_a_group_that_is_never_at_risk_is_left_out_of_holm_s_count():
    data = pd.concat([LUNG, LUNG[:1].assign(sex=3, time=1, event=False)])
    with pytest.warns(js.FitWarning, match="is NaN"):
        table = js.logrank_pairwise("Surv(time, event) ~ sex", data)
    assert_allclose(table[["p_value", "p_holm"]].T, [[0.00131116, np.nan, np.nan]] * 2, rtol=1e-5)


def test_a_mean_beyond_the_follow_up():
    curves = js.kaplan_meier("Surv(time, event) ~ sex", LUNG)
    for summary in (curves.restricted_mean, curves.compare_restricted_means):
        with pytest.warns(js.FitWarning, match="of '2', which ends at 965.*tail='constant'"):
            summary(1000)
    complete = js.kaplan_meier("Surv(time) ~ 1", LUNG).restricted_mean(2000)
    assert_allclose(complete["estimate"], LUNG["time"].mean())
