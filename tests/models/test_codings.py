"""Formulas whose columns are easily got wrong: margins, booleans and nearly collinear powers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv.frames import model_frame
from jaxsurv.frames.working import working_columns

CUBIC = "year + I(year**2) + I(year**3)"
LUNG = js.datasets.lung().assign(
    event=lambda d: d["status"] == 2, year=lambda d: 2000 + d["age"] / 4
)


def test_strata_give_survreg_no_intercepts_of_their_own():
    data = {"t": [1, 2, 3, 4, 10, 20, 3, 5], "g": list("aabbaabb"), "s": list("uuuuvvvv")}
    fit = js.survreg("Surv(t) ~ g:strata(s)", data, family="lognormal")
    assert_allclose(fit.log_likelihood, -12.471531, atol=1e-6)


@pytest.mark.parametrize("right", ["g - 1", "0 + I(g == 'a')", "I(3 * (g == 'a')) + one - 1"])
def test_the_null_model_keeps_a_constant_that_the_columns_span(right):
    data = {"t": [2, 3, 5, 7, 4, 6, 9, 12], "g": list("aaaabbbb"), "one": 1}
    fit = js.survreg(f"Surv(t) ~ {right}", data)
    assert_allclose(
        [fit.null_log_likelihood, fit.tests.iloc[0, 0]], [-19.777987, 3.3148], atol=1e-4
    )
    assert_allclose(fit.tests, js.survreg("Surv(t) ~ g", data).tests, rtol=1e-6)


def test_a_boolean_gets_both_columns_where_a_factor_would():
    data = {"t": range(1, 9), "x": [5, 1, 4, 2, 3, 1, 2, 3], "b": [c == "T" for c in "TFFTTFTF"]}
    nested, alone = js.coxph("Surv(t) ~ b / x", data), js.coxph("Surv(t) ~ x:b", data)
    assert_allclose(
        [nested.log_likelihood, alone.log_likelihood], [-8.807616, -9.822727], atol=1e-6
    )
    assert list(nested.coef.index) == ["b", "b[False]:x", "b[True]:x"]
    crossed = js.coxph("Surv(t) ~ b * x", data)
    assert list(crossed.coef.index) == ["b", "x", "b:x"]
    as_numbers = {"x": 2, "b": [0, 1]}
    assert_allclose(nested.predict_survival(as_numbers, 4), crossed.predict_survival(as_numbers, 4))


def test_the_cube_of_a_year_is_estimated():
    data = {"t": [3, 9, 6, 1, 12, 4, 8, 2, 10, 7, 5, 11], "year": [*range(1990, 2006, 3)] * 2}
    assert_allclose(js.coxph(f"Surv(t) ~ {CUBIC}", data).log_likelihood, -19.404192, atol=1e-6)
    data |= {"square": np.array(data["year"]) ** 2, "cube": np.array(data["year"]) ** 3}
    fit = js.coxph("Surv(t) ~ year + square + cube", data)
    assert_allclose(fit.log_likelihood, -19.404192, atol=1e-6)


@pytest.mark.parametrize("model", [js.coxph, js.survreg, js.discrete_hazard])
def test_raw_powers_give_all_that_orthogonal_ones_do(model, tmp_path):
    def numbers(fit):
        curves = fit.survival_curves(LUNG[:3], [5, 9])
        sex = fit.summary().loc["sex"]
        powers = [name for name in fit.coef.index if "year" in name]
        return np.r_[np.ravel(curves), sex, np.ravel(fit.tests), js.contrast(fit, powers).statistic]

    left = "Surv(np.ceil(time / 60), event) ~ sex + cluster(inst)"
    raw, tidy = (
        model(f"{left} + {CUBIC} + I(year**4)", LUNG),
        model(f"{left} + poly(year, 4)", LUNG),
    )
    raw.save(tmp_path / "fit")
    assert_allclose(numbers(js.load(tmp_path / "fit")), numbers(tidy), rtol=1e-4)
    if model is js.coxph:
        assert_allclose(
            *(f.test_proportional_hazards().iloc[[0, -1]] for f in (raw, tidy)), rtol=1e-4
        )
        replicates = (fit.bootstrap(5).estimates["sex"] for fit in (raw, tidy))
        assert_allclose(*replicates, atol=1e-5)


def test_a_sample_of_the_rows_finds_the_powers_in_a_panel_and_in_a_rare_level():
    n = 60_000
    data = {"t": 1, "year": np.resize(np.arange(2010, 2020), n), "rare": np.arange(n) % 2003 == 0}
    mixing = working_columns(model_frame(f"Surv(t) ~ rare * ({CUBIC})", data)).mixing
    assert (np.diagonal(mixing)[[3, 6]] > 1e5).all()


def test_what_is_only_rounding_stays_aliased():
    data = LUNG.assign(months=(LUNG["age"] * 12.1).astype("float32"))
    for right in ["months", "scale(months)", "I(age / 3 + 1e6)"]:
        with pytest.warns(js.FitWarning, match="is NaN"):
            fit = js.coxph(f"Surv(time, event) ~ age + {right}", data)
        assert list(fit.coef.isna()) == [False, True]


@pytest.mark.parametrize("model", [js.coxph, js.survreg])
def test_columns_beyond_the_rows_are_left_out_first(model):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(40, 3)) @ rng.normal(size=(3, 1500))).add_prefix("x")
    data["t"] = rng.exponential(size=40)
    with pytest.warns(js.FitWarning, match="1,50. columns for 40 rows: coxnet"):
        wide = model("Surv(t) ~ .", data, robust=True)
    narrow = model("Surv(t) ~ x0 + x1 + x2", data, robust=True)
    assert_allclose(wide.summary().dropna(), narrow.summary())
    assert_allclose(wide.predict_survival(data[:2], 1), narrow.predict_survival(data[:2], 1))
