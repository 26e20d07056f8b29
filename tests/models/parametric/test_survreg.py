"""`survreg` against R, closed forms and an independent likelihood."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxsurv as js
from jaxsurv.core.parametric.families import Family
from jaxsurv.runner.precision import precision
from tests.support import reference

R = reference("parametric")
DATA = pd.DataFrame(R["data"])
RIGHT = "Surv(time, event) ~ x + g"
MIXED = "Interval(mixed_lower, mixed_upper) ~ x + g"


def check(fit, expected, quantiles=True):
    assert fit.converged
    assert_allclose(fit.coef, expected["coef"], atol=1e-7)
    assert_allclose(fit.scale, expected["scale"], rtol=1e-7)
    assert_allclose(fit.vcov, expected["vcov"], rtol=1e-6, atol=1e-10)
    assert_allclose([fit.log_likelihood, fit.aic], [expected["log_likelihood"][1], expected["aic"]])
    if quantiles:
        table = fit.predict_quantile(DATA[:3], [0.1, 0.5, 0.9])
        assert_allclose(table["estimate"].unstack(), expected["quantile"], rtol=1e-6)
        assert_allclose(table["se"].unstack(), expected["quantile_se"], rtol=1e-6)


@pytest.mark.parametrize("case", R["fits"])
def test_agrees_with_r(case):
    family, kind = case.split()
    fit = js.survreg(f"Interval({kind}_lower, {kind}_upper) ~ x + g", DATA, family=family)
    check(fit, R["fits"][case])
    assert_allclose(fit.null_log_likelihood, R["fits"][case]["log_likelihood"][0])


@pytest.mark.parametrize(
    ("case", "terms", "options"),
    [
        ("weights", "x + g + offset(o)", {"weights": "w", "robust": False}),
        ("robust", "x + g", {"weights": "w"}),
        ("cluster", "x + g + cluster(id)", {}),
        ("fixed", "x + g", {"scale": 0.5}),
        ("strata", "x + g + strata(g)", {}),
        ("no_intercept", "x + o + w + id - 1", {}),
    ],
)
def test_options_agree_with_r(case, terms, options):
    fit = js.survreg(f"Surv(time, event) ~ {terms}", DATA, **options)
    # R leaves the offset out of its predictions for new rows.
    check(fit, R["options"][case], quantiles=case != "weights")
    assert "log(scale)" in repr(fit) or "Scale fixed at 0.5" in repr(fit)


def test_the_exponential_rate_is_events_over_total_time():
    data = DATA.assign(start=DATA.time / 3, zero=0.0)
    with pytest.warns(js.FitWarning, match="'zero'"):  # the columns only share a compilation
        fit = js.survreg("Surv(time, event) ~ zero + zero:g", data, family="exponential")
    rate = fit.proportional_hazards().loc["log(rate)"]
    assert_allclose(rate["exp_coef"], data.event.sum() / data.time.sum(), rtol=1e-12)
    assert_allclose(rate["se"], data.event.sum() ** -0.5)
    late = js.survreg("Surv(start, time, event) ~ 1", data, family="exponential")
    assert_allclose(np.exp(-late.coef), data.event.sum() / (data.time - data.start).sum())
    assert_allclose(late.bic, np.log(120) - 2 * late.log_likelihood)


def test_the_proportional_hazards_form_is_the_fit_in_its_own_parameters():
    table = js.survreg(RIGHT, DATA).proportional_hazards()
    assert list(table.index) == ["log(rate)", "x", "g[T.b]", "g[T.c]", "log(shape)"]
    x, event = np.c_[DATA.x, DATA.g == "b", DATA.g == "c"], DATA.event.to_numpy()
    log_time = np.log(DATA.time.to_numpy())

    def log_likelihood(p):
        log_cumulative = jax.numpy.exp(p[-1]) * (p[0] + log_time) + x @ p[1:-1]
        return (event * (log_cumulative + p[-1]) - jax.numpy.exp(log_cumulative)).sum()

    estimate = table["coef"].to_numpy()
    with precision():
        assert_allclose(jax.jit(jax.grad(log_likelihood))(estimate), 0, atol=1e-7)
        information = -np.array(jax.jit(jax.hessian(log_likelihood))(estimate))
    assert_allclose(table["se"], np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-7)
    with pytest.raises(ValueError, match="Only Weibull"):
        js.survreg(RIGHT, DATA, family="lognormal").proportional_hazards()


def truncated_sample(law, n=4000):
    """Every kind of censoring, within windows that are cut on both sides."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=20 * n)
    time = np.exp(1 + 0.5 * x + 0.7 * law.rvs(len(x), random_state=rng))
    entry = rng.uniform(-1, 4, len(x)).clip(0)
    limit = np.where(rng.random(len(x)) < 0.5, entry + rng.uniform(1, 5, len(x)), np.inf)
    look, kind = entry + rng.uniform(0.1, 0.9, len(x)), rng.integers(0, 4, len(x))
    lower = np.select(
        [kind == 1, kind == 2], [np.floor(time), np.where(time > look, look, 0)], time
    )
    upper = np.select(
        [kind == 1, kind == 2], [np.ceil(time), np.where(time > look, np.inf, look)], time
    )
    data = pd.DataFrame({"x": x, "lower": lower, "upper": upper, "entry": entry, "limit": limit})
    return data[(entry < time) & (time <= limit)][:n]


