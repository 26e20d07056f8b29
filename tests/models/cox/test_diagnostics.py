"""Residuals, robust errors, concordance and the test of proportional hazards."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.models.cox.diagnostics import RESIDUALS
from tests.cox_cases import CASES, COUNTING, NEW, PLAIN, ROWS, TIMES, R, assert_close, fitted

cases = pytest.mark.parametrize("case", CASES)


@cases
@pytest.mark.parametrize("kind", RESIDUALS)
def test_residuals_agree_with_r(case, kind):
    expected = R["fits"][case]["residuals"][kind.replace("scaled-schoenfeld", "scaledsch")]
    assert_close(fitted(case).residuals(kind), expected)


@cases
def test_errors_wald_test_and_concordance_agree_with_r(case):
    fit, expected = fitted(case), R["fits"][case]
    assert fit.robust == case.startswith("full") == ("robust" in repr(fit))
    assert_close(fit.vcov, expected["vcov"])
    assert_close(fit.tests.loc["wald", "statistic"], expected["wald"])
    assert_close([fit.concordance, fit.concordance_se], expected["concordance"])


def test_fractional_weights_make_the_errors_robust():
    fit = js.coxph(COUNTING, ROWS, weights="w")
    assert_close(fit.vcov, R["weighted_vcov"])
    assert_close(js.coxph(COUNTING, ROWS, weights="w", robust=False).vcov, fit.model_vcov)
    assert not js.coxph(COUNTING, ROWS, weights="f").robust
    with pytest.raises(ValueError, match="robust"):
        js.coxph(COUNTING, ROWS, robust="yes")


@cases
def test_proportional_hazards_agrees_with_r(case):
    fit, expected = fitted(case), R["fits"][case]
    for transform, table in expected["zph"].items():
        assert_close(fit.test_proportional_hazards(transform), table)
    assert fit.test_proportional_hazards().index.tolist() == ["x", "z", "g", "global"]
    assert_close(fit.test_proportional_hazards(np.sqrt, terms=False), expected["zph_columns"])


def assert_same_analysis(fit, other):
    assert_close(fit.vcov, other.vcov)
    assert_close(fit.tests, other.tests)
    assert_close(fit.concordance, other.concordance)
    assert_close(fit.test_proportional_hazards(), other.test_proportional_hazards())
    assert_close(fit.survival_curves(NEW, TIMES), other.survival_curves(NEW, TIMES))


def test_shuffled_rows_change_nothing():
    fit, rows = fitted("full efron"), ROWS.sample(frac=1, random_state=0)
    shuffled = js.coxph(fit.formula, rows, weights="w")
    assert_same_analysis(shuffled, fit)
    for kind in RESIDUALS:
        assert_close(shuffled.residuals(kind).sort_index(), fit.residuals(kind).sort_index())


def test_splitting_intervals_changes_nothing():
    fit, middle = fitted("full efron"), (ROWS.start + ROWS.time) / 2
    rows = pd.concat([ROWS.assign(time=middle, event=0), ROWS.assign(start=middle)])
    split = js.coxph(fit.formula, rows, weights="w")
    assert_same_analysis(split, fit)
    for kind in ("martingale", "score", "dfbeta", "scaled-schoenfeld"):
        assert_close(split.residuals(kind).groupby(level=0).sum(), fit.residuals(kind).sort_index())


@pytest.mark.parametrize("cluster", ["", "+ cluster(id)"])
def test_frequencies_are_repeated_rows(cluster):
    fit = js.coxph(COUNTING + cluster, ROWS, weights="w", frequency="f")
    repeated = js.coxph(COUNTING + cluster, ROWS.loc[ROWS.index.repeat(ROWS.f)], weights="w")
    assert_same_analysis(fit, repeated)
    assert_close(*(f.test_proportional_hazards("rank") for f in (fit, repeated)))
    for kind in RESIDUALS:
        assert_close(
            repeated.residuals(kind).groupby(level=0).mean(), fit.residuals(kind).sort_index()
        )


def test_a_large_row_passing_through_loses_no_small_one():
    rows = pd.DataFrame(
        [(0, 9, 1, 1), (0, 11, 0, 2), (0, 14, 0, 0), (10, 12, 1, 50), (10, 13, 0, 51)],
        columns=["start", "stop", "event", "x"],
    )
    fit = js.coxph("Surv(start, stop, event) ~ x", rows, init=1, max_iterations=0)
    early, late = np.exp([1, 2, 0]) / np.exp([1, 2, 0]).sum(), np.array([1, np.e]) / (1 + np.e)
    assert_close(fit.residuals(), rows.event - np.r_[early, late], 1e-12)


def test_an_aliased_column_is_as_if_absent():
    with pytest.warns(js.FitWarning, match="twice"):
        fit = js.coxph(PLAIN + " + twice", ROWS.assign(twice=2 * ROWS.x))
    plain, dfbeta = fitted("plain efron"), fit.residuals("dfbeta")
    assert dfbeta.pop("twice").isna().all()
    assert_close(dfbeta, plain.residuals("dfbeta"))
    assert_close(fit.test_proportional_hazards(), plain.test_proportional_hazards())
    assert_close(fit.survival_curves(NEW.assign(twice=0), TIMES), plain.survival_curves(NEW, TIMES))


def test_one_event_time_has_no_trend():
    table = js.coxph(PLAIN, ROWS.assign(time=1)).test_proportional_hazards()
    assert (table["df"] == 0).all()
    assert table["p_value"].isna().all()


def test_bad_requests_are_named():
    with pytest.raises(ValueError, match="kind must be one of"):
        fitted("plain efron").residuals("pearson")
    with pytest.raises(ValueError, match="transform must be one of"):
        fitted("plain efron").test_proportional_hazards("sqrt")
    with pytest.raises(js.DataError, match="event time 0"):
        js.coxph(PLAIN, ROWS.assign(time=ROWS.time - 1)).test_proportional_hazards("log")
    with pytest.raises(ValueError, match="no coefficient"):
        js.coxph("Surv(time, event) ~ 1", ROWS).test_proportional_hazards()


@pytest.mark.parametrize(
    ("solver", "bounds", "message"),
    [
        ("newton", (0, 1), "solver='mm'"),
        ("mm", {"age": (0, 1)}, "'age'"),
        ("mm", (1, 0), "lower <= upper"),
        ("mm", ([0, 0], 1), "one for each term"),
    ],
)
def test_bad_bounds_are_named(solver, bounds, message):
    with pytest.raises(ValueError, match=message):
        js.coxph(PLAIN, ROWS, solver=solver, bounds=bounds)
