"""Term tests, effects and the errors of risks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.practice_cases import veteran
from tests.support import further, reference

R, DATA = reference("practice"), veteran()
NEW = {"karno": [40, 80], "celltype": ["adeno", "large"], "age": 60}


def fit(right="karno + celltype + age", model=js.coxph, data=DATA, **options):
    return model(f"Surv(time, status) ~ {right}", data, **options)


def test_the_terms_tests_are_r_s():
    model = fit()
    table = model.test_terms()
    assert_allclose(table["likelihood_ratio"], R["terms"], rtol=1e-7)
    assert_allclose(table["wald_p_value"], [js.contrast(model, t).p_value for t in table.index])


@pytest.mark.parametrize("model", [js.survreg, *further(js.discrete_hazard)])
def test_other_models_have_term_tests_and_profile_limits(model):
    data = DATA.assign(time=np.ceil(DATA["time"] / 60))
    full = fit(model=model, data=data)
    expected = js.compare(fit("karno + age", model, data), full).statistic
    assert_allclose(full.test_terms()["likelihood_ratio"]["celltype"], expected, rtol=1e-6)
    limit = full.confint(0.9, method="profile")["lower"]["age"]
    held = fit(f"karno + celltype + offset({limit} * age)", model, data)
    assert_allclose(2 * (full.log_likelihood - held.log_likelihood), 1.6448536**2, rtol=1e-5)


def test_the_robust_score_test_is_r_s():
    model = fit("karno + age + cluster(id)", weights="w", init=[-0.02, 0])
    assert_allclose(model.robust_score_test().statistic, R["rscore"], rtol=1e-8)
    assert "robust_score" in str(model)
    with pytest.warns(js.FitWarning, match="assumes independent rows"):
        model.test_terms()


def test_the_errors_of_risks_are_r_s():
    logs, risks = (fit().predict_risk(NEW, log=log, level=0.9) for log in (True, False))
    assert_allclose(logs["se"], R["risk_se"], rtol=1e-7)
    assert_allclose(risks["risk"], fit().predict_risk(NEW))
    assert_allclose(risks["upper"], np.exp(logs["log_risk"] + 1.6448536 * logs["se"]), rtol=1e-7)


def test_an_effect_goes_through_splines_and_interactions():
    model = fit("ns(karno, df=3) * C(trt) + age + offset(karno / 100)")
    found = model.effect("karno", [30, 60, 90], reference=60, at={"trt": [1, 2]})
    assert found.table.index.names == ["trt", "karno"]
    for trt in (1, 2):
        risk = model.predict_risk({"karno": [30, 60, 90], "trt": trt, "age": 1})
        assert_allclose(found.table.loc[trt]["ratio"], risk / risk[1])
    assert (found.table.xs(60, level="karno")["se"] == 0).all()
    assert "at trt = 1" in str(model.effect("karno"))
    # The same model in another coding has the contrast as a coefficient.
    recoded = fit("I(karno - 30) * C(trt)").summary().loc["C(trt)[T.2]"]
    row = fit("karno * C(trt)").effect("trt", at={"karno": 30}).table.loc[2]
    assert_allclose(
        row[["ratio", "lower", "upper"]], recoded[["exp_coef", "exp_lower", "exp_upper"]], 1e-6
    )


def test_effects_are_drawn():
    model, timed = fit("karno * celltype"), fit("karno + tt(karno, np.log(t))")
    along, over_time = (
        model.effect("karno", at={"celltype": ["adeno", "large"]}),
        timed.effect("karno"),
    )
    for effect in (along, over_time, model.effect("celltype"), timed.effect("karno", times=30)):
        ax = effect.plot()
        assert_allclose(
            np.hstack([line.get_ydata() for line in ax.lines[:-1]]), effect.table["ratio"]
        )
        js.plot._style.pyplot().close(ax.figure)


def test_a_saved_fit_needs_every_value(tmp_path):
    fit().save(tmp_path / "fit")
    loaded, at = js.load(tmp_path / "fit"), {"celltype": "adeno", "age": 60}
    assert_allclose(*(f.effect("karno", 80, reference=40, at=at).table for f in (loaded, fit())))
    with pytest.raises(ValueError, match="needs the training rows"):
        loaded.effect("karno")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "trt"}, "not among the model's covariates"),
        ({"variable": "celltype", "reference": "tiny"}, "unseen level 'tiny'"),
        ({"variable": "age", "at": {"age": 3}}, "other columns"),
        ({"variable": "age", "times": 3}, "is constant"),
        ({"variable": "age", "values": [np.nan]}, "none missing"),
    ],
)
def test_a_bad_effect_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit().effect(**options)


def test_an_effect_that_cannot_be_estimated_is_nan():
    with pytest.warns(js.FitWarning):
        found = fit("karno + twice", data=DATA.assign(twice=2 * DATA["karno"])).effect("twice", 20)
    assert found.table.isna().all(axis=None)
