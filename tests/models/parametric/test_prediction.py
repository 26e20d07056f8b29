"""Predictions against SciPy's distributions, and their errors against finite differences."""

import dataclasses

import jax
import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxsurv as js
from jaxsurv.core.parametric import prediction
from jaxsurv.core.parametric.families import FAMILIES
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run
from tests.support import reference

DATA = pd.DataFrame(reference("parametric")["data"])
RIGHT = "Surv(time, event) ~ x + g"
NEW, TIMES = pd.DataFrame({"x": [-1.0, 2.0], "g": "b"}, index=["u", "v"]), np.array([0.01, 2, 9])
LAWS = {
    "weibull": lambda location, scale: stats.weibull_min(1 / scale, scale=np.exp(location)),
    "lognormal": lambda location, scale: stats.lognorm(scale, scale=np.exp(location)),
    "loglogistic": lambda location, scale: stats.fisk(1 / scale, scale=np.exp(location)),
}


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.further_cases
def test_values_and_delta_method_errors(family):
    fit = js.survreg(RIGHT, DATA, family=family)

    def quantities(p):
        law = LAWS[family](p[0] + 2 * p[1] + p[2], np.exp(p[4]))
        area = [integrate.quad(law.sf, 0, time, epsabs=1e-13)[0] for time in TIMES]
        survival = law.sf(TIMES)
        life = (law.mean() - np.array(area)) / survival
        return np.r_[survival, -law.logsf(TIMES), law.pdf(TIMES) / survival, life, law.mean()]

    tables = [
        fit.survival_curves(NEW, TIMES).rename(columns={"survival": "estimate"}),
        fit.cumulative_hazard_curves(NEW, TIMES),
        fit.hazard_curves(NEW, TIMES),
        fit.mean_residual_life_curves(NEW, TIMES),
    ]
    found = pd.concat([*(table.loc["v"] for table in tables), fit.predict_mean(NEW).loc[["v"]]])
    p = fit.parameters.to_numpy()
    slopes = np.array([quantities(p + h) - quantities(p - h) for h in 1e-5 * np.eye(5)]) / 2e-5
    se = np.sqrt(np.diag(slopes.T @ fit.vcov.to_numpy() @ slopes))
    assert_allclose(found["estimate"], quantities(p), rtol=1e-8)
    assert_allclose(found["se"], se, rtol=1e-5, atol=1e-10)
    assert ((found["lower"] <= found["estimate"]) & (found["estimate"] <= found["upper"])).all()

    wide = [fit.predict_survival, fit.predict_cumulative_hazard, fit.predict_hazard]
    for method, table in zip([*wide, fit.predict_mean_residual_life], tables, strict=True):
        assert_allclose(method(NEW, TIMES), table["estimate"].unstack())
    law = LAWS[family](p[0] + 2 * p[1] + p[2], fit.scale)
    assert_allclose(fit.predict_density(NEW, TIMES).loc["v"], law.pdf(TIMES))
    assert_allclose(fit.predict_median(NEW)["v"], law.median())
    assert_allclose(fit.predict_risk(NEW, log=True).diff()["v"], -3 * p[1])


@pytest.mark.parametrize("family", LAWS)
def test_survival_limits_stay_in_range_at_any_risk(family):
    fit = js.survreg(RIGHT, DATA, family=family)
    table = fit.survival_curves({"x": [-1e4, -30, 0, 30, 1e4], "g": "a"}, [0, 1e-9, 1, 1e9])
    assert table.notna().all(axis=None)
    assert table["lower"].between(0, table["survival"]).all()
    assert table["upper"].between(table["survival"], 1).all()
    assert (table.xs(0, level="time") == [1, 0, 1, 1]).all(axis=None)


@pytest.mark.further
def test_residual_life_is_right_at_any_scale_and_far_in_the_tail():
    def exact(name, scale, z):
        scale, z = mp.mpf(scale), mp.mpf(z)
        if name == "weibull":
            return scale * mp.gammainc(scale, mp.exp(z)) * mp.exp(mp.exp(z))
        if name == "lognormal":
            return mp.exp(scale**2 / 2) * mp.ncdf(scale - z) / mp.ncdf(-z) - mp.exp(scale * z)
        survival = 1 / (1 + mp.exp(z))
        return scale * mp.betainc(1 - scale, scale, 0, survival) / survival

    for name in LAWS:
        scales = [0.02, 0.5, 0.99] if name == "loglogistic" else [0.02, 1, 4]
        cases = np.array([(scale, z) for scale in scales for z in (-40, -3, 0, 2, 12, 40)])
        scale, z = np.resize(cases, (256, 2)).T
        at = (0 * z, np.log(scale), np.exp(scale * z))
        with precision():
            found = run(prediction.with_slopes, *at, prediction.log_residual_life, FAMILIES[name])
        with mp.workdps(50):
            expected = [float(mp.log(exact(name, *case))) for case in cases]
        assert_allclose(found[0][: len(cases)], expected, atol=1e-8)
        assert np.isfinite(jax.device_get(found)).all()


def test_a_heavy_tail_has_no_mean():
    fit = js.survreg(RIGHT, DATA, family="loglogistic")
    heavy = dataclasses.replace(fit, _centred=np.append(fit._centred[:-1], 0.0))
    table = heavy.predict_mean(NEW)
    assert np.isinf(table["estimate"]).all() and table["lower"].isna().all()


def test_the_hazard_at_time_zero_is_its_limit():
    constant = js.survreg(RIGHT, DATA, family="exponential").hazard_curves(NEW[:1], [0, 5])
    assert_allclose(constant.iloc[0], constant.iloc[1])
    assert (js.survreg(RIGHT, DATA).predict_hazard(NEW, 0) == 0).all(axis=None)
    assert np.isinf(js.survreg(RIGHT, DATA, scale=2).predict_hazard(NEW, 0)).all(axis=None)


def test_offsets_missing_values_and_bad_requests():
    fit = js.survreg(RIGHT + " + offset(o)", DATA)
    median = fit.predict_median({"x": [0, 0, np.nan], "g": "a", "o": [0, 1, 0]})
    assert_allclose(median, [median[0], median[0] * np.e, np.nan])
    assert fit.survival_curves({"x": np.nan, "g": "a", "o": 0}, [0, 1]).isna().all(axis=None)
    with pytest.raises(js.DataError, match="'z'"):
        fit.predict_median({"x": 0, "g": "z", "o": 0})
    with pytest.raises(ValueError, match="not negative"):
        fit.predict_survival(DATA, -1)
    with pytest.raises(ValueError, match="below 1"):
        fit.predict_quantile(DATA, 1)