@pytest.mark.parametrize(
    ("family", "law"), [("weibull", stats.gumbel_l()), ("lognormal", stats.norm())]
)
@pytest.mark.further_cases
def test_truncated_fits_maximise_the_likelihood_and_recover_the_truth(family, law):
    data = truncated_sample(law)
    x, lower, upper, entry, limit = data.to_numpy().T

    def log_likelihood(p):
        def error(time):
            with np.errstate(divide="ignore"):
                return (np.log(time) - p[0] - p[1] * x) / np.exp(p[2])

        def chance(a, b):
            return law.sf(error(a)) - law.sf(error(b))

        exact = np.where(lower == upper, lower, 1)
        density = law.pdf(error(exact)) / (np.exp(p[2]) * exact)
        censored = chance(np.maximum(lower, entry), np.minimum(upper, limit))
        return np.log(np.where(lower == upper, density, censored) / chance(entry, limit)).sum()

    formula = "Interval(lower, upper) ~ x"
    fit = js.survreg(formula, data, family=family, entry="entry", right_truncation="limit")
    truth, se = np.array([1, 0.5, np.log(0.7)]), np.sqrt(np.diag(fit.vcov))
    best = optimize.minimize(lambda p: -log_likelihood(p) / len(x), truth, jac="3-point", tol=1e-9)
    assert_allclose(fit.parameters, best.x, atol=1e-6)
    assert_allclose(fit.log_likelihood, -best.fun * len(x), rtol=1e-10)
    assert np.all(np.abs(fit.parameters - truth) < 3 * se)
    ignoring = js.survreg(
        formula,
        data.assign(entry=0.0, limit=np.inf),
        family=family,
        entry="entry",
        right_truncation="limit",
    )
    assert np.max(np.abs(ignoring.parameters - truth) / se) > 5


def test_equivalent_data_give_the_same_fit():
    counts = DATA.assign(count=DATA.id % 3 + 1)
    fit = js.survreg(MIXED, counts, frequency="count", robust=True)
    repeated = counts.loc[counts.index.repeat(counts["count"])].sample(frac=1, random_state=0)
    same = js.survreg(MIXED, repeated, robust=True)
    assert_allclose(fit.parameters, same.parameters, atol=1e-10)
    assert_allclose(fit.vcov, same.vcov, atol=1e-10)
    assert (fit.n, fit.n_events) == (same.n, same.n_events)
    assert_allclose(fit.bic, same.bic)
    # A lower end of 0 is left censoring, and a row censored at 0 says nothing.
    zeros = pd.concat(
        [DATA.fillna({"mixed_lower": 0}), DATA[:1].assign(mixed_lower=0, mixed_upper=np.inf)]
    )
    check(js.survreg(MIXED, zeros), R["fits"]["weibull mixed"])


