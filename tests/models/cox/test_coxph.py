import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv.compat import enable_x64
from tests.support import reference

R = reference("coxph")
FRAME = pd.DataFrame(R["data"])
FORMULA = "Surv(time, event) ~ a + b + c"


def assert_agrees(fit, case):
    assert_allclose(fit.coef, case["coef"], rtol=1e-6)
    assert_allclose(fit.se, case["se"], rtol=1e-6)
    assert_allclose([fit.null_log_likelihood, fit.log_likelihood], case["log_likelihood"])
    ratio = 2 * np.diff(case["log_likelihood"])[0]
    assert_allclose(fit.tests["statistic"], [ratio, case["wald"], case["score"]], rtol=1e-6)
    assert_allclose([fit.r_squared, fit.max_r_squared], case["r_squared"], rtol=1e-6)


@pytest.mark.parametrize("index", [0, 31, 32 + 22])
def test_options_reach_the_core(index):
    case = R["fits"][index]
    used = case["used"]
    formula = FORMULA.replace("(time", "(entry, time") if "entry" in used else FORMULA
    formula += "".join(f" + {name}({name})" for name in ("strata", "offset") if name in used)
    columns = {name: name for name in ("weights", "frequency") if name in used}
    assert_agrees(js.coxph(formula, FRAME, ties=case["ties"], robust=False, **columns), case)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("flchain", "Surv(futime, death) ~ age + sex + np.log(kappa) + strata(mgus)"),
        ("lung", "Surv(time, status == 2) ~ C(sex) + age + age:C(sex) + wt.loss"),
        ("heart", "Surv(start, stop, event) ~ age + surgery + transplant"),
    ],
)
def test_real_data_agree_with_r(name, formula):
    frame = getattr(js.datasets, name)()
    before = frame.copy()
    assert_agrees(js.coxph(formula, frame), R["real"][name])
    pd.testing.assert_frame_equal(frame, before)


def test_tests_are_against_init():
    with pytest.warns(js.FitWarning, match="did not converge in 2 iterations"):
        fit = js.coxph(FORMULA, FRAME, init={"a": 0.2, "b": -0.1, "c": 0.01}, max_iterations=2)
    assert not fit.converged
    case = R["steps"][2]
    assert_allclose(fit.coef, case["coef"])
    assert_allclose(
        fit.tests["statistic"][::2], [2 * np.diff(case["log_likelihood"])[0], case["score"]]
    )
    at_maximum = js.coxph(FORMULA, FRAME, init=R["fits"][0]["coef"])
    assert_allclose(at_maximum.tests["statistic"], 0, atol=1e-9)


def test_no_covariates():
    fit = js.coxph("Surv(time, event) ~ 1", FRAME)
    assert fit.coef.empty and fit.converged
    assert_allclose(fit.log_likelihood, R["fits"][0]["log_likelihood"][0])
    assert f"{fit.log_likelihood:.3f}" in str(fit)


def test_splitting_intervals_changes_nothing():
    long = FRAME.assign(entry=0.0, cut=FRAME["time"] // 2 + 0.5 * (FRAME["time"] < 2))
    early, late = long[:80].assign(time=long["cut"], event=0), long[:80].assign(entry=long["cut"])
    fit = js.coxph("Surv(entry, time, event) ~ a + b + c", pd.concat([early, late, long[80:]]))
    assert_allclose(fit.coef, R["fits"][0]["coef"], rtol=1e-6)


def test_an_aliased_column_is_named_and_the_rest_are_unchanged():
    with pytest.warns(js.FitWarning, match="'twice' is NaN") as caught:
        fit = js.coxph("Surv(time, event) ~ a + twice + b + c", FRAME.assign(twice=2 * FRAME["a"]))
    assert caught[0].filename == __file__
    assert fit.summary().loc["twice"].isna().all()
    assert_allclose(fit.se.dropna(), R["fits"][0]["se"], rtol=1e-6)
    assert_allclose(fit.tests.loc["wald", ["statistic", "df"]], [R["fits"][0]["wald"], 3], 1e-6)


@pytest.mark.parametrize("column", [-FRAME["time"] + 0.5 * FRAME["event"], 1 - FRAME["event"]])
def test_an_infinite_coefficient_is_named(column):
    with pytest.warns(js.FitWarning, match="'c'.* is infinite"):
        fit = js.coxph(FORMULA, FRAME.assign(c=column))
    assert not fit.converged
    assert fit.summary().notna().all(axis=None) and fit.tests.notna().all(axis=None)


def test_float32_keeps_a_covariate_near_1e9_and_no_setting_changes():
    with enable_x64(False):
        fit = js.coxph(FORMULA, FRAME.assign(c=FRAME["c"] + 1e9), dtype="float32")
        assert_agrees(js.coxph(FORMULA, FRAME), R["fits"][0])
        assert jax.numpy.ones(1).dtype == np.float32
    assert_allclose(fit.coef, R["fits"][0]["coef"], rtol=1e-4)


def test_the_report_counts_rows_and_escapes_names():
    frame = FRAME.assign(b=FRAME["b"].map({0: "<a>", 1: "<script>"}), c=FRAME["c"].drop(index=3))
    fit = js.coxph(FORMULA, frame)
    text, page = str(fit), fit._repr_html_()
    for part in ("149 cases", f"{fit.n_events} events", "1 row dropped", "likelihood_ratio", "R²"):
        assert part in text and part in page
    assert f"{fit.coef['a']:.4g}" in text
    assert "<script>" in text and "<script>" not in page and "<table" in page


@pytest.mark.parametrize(
    "option",
    [
        {"ties": "peto"},
        {"solver": "bfgs"},
        {"max_iterations": -1},
        {"lre_min": 0},
        {"init": [1, 2]},
        {"dtype": "int32"},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        js.coxph(FORMULA, FRAME, **option)
