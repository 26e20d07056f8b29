"""Survival along changing covariates, and given survival so far."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.practice_cases import veteran
from tests.support import reference

R = reference("practice")
PATH = pd.DataFrame(R["path"]).astype({"transplant": int})


@pytest.fixture(scope="module")
def fit():
    formula = "Surv(start, stop, event) ~ age + transplant + strata(surgery)"
    return js.coxph(formula, js.datasets.heart())


def test_a_path_s_curve_is_r_s(fit):
    found = fit.survival_curves(PATH[::-1], R["times"], id="id")
    for subject, r in enumerate(R["along"], 1):
        assert_allclose(found.loc[subject, "survival"], r["surv"], atol=1e-7)
    assert_allclose(found.loc[1, "se"].iloc[:2], R["along"][0]["std.err"][:2], atol=1e-7)
    assert fit.predict_survival(PATH, 901, id="id")[901].isna().all()
    assert fit.predict_survival(PATH.replace(900, np.inf), 901, id="id")[901].notna().all()


def test_a_path_s_error_is_the_delta_method_s(fit):
    """After a change, R's errors treat the latest covariates as if they had always held."""
    rows = PATH[PATH["id"] == 2]

    def hazards(coef):
        at = js.coxph(fit.formula, js.datasets.heart(), init=coef, max_iterations=0)
        return -np.log(np.diagonal(at.predict_survival(rows, rows["stop"], given="start")))

    def variance(curves):
        return (curves["se"] / curves["survival"]).to_numpy() ** 2

    slopes = (
        np.array([hazards(fit.coef + h) - hazards(fit.coef - h) for h in 1e-5 * np.eye(2)]) / 2e-5
    )
    pieces = variance(fit.survival_curves(rows, rows["stop"], given="start"))[::4]
    shared = slopes.T @ fit.vcov.to_numpy() @ slopes
    expected = pieces.sum() + shared.sum() - np.trace(shared)
    assert_allclose(variance(fit.survival_curves(rows, 900, id="id")), expected, rtol=1e-6)


def test_a_conditional_curve_is_r_s():
    fit = js.coxph("Surv(time, status) ~ karno + celltype + age", veteran())
    new = {"karno": [40, 80], "celltype": ["adeno", "large"], "age": 60}
    found = fit.survival_curves(new, [100, 200], given=60.5)
    assert_allclose([found["survival"], found["se"]], list(R["given"].values()), atol=1e-7)


def test_each_of_many_rows_has_its_own_given_time(fit):
    rows = js.datasets.heart()
    found = fit.predict_survival(rows, 500, given="stop")[500]
    at_stop = np.diagonal(fit.predict_survival(rows, rows["stop"]))
    assert_allclose(found, (fit.predict_survival(rows, 500)[500] / at_stop).clip(upper=1))
    assert found.equals(fit.predict_survival(rows, 500, given=rows["stop"][::-1])[500])


def test_a_parametric_curve_given_time_0_has_its_plain_errors():
    fit, new = js.survreg("Surv(time, status) ~ karno + strata(trt)", veteran()), veteran()[::50]
    given, plain = (fit.survival_curves(new, [0, 30, 200], given=time) for time in (0, None))
    assert_allclose(given, plain)


def test_paths_are_drawn(fit):
    ax = fit.plot_survival(PATH, times=R["times"], id="id", given=30)
    expected = fit.predict_survival(PATH, R["times"], id="id", given=30)
    assert_allclose([line.get_ydata() for line in ax.lines], expected)
    js.plot._style.pyplot().close(ax.figure)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (PATH.drop(index=3), {"id": "id"}, "gap or an overlap in row 4"),
        (PATH.replace({"start": {50: 40}}), {"id": "id"}, "gap or an overlap in row 1"),
        (PATH.drop(columns="start"), {"id": "id"}, "times between which"),
        (PATH.assign(stop=0), {"id": "id"}, "is not before"),
        (PATH, {"given": [1, 2]}, "each of the 5 curves"),
        (PATH, {"given": np.nan}, "given must be"),
    ],
)
def test_a_bad_request_is_refused(fit, rows, options, message):
    with pytest.raises(ValueError, match=message):
        fit.predict_survival(rows, 100, **options)
