"""`frailty()`, against R and against its definition."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurv as js
from tests.support import assert_programs_lower_for_gpu, recording, reference

R = reference("practice")["frailty"]
KIDNEY = pd.DataFrame(R["data"])
TERMS = {
    "fixed": "frailty(id, variance=0.5)",
    "free": "frailty(id)",
    "strata": "strata(age > 45) + offset(age / 50) + frailty(id, variance=2)",
}


def fit(right="age + sex + frailty(id)", data=KIDNEY, **options):
    return js.coxph(f"Surv(time, status) ~ {right}", data, **options)


@pytest.mark.parametrize("name", TERMS)
def test_the_fit_is_r_s(name):
    found, r, tolerance = (
        fit(f"age + sex + {TERMS[name]}"),
        R[name],
        1e-4 if name == "free" else 1e-6,
    )
    ours = found.coef, found.se, found.frailties["log_frailty"]
    theirs = r["coef"], r["se"], r["effects"]
    assert_allclose(np.hstack(ours), np.hstack(theirs), rtol=0, atol=tolerance)
    assert_allclose(found.frailty_variance, r["variance"], rtol=0, atol=tolerance)
    assert_allclose(found.log_likelihood, r["loglik"], rtol=0, atol=1e-6)
    if "martingale" in r:
        assert_allclose(found.residuals(), r["martingale"], rtol=0, atol=tolerance)


def test_without_a_frailty_it_is_the_plain_fit():
    lung, left = js.datasets.lung().dropna(subset="inst"), "Surv(time, status == 2) ~ age + sex"
    plain = js.coxph(left, lung)
    for term in ("frailty(inst, variance=0)", "frailty(inst)"):
        found = js.coxph(f"{left} + {term}", lung)
        assert found.frailty_variance == 0
        assert_allclose([found.coef, found.se], [plain.coef, plain.se])
        assert_allclose(*(f.predict_survival(lung[:3], 300) for f in (found, plain)))
        assert_allclose(*(f.test_proportional_hazards() for f in (found, plain)))
        assert "NaN" not in str(found)
    assert found.test_frailty().p_value == 0.5


def test_its_tests_are_those_of_the_marginal_likelihoods():
    full, smaller, plain = fit(), fit("age + frailty(id)"), fit("age + sex")
    ratio = 2 * (full.log_likelihood - smaller.log_likelihood)
    assert_allclose(full.test_terms()["likelihood_ratio"]["sex"], ratio, atol=1e-6)
    assert_allclose(js.compare(smaller, full).statistic, ratio)
    ratio = 2 * (full.log_likelihood - plain.log_likelihood)
    assert_allclose(full.test_frailty().p_value, stats.chi2.sf(ratio, 1) / 2)
    held = fit(
        f"age + offset({full.confint(method='profile')['upper']['sex']} * sex) + frailty(id)"
    )
    assert_allclose(2 * (full.log_likelihood - held.log_likelihood), stats.chi2.isf(0.05, 1), 1e-6)


def test_the_marginal_curve_averages_the_conditional_ones():
    model, new, times = fit(), KIDNEY[[True, False] * 38][:4], [30, 200]
    variance, at_one = (
        model.frailty_variance,
        model.predict_survival(new, times, frailty=1).to_numpy(),
    )
    gamma = stats.gamma(1 / variance, scale=variance)
    mean = np.vectorize(lambda s: gamma.expect(lambda z: s**z))(at_one)
    assert_allclose(model.predict_survival(new, times), mean, atol=1e-7)
    assert_allclose(
        model.predict_survival(new, 200, given=30)[200], mean[:, 1] / mean[:, 0], atol=1e-6
    )
    own = model.frailties["frailty"][new["id"]].to_numpy()[:, None]
    assert_allclose(model.predict_survival(new, times, frailty="conditional"), at_one**own)
    with pytest.raises(js.DataError, match="unseen group 99"):
        model.predict_survival(new.assign(id=99), times, frailty="conditional")


def test_the_baseline_gives_each_group_its_posterior_mean():
    model = fit()
    exposure = (KIDNEY["status"] - model.residuals()).groupby(KIDNEY["id"]).sum() / model.frailties[
        "frailty"
    ]
    shape = 1 / model.frailty_variance
    assert_allclose(
        model.frailties["frailty"], (shape + model.frailties["events"]) / (shape + exposure), 1e-6
    )
    censored = KIDNEY[KIDNEY["status"] == 0]
    survival = model.predict_survival(censored, censored["time"], frailty="conditional")
    assert_allclose(np.log(np.diagonal(survival)), model.residuals()[censored.index], atol=1e-9)


def drawn(counts):
    """Each copy of a group is a group of its own."""
    rows = KIDNEY.loc[KIDNEY.index.repeat(counts)]
    return rows.assign(id=100 * rows["id"] + rows.groupby(level=0).cumcount())


def test_a_replicate_is_a_fit_to_its_groups():
    with recording() as programs:
        found = fit().bootstrap(2)
    again = fit(data=drawn(found.counts(1)))
    assert_allclose(found.estimates.loc[1], [*again.coef, again.frailty_variance], atol=1e-6)
    assert_programs_lower_for_gpu(list(programs)[-1:])


@pytest.mark.further
def test_a_replicate_predicts_as_a_fit_to_its_groups():
    found = fit().bootstrap_survival(KIDNEY[1:3], [30, 200], 2)
    expected = fit(data=drawn(found.counts(1))).predict_survival(KIDNEY[1:3], [30, 200])
    assert_allclose(found.estimates.loc[1], expected.to_numpy().ravel(), atol=1e-6)


def test_frequencies_order_units_and_an_aliased_column_change_nothing():
    data = KIDNEY.assign(copies=1 + KIDNEY["age"] % 2)
    expected = fit(data=data.loc[data.index.repeat(data["copies"])])
    data = data.assign(age=data["age"] + 1e9, twice=2 * data["sex"]).sample(frac=1, random_state=0)
    with pytest.warns(js.FitWarning, match="'twice' is NaN"):
        found = fit("age + sex + twice + frailty(id)", data, frequency="copies")
    assert_allclose([found.coef[:2], found.se[:2]], [expected.coef, expected.se], atol=1e-6)
    assert_allclose(found.frailties, expected.frailties, atol=1e-6)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("frailty(id, variance=-1)", "from 0 up"),
        ("frailty(id, distribution='gaussian')", "is the gamma"),
        ("frailty(id) + frailty(sex)", "takes one frailty"),
        ("age:frailty(id)", "interaction"),
        ("frailty(age > 0)", "one group"),
    ],
)
def test_a_bad_term_is_refused(right, message):
    with pytest.raises(ValueError, match=message):
        fit(right)
