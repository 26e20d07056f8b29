"""Each figure against plain refits in R, to the same drawn rows."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxsurv as js
from tests.support import further, reference

R, VETERAN = reference("analyses"), js.datasets.veteran()
SLOWER = ["coxph", *further("survreg", "fine_gray")]
ALL = ["coxph", "survreg", "fine_gray"]


@functools.cache
def fitted(model, step=1):
    event = "status * (1 + age % 2)" if model == "fine_gray" else "status"
    return getattr(js, model)(f"Surv(time, {event}) ~ karno + age + trt", VETERAN[::step])


@pytest.mark.parametrize("model", ALL)
@pytest.mark.further_cases
def test_validation(model):
    found = fitted(model).validate(3, seed=1, horizon=90)
    assert_array_equal([found.replicates.counts(b) for b in range(3)], reference("draws"))
    assert_allclose(found.replicates.estimates, R[model]["replicates"], atol=1e-5)
    training, test = np.mean(R[model]["replicates"], axis=0).reshape(2, 4)
    expected = [
        R[model]["apparent"],
        training,
        test,
        training - test,
        R[model]["apparent"] - training + test,
    ]
    assert_allclose(found.table.T, expected, atol=1e-5)
    assert list(found.table.index) == ["concordance", "slope", "brier", "auc"]
    assert "3 replicates, 0 failed" in str(found)


@pytest.mark.further
def test_with_its_own_draws_validation_agrees_with_rms():
    found = fitted("coxph").validate(1000, horizon=90)
    optimism = (found.replicates.estimates["training"] - found.replicates.estimates["test"]).iloc[
        :, :2
    ]
    theirs = np.array(R["rms"])[:, 4] * [0.5, 1] + [0.5, 0]
    error = optimism.std() * (1 / 1000 + 1 / 4000) ** 0.5
    assert (np.abs(found.table["corrected"].iloc[:2] - theirs) < 3 * error).all()


@pytest.mark.parametrize("model", SLOWER)
@pytest.mark.further
def test_evaluation(model):
    found = fitted(model, 2).evaluate(VETERAN, 90, against=fitted(model), replicates=3, seed=1)
    estimate, *replicates = R[model]["evaluated"]
    assert_allclose(found.replicates.estimates["this"], replicates, atol=1e-5)
    assert_allclose(
        found.table.iloc[:, :2].T, [estimate, np.std(replicates, axis=0, ddof=1)], atol=1e-5
    )
    apparent = R[model]["apparent"]
    assert_allclose(
        found.comparison.iloc[:, :2].T, [apparent, np.subtract(estimate, apparent)], atol=1e-5
    )
    assert "Less the same measures" in str(found)


@pytest.mark.parametrize("model", SLOWER)
def test_calibration(model):
    both = fitted(model).calibration(90), fitted(model, 2).calibration(90, VETERAN, groups=10)
    found = [[each.ici, each.e50, each.e90, each.observed_over_expected] for each in both]
    assert_allclose(found, R[model]["calibration"], atol=1e-5)
    assert both[0].table["n"].sum() == 137 and "ICI" in str(both[0])


@pytest.mark.parametrize("model", SLOWER)
def test_standardised_curves(model):
    found = fitted(model).standardized_survival("trt", [1, 2], 90, 3, seed=1)
    risk = np.array(R[model]["standardised"])
    assert_allclose(
        1 - np.vstack([found.table["survival"], found.replicates.estimates]), risk, atol=1e-5
    )
    contrasts = np.array([risk[:, 1] - risk[:, 0], risk[:, 1] / risk[:, 0]])
    expected = [
        contrasts[:, 0],
        contrasts[:, 1:].std(axis=1, ddof=1),
        *np.quantile(contrasts[:, 1:], [0.025, 0.975], axis=1),
    ]
    assert_allclose(found.contrasts().T, expected, atol=1e-5)
    if model == "coxph":
        areas = np.column_stack([R["areas"], np.diff(R["areas"])])
        means = found.restricted_mean(200)
        assert list(means.index) == [1, 2, "2 - 1"]
        assert_allclose(means.iloc[:, :2].T, [areas[0], areas[1:].std(axis=0, ddof=1)], rtol=1e-5)


def test_lung_standardised_over_sex():
    fit = js.coxph("Surv(time, status == 2) ~ age + sex", js.datasets.lung())
    found = fit.standardized_survival("sex", [1, 2], 365, 0).table["survival"]
    assert_allclose(found, [0.340181, 0.522746], atol=1e-6)