def test_a_very_narrow_interval_is_an_event():
    data = DATA.assign(right_upper=DATA.right_upper * (1 + 1e-13))
    fit = js.survreg("Interval(right_lower, right_upper) ~ x + g", data)
    assert_allclose(fit.coef, R["fits"]["weibull right"]["coef"], atol=1e-7)
    assert_allclose(fit.vcov, R["fits"]["weibull right"]["vcov"], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*spreads from the rest")
def test_a_row_censored_far_in_the_tail_leaves_a_finite_fit():
    data = pd.concat([DATA, DATA[:1].assign(time=1e30, event=0)])
    for family in ("weibull", "exponential", "lognormal", "loglogistic"):
        fit = js.survreg(RIGHT, data, family=family)
        assert fit.converged and np.isfinite(fit.vcov).all(axis=None)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_huge_and_tiny_covariates(dtype):
    plain = js.survreg("Surv(time, event) ~ x + o + w", DATA)
    data = DATA.assign(x=DATA.x + 1e9, o=DATA.o * 1e-9)
    fit = js.survreg("Surv(time, event) ~ x + o + w", data, dtype=dtype)
    assert_allclose(fit.coef[1:] * [1, 1e-9, 1], plain.coef[1:], rtol=1e-4)
    assert_allclose(fit.survival_curves(data[:5], 2), plain.survival_curves(DATA[:5], 2), rtol=1e-4)


def test_an_aliased_column_is_nan_and_changes_nothing():
    with pytest.warns(js.FitWarning, match="'twice' is NaN"):
        fit = js.survreg("Surv(time, event) ~ x + twice + o", DATA.assign(twice=2 * DATA.x + 1))
    plain = js.survreg("Surv(time, event) ~ x + o", DATA)
    assert_allclose(fit.summary().drop("twice"), plain.summary(), rtol=1e-8)
    assert_allclose(
        fit.proportional_hazards().drop("twice"), plain.proportional_hazards(), rtol=1e-8
    )
    assert_allclose(
        fit.predict_mean({"x": 1, "twice": 3, "o": 0}), plain.predict_mean({"x": 1, "o": 0})
    )
    assert_allclose(fit.aic, plain.aic)


LINE = np.exp(1 + DATA.x)


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        (LINE, LINE, "scale tends to zero"),
        (2.0, 2.0, "scale tends to zero"),
        (DATA.time, DATA.time.where(DATA.time == DATA.time.max()), "scale tends to zero"),
        (LINE * DATA.w / 3, LINE * 1.5, "scale tends to zero"),
        (2.0 * (DATA.time > 2), np.where(DATA.time > 2, np.inf, 2), "do not determine the scale"),
        (0.0, DATA.time, "no maximum"),
        (DATA.current_upper, DATA.current_lower, "no maximum"),
        (DATA.time, DATA.time.where(DATA.g != "b"), r"of 'g\[T.b\]' is infinite"),
        (DATA.time, DATA.time.where(DATA.g != "a"), r"'Intercept', 'g\[T.b\]', 'g\[T.c\]' is inf"),
    ],
)
@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_data_with_no_maximum_get_a_warning(family, lower, upper, message):
    data = DATA.assign(lower=lower, upper=upper)
    with pytest.warns(js.FitWarning, match=message):
        fit = js.survreg("Interval(lower, upper) ~ x + g", data, family=family)
    assert not fit.converged and fit.coef.notna().all()
    assert "did not converge" in repr(fit)


def test_init_gives_the_likelihood_at_any_point():
    init = {"Intercept": 1.0, "x": 0.5, "log(scale)": -0.2}
    fit = js.survreg(RIGHT, DATA, init=init, max_iterations=0)
    law = stats.weibull_min(np.exp(0.2), scale=np.exp(1 + 0.5 * DATA.x))
    expected = np.where(DATA.event, law.logpdf(DATA.time), law.logsf(DATA.time)).sum()
    assert_allclose(fit.log_likelihood, expected)
    check(js.survreg(RIGHT, DATA, init=0.0), R["fits"]["weibull right"])
    with pytest.warns(js.FitWarning, match="did not converge in 1 "):
        js.survreg(RIGHT, DATA, init=[0, 0, 0, 0], max_iterations=1)


def logistic_log_survival(z):
    return -jax.nn.softplus(z)


@pytest.mark.further
def test_a_family_of_ones_own(tmp_path):
    fit = js.survreg(MIXED, DATA, family=Family("own", logistic_log_survival))
    check(pickle.loads(pickle.dumps(fit)), R["fits"]["loglogistic mixed"])
    known = js.survreg(MIXED, DATA, family="loglogistic")
    assert_allclose(fit.predict_mean(DATA[:2]), known.predict_mean(DATA[:2]), rtol=1e-6)
    with pytest.raises(ValueError, match="cannot be saved"):
        fit.save(tmp_path / "fit")


def test_a_saved_fit_reports_and_predicts_the_same(tmp_path):
    fit = js.survreg(MIXED, DATA)
    fit.save(tmp_path / "fit")
    loaded = js.load(tmp_path / "fit")
    assert repr(loaded) == repr(fit) and "left-censored" in loaded._repr_html_()
    assert loaded.survival_curves(DATA, [1, 2]).equals(fit.survival_curves(DATA, [1, 2]))


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("Surv(zero, event) ~ x", {}, js.DataError, "event is at time 0"),
        ("Surv(time, zero) ~ x", {}, js.DataError, "no event"),
        (RIGHT, {"entry": "w"}, js.DataError, "entry time 'w'.*rows"),
        (RIGHT, {"right_truncation": "w"}, js.DataError, "truncation time 'w'.*rows"),
        ("Surv(zero, time, event) ~ x", {"entry": "zero"}, ValueError, "not in both"),
        (RIGHT, {"family": "weibul"}, ValueError, "family must be one of"),
        (RIGHT, {"scale": 0}, ValueError, "scale must be a positive"),
        (RIGHT, {"family": "exponential", "scale": 2}, ValueError, "has scale 1"),
        (RIGHT + " + strata(g)", {"scale": 2}, ValueError, "its own scale"),
        (RIGHT, {"init": [1, 2]}, ValueError, "init needs"),
    ],
)
def test_bad_input_is_named(formula, options, error, message):
    with pytest.raises(error, match=message):
        js.survreg(formula, DATA.assign(zero=0), **options)
