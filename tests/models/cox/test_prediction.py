"""Baselines, curves, quantiles and their bootstrap."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from tests.cox_cases import CASES, COUNTING, NEW, PLAIN, ROWS, TIMES, R, assert_close, fitted

cases = pytest.mark.parametrize("case", CASES)
PRODUCT = "kalbfleisch-prentice"
CURVES = {
    "default": {},
    "breslow": {"baseline": "breslow", "interval": "log"},
    "efron": {"baseline": "efron", "interval": "linear"},
    "arcsine": {"interval": "arcsine"},
}


@cases
@pytest.mark.parametrize("name", CURVES)
def test_curves_and_quantiles_agree_with_r(case, name):
    fit, expected = fitted(case), R["fits"][case]["curves"][name]
    columns = np.array([expected[key] for key in ("surv", "std.err", "lower", "upper")], float)
    assert_close(fit.survival_curves(NEW, TIMES, **CURVES[name]), columns.T)
    assert_close(fit.predict_quantile(NEW, **CURVES[name]), expected["quantiles"])


@cases
def test_baseline_risk_and_median_agree_with_r(case):
    fit, expected = fitted(case), R["fits"][case]
    shift = offset = 0
    if case.startswith("full"):
        # For start-stop rows R's means ignore the weights, and its risks keep the mean offset.
        shift = fit.coef["x"] * (np.average(ROWS.x, weights=ROWS.w) - ROWS.x.mean())
        offset = np.average(ROWS.o, weights=ROWS.w)
    assert_close(fit.baseline_hazard()["cumulative_hazard"] / np.exp(shift), expected["baseline"])
    risk = fit.predict_risk(NEW.drop(columns="s"), log=True)
    assert_close(risk + shift + offset, expected["risk"])
    assert_close(
        fit.predict_median(NEW), [row[0] for row in expected["curves"]["default"]["quantiles"]]
    )


@pytest.mark.parametrize("case", ["plain efron", "full efron"])
def test_product_limit_agrees_with_r(case):
    ours = fitted(case).predict_survival(NEW, TIMES, baseline=PRODUCT)
    assert_close(ours.to_numpy().ravel(), R["fits"][case]["curves"]["product"]["surv"])


def test_product_limit_at_zero_coefficients_is_kaplan_meier():
    fit = js.coxph("Surv(time, event) ~ 1", ROWS)
    curve = fit.survival_curves(NEW[:1], TIMES[:4], baseline=PRODUCT)
    assert_close(curve[["survival", "se"]].T, list(R["greenwood"].values()))
    flat = js.coxph("Surv(t, e) ~ 1", {"t": [1, 2, 5, 6], "e": [1, 1, 1, 1]})
    assert flat.predict_median(NEW[:1], baseline=PRODUCT).item() == 3.5
    assert flat.predict_survival(NEW[:1], 6, baseline=PRODUCT).iloc[0, 0] == 0


def test_baseline_at_zero_is_the_prediction_at_zero():
    fit = fitted("full efron")
    table = fit.baseline_hazard(centered=False).loc["s=2"]
    zero = {"x": [0], "z": 0, "g": "a", "s": 2, "o": 0}
    assert_close(table["survival"], fit.predict_survival(zero, table.index).iloc[0])
    assert_close(table["hazard"].cumsum(), table["cumulative_hazard"], 1e-12)


@pytest.mark.parametrize("interval", ["log-log", "log", "linear", "arcsine"])
def test_extreme_risks_keep_their_digits_and_their_range(interval):
    fit = fitted("plain efron")
    new = pd.DataFrame({"x": [-5000, -45, 5, 14, 5000], "z": 0, "g": "a"})
    curves = fit.survival_curves(new, [0, 1, 9], interval=interval)
    assert (np.diff(curves[["lower", "survival", "upper"]]) > -1e-15).all()
    assert curves[["lower", "upper"]].stack().between(0, 1).all()
    # At covariates of 0 the baseline survival rounds to 1, and any power of it would too.
    far = js.coxph(PLAIN, ROWS.assign(x=ROWS.x + 500))
    assert far.baseline_hazard(centered=False)["survival"].min() == 1
    ours = far.predict_survival(new.assign(x=new.x + 500), [1, 9])
    np.testing.assert_allclose(ours, fit.predict_survival(new, [1, 9]), rtol=1e-7)


def test_a_covariate_near_1e9_beside_one_near_1e_minus_9():
    def move(rows):
        return rows.assign(x=np.round(100 * rows.x) + 1e9, z=rows.z * 1e-9)

    fit, moved = fitted("plain efron"), js.coxph(PLAIN, move(ROWS))
    assert_close(moved.survival_curves(move(NEW), TIMES), fit.survival_curves(NEW, TIMES))
    assert_close(moved.test_proportional_hazards(), fit.test_proportional_hazards())
    assert_close(moved.residuals("dfbetas"), fit.residuals("dfbetas"))


def test_labels_missing_values_and_timedeltas():
    fit = fitted("full efron")
    new = NEW.assign(x=[4, np.nan, 7]).set_axis(pd.Index(["p", "q", "r"], name="patient"))
    table = fit.predict_survival(new, pd.to_timedelta([9, 1], unit="D"))
    assert table.columns.tolist() == [9, 1]
    assert_close(table.loc[["p", "r"]], fit.predict_survival(NEW, [9, 1]).loc[[0, 2]])
    curves = fit.survival_curves(new, [0, 9])
    assert curves.index.names == ["patient", "time"]
    for result in (table, curves, fit.predict_quantile(new, [0.1, 0.2]), fit.predict_median(new)):
        assert np.isnan(result.loc["q"]).all(axis=None)
    assert fit.survival_curves(new[:0], [1]).empty


def test_bad_requests_are_named():
    fit = fitted("full efron")
    with pytest.raises(js.DataError, match="s=3"):
        fit.predict_survival(NEW.assign(s=3), 1)
    with pytest.raises(ValueError, match="times"):
        fit.predict_survival(NEW, [1, np.nan])
    with pytest.raises(ValueError, match="baseline must be one of"):
        fit.predict_survival(NEW, 1, baseline="nelson")
    with pytest.raises(ValueError, match="level"):
        fit.survival_curves(NEW, 1, level=95)


def test_a_stratum_with_no_events_survives():
    rows = ROWS.assign(event=ROWS.event * (ROWS.s == 2))
    fit = js.coxph(COUNTING, rows, weights="w")
    curves = fit.survival_curves(NEW, [100])
    assert curves.iloc[0].tolist() == [1, 0, 1, 1]
    assert fit.predict_median(NEW).isna().tolist() == [True, False, True]


def test_a_loaded_fit_predicts_and_reports_without_its_rows(tmp_path):
    fit = fitted("full efron")
    fit.save(tmp_path / "fit")
    js.load(tmp_path / "fit").save(tmp_path / "again")
    for loaded in (js.load(tmp_path / "again"), pickle.loads(pickle.dumps(fit))):
        assert repr(loaded) == repr(fit)
        for baseline in (None, "breslow", PRODUCT):
            ours, expected = (
                f.survival_curves(NEW, TIMES, baseline=baseline) for f in (loaded, fit)
            )
            pd.testing.assert_frame_equal(ours, expected, check_exact=True)
    with pytest.raises(ValueError, match="include_data=True"):
        js.load(tmp_path / "fit").residuals()


def test_a_replicate_predicts_as_a_fit_to_its_rows():
    fit, new = fitted("full efron"), pd.concat([NEW, NEW[:1].assign(x=np.nan)], ignore_index=True)
    draws = fit.bootstrap_survival(new, TIMES, 8, seed=1)
    assert draws.confint().dropna().stack().between(0, 1).all()
    for b in (0, 7):
        rows = ROWS.loc[ROWS.index.repeat(draws.counts(b))]
        expected = js.coxph(COUNTING, rows, weights="w").predict_survival(new, TIMES)
        assert_close(draws.estimates.loc[b], expected.to_numpy().ravel(), 1e-6)


def test_bootstrapped_risks_follow_the_bootstrapped_coefficients():
    fit = fitted("plain breslow")
    new = {"x": [5, 6], "z": 0, "g": "a"}
    ratio = np.log(fit.bootstrap_risk(new, 8, seed=2).estimates).diff(axis=1)[1]
    assert_close(ratio, fit.bootstrap(8, seed=2).estimates["x"])
