"""Seeded formulas, and R's spellings, against what R makes of them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv.frames import model_frame
from tests.support import reference

STORED = reference("formulas")


@pytest.mark.filterwarnings("ignore:The coefficient of .* is NaN", "ignore:A power of")
@pytest.mark.parametrize("model", ["coxph", "survreg"])
@pytest.mark.further_cases
def test_seeded_formulas_have_r_s_likelihood_rank_and_degrees_of_freedom(model):
    data = pd.DataFrame(STORED["data"])
    assert np.mean([case["as_in_r"] for case in STORED[model]]) > 0.9
    for case in STORED[model]:
        options = {"weights": "w", "robust": False} if case["weighted"] else {}
        options |= {"family": case["family"]} if case["family"] else {}
        fit = getattr(js, model)(case["formula"], data, **options)
        found = [fit.log_likelihood, fit.coef.count(), fit.tests["df"].iloc[0]]
        expected = [case["log_likelihood"], case["rank"], case["df"]]
        if case["null"] is not None:
            found, expected = [*found, fit.null_log_likelihood], [*expected, case["null"]]
        assert_allclose(found, expected, rtol=1e-8, err_msg=case["formula"])


@pytest.mark.parametrize("right", STORED["spellings"])
def test_r_s_spellings_have_r_s_values(right):
    data = js.datasets.veteran()
    data["gap"] = data["karno"].where(data["age"] % 5 > 0)
    data["grade"] = pd.cut(data["karno"], [0, 40, 70, 100], labels=["low", "mid", "high"])
    frame = model_frame(f"Surv(time, status) ~ {right}", data)
    assert_allclose(frame.x[::9], STORED["spellings"][right], atol=1e-11)
    # One new row knows nothing of the levels or their order.
    new = data.iloc[[18]].astype({"grade": str, "celltype": str})
    assert_allclose(frame.design.encode(new).x, frame.x[[18]], atol=1e-11)


def test_r_s_responses(data):
    frame = model_frame("Surv(time) ~ a", data)
    assert frame.event.all() and frame.n == len(data)
    assert_allclose(model_frame("Surv(time, !flag) ~ a", data).event, ~data["flag"])
    frame = model_frame("Surv(b, time + 2, type='interval2') ~ 1", data, responses=["interval"])
    assert_allclose(frame.upper, data["time"] + 2)


def test_na_drops_a_row_unless_it_is_a_column(data):
    formula = "Surv(time, event) ~ ifelse(k == 3, NA, a)"
    frame = model_frame(formula, data)
    assert frame.terms == ("ifelse(k == 3, NA, a)",) and frame.n_dropped == (data["k"] == 3).sum()
    assert_allclose(frame.design.encode(data).complete, data["k"] != 3)
    assert model_frame(formula, data.assign(NA=1.0)).n_dropped == 0
