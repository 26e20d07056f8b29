"""The model in CONTRIBUTING.md is `survreg`'s exponential one, with the signs reversed."""

from numpy.testing import assert_allclose

import jaxsurv as js
from tests.worked_example import exponential


def test_it_gets_a_report_robust_errors_and_predictions():
    lung, formula = js.datasets.lung(), "Surv(time, status == 2) ~ age + sex + cluster(inst)"
    fit, known = exponential(formula, lung), js.survreg(formula, lung, family="exponential")
    assert_allclose(fit.coef, -known.coef, rtol=1e-6)
    assert_allclose(fit.vcov, known.vcov, rtol=1e-5)
    assert_allclose(
        fit.predict_survival(lung, [90, 365]), known.predict_survival(lung, [90, 365]), 1e-6
    )
    assert_allclose(fit.predict_risk({"age": 0, "sex": 1}, log=True), fit.coef["sex"])
    assert_allclose(js.contrast(fit, "sex").p_value, known.summary()["p_value"]["sex"], 1e-4)
    assert "Exponential regression" in str(fit) and "tests are robust" in str(fit)
