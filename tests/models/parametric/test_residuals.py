"""The residuals of `survreg`, against R and against their definitions."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxsurv as js
from tests.parametric_cases import DATA, ERRORS, PLAIN, R, case, design, ends, fit, terms
from tests.support import assert_programs_lower_for_gpu, further, recording

FAMILIES = ["gaussian", *further(*list(ERRORS)[1:])]
KINDS = list(R["fits"]["gaussian mixed"]["residuals"])
OTHERS = [f"{family} mixed" for family in list(ERRORS)[1:]]


@pytest.mark.parametrize(
    "name", ["gaussian mixed", "weights", "strata", *further("fixed", *OTHERS)]
)
def test_residuals_agree_with_r(name):
    ours, expected = case(name)
    for kind, values in expected["residuals"].items():
        found, values = ours.residuals(kind).to_numpy()[R["rows"]], np.array(values, float)
        if kind == "deviance" and ours.family == "t":  # R's saturated likelihood is wrong
            continue
        # The last row is a closed interval, where R is wrong in most kinds.
        has_right_centre = ours.family not in ("weibull", "exponential", "t")
        is_right = kind == "working" or (kind in ("response", "deviance") and has_right_centre)
        rows = slice(None if is_right else -1)
        assert_allclose(found[rows], values[rows], rtol=1e-6, atol=1e-8, err_msg=kind)


@pytest.mark.parametrize("family", FAMILIES)
def test_residuals_follow_their_definitions_in_every_row(family):
    ours, (lower, upper) = case(f"{family} mixed")[0], ends()
    location, log_scale, h = design() @ ours.coef.to_numpy(), np.log(ours.scale), 2e-4

    def g(i, j):
        return terms(family, location + i * h, log_scale + j * h, lower, upper)

    slopes = {"dg": (g(1, 0) - g(-1, 0)) / (2 * h), "ds": (g(0, 1) - g(0, -1)) / (2 * h)}
    slopes["ddg"] = (g(1, 0) - 2 * g(0, 0) + g(-1, 0)) / h**2
    slopes["dds"] = (g(0, 1) - 2 * g(0, 0) + g(0, -1)) / h**2
    slopes["dsg"] = (g(1, 1) - g(1, -1) - g(-1, 1) + g(-1, -1)) / (4 * h**2)
    for name, values in (slopes | {"g": g(0, 0)}).items():
        assert_allclose(ours.residuals("matrix")[name], values, rtol=1e-5, atol=1e-5, err_msg=name)

    closed = np.isfinite(upper - lower)
    best = np.array([_best(family, log_scale, *row) for row in np.c_[lower, upper][closed]])
    response, peak = np.where(np.isinf(lower), upper, lower), np.zeros(len(DATA))
    response[closed], peak[closed] = best.T
    change = np.asarray if family in PLAIN else np.exp
    assert_allclose(ours.residuals(), change(response) - change(location), rtol=1e-5, atol=1e-5)
    deviance = np.sign(slopes["dg"]) * np.sqrt(2 * (peak - g(0, 0)))
    assert_allclose(ours.residuals("deviance"), deviance, atol=1e-6)


def _best(family, log_scale, lower, upper):
    found = optimize.minimize_scalar(
        lambda at: -terms(family, at, log_scale, lower, upper), (lower - 0.5, upper + 0.4), tol=1e-9
    )
    return found.x, -found.fun


@pytest.mark.parametrize("entry", [None, *further("entry")])
def test_dfbeta_is_the_slope_of_the_estimate_in_a_row_s_weight(entry):
    data = DATA.assign(mixed_lower=DATA.mixed_lower + 9, mixed_upper=DATA.mixed_upper + 9)
    data["entry"] = data[["mixed_lower", "mixed_upper"]].min(axis=1) - data.w

    def weighted(change):
        weights = 1 + change * (data.index == 59)
        return fit(data=data.assign(w=weights), weights="w", entry=entry, robust=False, lre_min=13)

    slope = (weighted(1e-3).parameters - weighted(-1e-3).parameters) / 2e-3
    assert_allclose(weighted(0).residuals("dfbeta").loc[59], slope, atol=1e-7)
    if entry:
        for kind in ("response", "deviance", "ldresp"):
            with pytest.raises(ValueError, match="no definition under truncation"):
                weighted(0).residuals(kind)


def test_residuals_are_labelled_and_a_frequency_gives_each_copy_s():
    data = DATA.assign(copies=DATA.id % 3, twice=2 * DATA.x).set_axis(DATA.index[::-1] * 2)
    with pytest.warns(js.FitWarning, match="'twice'"):
        counted = fit(terms="x + twice + g", data=data, frequency="copies")
    repeated = fit(data=data.loc[data.index.repeat(data.copies)])
    for kind in KINDS:
        found, expected = counted.residuals(kind), repeated.residuals(kind)
        if kind.startswith("dfbeta"):
            assert found.pop("twice").isna().all()
            assert list(found) == ["Intercept", "x", "g[T.b]", "g[T.c]", "log(scale)"]
        assert found.index.equals(data.index[data.copies > 0])
        assert_allclose(found, expected[~expected.index.duplicated()], atol=1e-7)


@pytest.mark.further
def test_weighted_influences_make_the_robust_covariance():
    robust = fit(weights="w")
    influence = robust.residuals("dfbeta", weighted=True)
    assert_allclose(influence.T @ influence, robust.vcov, atol=1e-9)


def test_influence_keeps_its_digits_in_nearly_collinear_columns():
    data = DATA.assign(year=2000 + 3 * DATA.x)
    far = fit(terms="year + I(year**2) + I(year**3)", data=data)
    near = fit(terms="x + I(x**2) + I(x**3)")
    assert_allclose(far.residuals("ldcase"), near.residuals("ldcase"), rtol=1e-4)
    last = [each.residuals("dfbetas").iloc[:, -2:] for each in (far, near)]
    assert_allclose(*last, atol=1e-5)


def test_what_residuals_cannot_be_found_for_is_refused(tmp_path):
    ours = case("gaussian mixed")[0]
    with pytest.raises(ValueError, match="'ldshape'"):
        ours.residuals("martingale")
    with pytest.raises(ValueError, match="did not converge"):
        fit(max_iterations=0).residuals("dfbeta")
    ours.save(tmp_path / "fit")
    with pytest.raises(ValueError, match="include_data=True"):
        js.load(tmp_path / "fit").residuals()
    ours.save(tmp_path / "fit", include_data=True)
    pd.testing.assert_series_equal(js.load(tmp_path / "fit").residuals(), ours.residuals())


@pytest.mark.further
def test_a_family_of_one_s_own_has_residuals_that_lower_for_a_gpu():
    lung, formula = js.datasets.lung(), "Surv(time, status == 2) ~ age"
    shifted = js.Family("shifted", lambda z: -jax.nn.softplus(z - 1))
    own, ours = (js.survreg(formula, lung, family=each) for each in (shifted, "loglogistic"))
    with recording() as programs:
        for kind in ("deviance", "working", "ldcase"):
            assert_allclose(own.residuals(kind), ours.residuals(kind), rtol=1e-6, atol=1e-6)
    assert_programs_lower_for_gpu(programs)
