"""Contrasts, nested fits, and tests for any likelihood."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv import likelihood_tests
from jaxsurv.analyses.contrasts import contrast
from jaxsurv.analyses.nesting import compare
from tests.support import reference

R = reference("parametric")
DATA = pd.DataFrame(R["data"])
SMALL, LARGE = "Surv(time, event) ~ x", "Surv(time, event) ~ x + g"


@pytest.mark.parametrize(("model", "name"), [("survreg", "anova_survreg"), ("coxph", "anova_cox")])
def test_nested_fits_agree_with_r(model, name):
    small, large = (getattr(js, model)(formula, DATA) for formula in (SMALL, LARGE))
    test = compare(large, small)
    assert_allclose([test.statistic, test.table["statistic"].iloc[-1]], R[name], rtol=1e-6)
    assert test.df == 2 and SMALL in repr(test)
    # Nesting is a matter of the columns' span, not of their names.
    renamed = getattr(js, model)("Surv(time, event) ~ y", DATA.assign(y=1e6 + 3 * DATA.x))
    assert_allclose(compare(renamed, large).statistic, R[name], rtol=1e-6)


def test_an_exponential_fit_is_nested_in_a_weibull_one(tmp_path):
    small, large = js.survreg(LARGE, DATA, family="exponential"), js.survreg(LARGE, DATA)
    likelihoods = [
        R["fits"][f"{name} right"]["log_likelihood"][1] for name in ("exponential", "weibull")
    ]
    small.save(tmp_path / "small")
    for test in (compare(small, large), compare(js.load(tmp_path / "small"), large)):
        assert_allclose([test.statistic, test.df], [2 * np.diff(likelihoods)[0], 1])


def test_fits_that_are_not_nested_are_refused():
    large, cox = js.survreg(LARGE, DATA), js.coxph(LARGE, DATA)
    for first, second, message in [
        (js.survreg("Surv(time, event) ~ w", DATA), large, "lacks 'w'"),
        (js.survreg(SMALL, DATA[1:]), large, "same rows"),
        (js.survreg(SMALL, DATA.assign(time=2 * DATA.time)), large, "same rows"),
        (
            js.survreg(LARGE, DATA, family="exponential"),
            js.survreg(LARGE, DATA, family="lognormal"),
            "families",
        ),
        (js.coxph(SMALL + " + offset(o)", DATA), cox, "lacks 'the offset'"),
        (js.coxph(SMALL + " + strata(g)", DATA), cox, "strata differ"),
        (large, large, "same number"),
        (large, cox, "one kind"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare(first, second)
    with pytest.warns(js.FitWarning, match="robust errors"):
        compare(js.survreg(SMALL, DATA, robust=True), large)


def test_a_contrast_is_a_coefficient_of_the_recoded_model():
    fit = js.survreg(LARGE, DATA)
    recoded = js.survreg(LARGE, DATA.assign(g=DATA.g.replace("b", "B"))).summary().loc["g[T.c]"]
    for hypothesis in ("`g[T.c]` = `g[T.b]`", {"g[T.c]": 1, "g[T.b]": -1}, [0, 0, -1, 1]):
        test = contrast(fit, hypothesis)
        assert list(test.table.index) == ["- g[T.b] + g[T.c]"]
        columns = ["coef", "se", "lower", "upper", "z", "p_value"]
        assert_allclose(test.table.iloc[0], recoded[columns], rtol=1e-6)
        assert_allclose(test.p_value, recoded["p_value"], rtol=1e-6)
    z = (fit.coef["x"] - 0.5) / fit.se["x"]
    assert_allclose(
        [contrast(fit, "-(2 * x) / 4 = -25e-2").statistic, contrast(fit, "x", 0.5).statistic], z**2
    )
    assert_allclose(contrast(fit, "log(scale)").table["estimate"], np.log(fit.scale))


def test_joint_contrasts_count_each_constraint_once():
    fit = js.coxph(LARGE, DATA)
    test = contrast(fit, ["x", "g", {"g[T.b]": 1, "g[T.c]": -1}, "x"])
    assert_allclose([test.statistic, test.df], fit.tests.loc["wald", ["statistic", "df"]])


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("xx = 0", "Did you mean 'x'"),
        ({"y": 1}, "names 'y'"),
        ("x * x = 1", "linear equations"),
        ("x = 0, x = 1", "contradict"),
        ([1, 0], "a column for each"),
        ([0, 0, 0], "not all of them zero"),
    ],
)
def test_a_bad_hypothesis_is_named(hypothesis, message):
    with pytest.raises(ValueError, match=message):
        contrast(js.coxph(LARGE, DATA), hypothesis)


def test_any_likelihood_gives_the_three_tests_of_a_nested_model():
    x = np.c_[DATA.x, DATA.g == "b", DATA.g == "c"]
    sets = js.core.risk_sets(DATA.time.to_numpy(), DATA.event.to_numpy())
    test = likelihood_tests(
        lambda b: js.core.cox_log_likelihood(x @ b, sets), [0, 0, 0], ["p1", "p2"]
    )
    wald = contrast(js.coxph(LARGE, DATA), "g").statistic
    assert_allclose(test.table["statistic"], [R["anova_cox"], wald, R["cox_score"]], rtol=1e-6)
    assert test.df == 2


def test_likelihoods_that_cannot_be_tested_say_why():
    with pytest.warns(js.FitWarning, match="no single maximum"):
        likelihood_tests(lambda p: -((p["a"] + p["b"] - 1) ** 2), {"a": 0, "b": 0}, "a")
    with pytest.warns(js.FitWarning, match="score statistic is NaN"):
        likelihood_tests(lambda p: -jnp.log1p(p[0] ** 2) - 1, [0.1], "p0 = 5")
    with pytest.raises(ValueError, match="not finite"):
        likelihood_tests(lambda p: jnp.log(p[0]) - p[0], [2.0], "p0 = -1")
    with pytest.raises(ValueError, match="must return a scalar"):
        likelihood_tests(lambda p: -(p**2), [1.0, 2.0], "p0")
