"""The Gaussian, logistic and t families, whose model is of time itself."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jaxsurv as js
from jaxsurv.core.parametric.families import as_family
from jaxsurv.runner.precision import precision
from tests.parametric_cases import DATA, PLAIN, R, case, design, ends, fit, terms
from tests.support import assert_programs_lower_for_gpu, further, recording

FAMILIES = ["gaussian", *further("logistic", "t")]
QUICK = ["gaussian mixed", "gaussian left", "gaussian interval", "weights", "strata", "t mixed"]
REST = [name for name in (*R["fits"], *R["options"]) if name not in QUICK]
NEW, TIMES = DATA[:2], np.array([-3.0, 0, 0.7, 5])


def moved(shift=0.0, factor=1.0):
    names = [name for name in DATA if name.endswith(("_lower", "_upper"))]
    return DATA.assign(**{name: shift + factor * DATA[name] for name in names})


@pytest.mark.parametrize("name", [*QUICK, *further(*REST)])
def test_agrees_with_r(name):
    ours, expected = case(name)
    assert ours.converged
    assert_allclose(ours.coef, expected["coef"], atol=1e-7)
    assert_allclose(ours.scale, expected["scale"], rtol=1e-7)
    assert_allclose(np.sqrt(np.diag(ours.vcov)), expected["se"], rtol=1e-6)
    assert_allclose([ours.null_log_likelihood, ours.log_likelihood], expected["log_likelihood"])
    quantiles = ours.predict_quantile(DATA[:1], [0.1, 0.9])
    assert_allclose(quantiles["estimate"], expected["quantile"], rtol=1e-6)
    assert_allclose(quantiles["se"], expected["quantile_se"], rtol=1e-6)
    if ours.family in PLAIN:
        estimate, se = expected["mean"]
        limits = stats.norm(estimate, se).interval(0.95)
        assert_allclose(ours.predict_mean(DATA[:1]).loc[0], [estimate, se, *limits], atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_predictions_are_those_of_the_distribution(family):
    ours, error = case(f"{family} mixed")[0], PLAIN[family]

    def errors(parameters):
        return (TIMES - (design(NEW) @ parameters[:-1])[:, None]) / np.exp(parameters[-1])

    at = ours.parameters.to_numpy()
    z, scale = errors(at), ours.scale
    assert_allclose(ours.predict_survival(NEW, TIMES), error.sf(z))
    assert_allclose(ours.predict_density(NEW, TIMES), error.pdf(z) / scale)
    assert_allclose(ours.predict_hazard(NEW, TIMES), error.pdf(z) / error.sf(z) / scale)
    assert_allclose(ours.predict_median(NEW), design(NEW) @ at[:-1])
    area = np.vectorize(lambda z: integrate.quad(error.sf, z, np.inf, epsabs=0)[0])(z)
    life = ours.mean_residual_life_curves(NEW, TIMES)
    assert_allclose(life["estimate"].unstack(), scale * area / error.sf(z), rtol=1e-6)
    assert (life["lower"] < life["estimate"]).all()
    slopes = np.array([errors(at + h) - errors(at - h) for h in 1e-6 * np.eye(5)]) / 2e-6
    se = np.sqrt(np.einsum("imk,ij,jmk->mk", slopes, ours.vcov, slopes))
    lower = ours.survival_curves(NEW, TIMES)["lower"].unstack()
    assert_allclose(lower, error.sf(z + stats.norm.ppf(0.975) * se), rtol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "t"])
@pytest.mark.parametrize(("shift", "factor"), [(2e9, 1), (-1e15, 1e12), (0, 1e-15)])
def test_the_units_of_the_response_do_not_matter(family, shift, factor):
    plain, other = case(f"{family} mixed")[0], fit(family, data=moved(shift, factor))
    assert other.converged
    assert_allclose((other.coef - [shift, 0, 0, 0]) / factor, plain.coef, atol=1e-6)
    assert_allclose(other.se / factor, plain.se, rtol=1e-6)
    exact = np.sum(DATA.mixed_lower == DATA.mixed_upper)
    assert_allclose(other.log_likelihood + exact * np.log(factor), plain.log_likelihood, rtol=1e-6)


@pytest.mark.parametrize("size", [30, 1e4, 1e10])
@pytest.mark.filterwarnings("ignore::jaxsurv.DataWarning")
def test_the_t_family_finds_its_maximum_among_outliers(size):
    data = DATA.copy()
    for end in ("mixed_lower", "mixed_upper"):
        data.loc[[2, 9, 15, 30], end] = size * np.array([1, 2, -1, 1.5])
    ours = fit("t", data=data)

    def loss(at):
        return -terms("t", design() @ at[:-1], at[-1], *ends(data=data)).sum()

    best = optimize.minimize(loss, case("t mixed")[0].parameters, jac="3-point")
    assert ours.converged
    assert_allclose(ours.parameters, best.x, atol=1e-4)


@pytest.mark.further
def test_a_saddle_of_the_t_likelihood_is_not_taken_for_a_maximum():
    data = {"y": [-5.0, 5.0] * 4, "seen": [1] * 8}
    with pytest.warns(js.FitWarning, match="converge"):
        assert not js.survreg("Surv(y, seen) ~ 1", data, family="t", scale=0.1).converged


@pytest.mark.parametrize("shift", [0, 1e9])
def test_an_exact_fit_is_warned_of(shift):
    y = shift + 0.3 * DATA.x
    data = DATA.assign(mixed_lower=y.where(DATA.index > 0), mixed_upper=y + (DATA.index == 0))
    with pytest.warns(js.FitWarning, match="scale tends to zero"):
        fit(data=data)


def test_a_lower_end_of_zero_is_a_time_and_the_report_claims_no_ratios():
    ours = case("gaussian interval")[0]
    assert (DATA.interval_lower == 0).any()
    assert "\n60 interval-censored\n" in repr(ours)
    assert "difference in time" in repr(ours)
    assert "exp_" not in repr(ours) + ours._repr_html_()
    assert list(ours.summary()) == ["coef", "se", "z", "p_value", "lower", "upper"]
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    ax = ours.plot(ax=Figure().subplots())
    assert (ax.get_xscale(), ax.get_xlabel()) == ("linear", "Coefficient")


def test_what_has_no_definition_is_refused():
    ours = case("gaussian mixed")[0]
    nothing = DATA.assign(mixed_lower=DATA.mixed_lower.where(DATA.mixed_upper.notna(), -np.inf))
    refusals = {
        "no ratio of risks": lambda: ours.predict_risk(NEW),
        "Only Weibull": ours.proportional_hazards,
        "times must be finite;": lambda: ours.predict_survival(NEW, -np.inf),
        "No other family": lambda: fit(df=4),
        "from 1 up": lambda: fit("t", df=0.5),
        "says nothing": lambda: fit(data=nothing),
        "too few digits": lambda: fit(data=moved(1e6), dtype="float32"),
        "families differ": lambda: js.compare(fit(terms="x"), case("t mixed")[0]),
    }
    for message, call in refusals.items():
        with pytest.raises(ValueError, match=message):
            call()
    ratio = ours.tests["statistic"]["likelihood_ratio"]
    assert_allclose(js.compare(fit(terms="1"), ours).statistic, ratio)


@pytest.mark.further
def test_degrees_of_freedom_are_saved_and_compared(tmp_path):
    ours = case("df")[0]
    ours.save(tmp_path / "fit")
    for copy in (js.load(tmp_path / "fit"), pickle.loads(pickle.dumps(ours))):
        assert "t(7.5) family" in repr(copy)
        assert_allclose(copy.predict_survival(NEW, TIMES), ours.predict_survival(NEW, TIMES))
    assert js.compare(fit("t", "left", "x", df=7.5), ours).df == 2
    with pytest.raises(ValueError, match="families differ"):
        js.compare(fit("t", "left", "x"), ours)
    cauchy = fit("t", "left", df=1)
    assert np.isinf(cauchy.predict_mean_residual_life(NEW, 0)).all(axis=None)
    with pytest.raises(ValueError, match="no mean"):
        cauchy.predict_mean(NEW)


@pytest.mark.further
@pytest.mark.parametrize("family", PLAIN)
def test_truncation_and_the_functions_on_arrays(family):
    lower, upper = ends()
    entry = np.where(DATA.id % 2, np.where(np.isinf(lower), upper, lower) - DATA.w, -np.inf)
    limit = np.where(DATA.id % 3, np.inf, np.where(np.isinf(upper), lower, upper) + DATA.w)
    window = {"upper": upper, "entry": entry, "right_truncation": limit, "family": family}

    def by_row(at):
        where = family, design() @ at[:-1], at[-1]
        seen = np.maximum(lower, entry), np.minimum(upper, limit)
        return terms(*where, *seen) - terms(*where, entry, limit)

    best = optimize.minimize(lambda at: -by_row(at).sum(), np.zeros(5), jac="3-point").x
    with precision():
        found = js.core.fit_parametric(design()[:, 1:], lower, **window)
        each = js.core.parametric_log_likelihood(design() @ best[:-1], best[-1], lower, **window)
    assert_allclose(np.append(found.coef, found.log_scale), best, atol=1e-5)
    assert_allclose(each, by_row(best), atol=1e-10)


@pytest.mark.further
def test_arrays_far_from_zero_keep_their_digits_in_float32():
    lower, upper = np.array(ends()) + 1e6
    x, plain = design()[:, 1:].astype("float32"), case("t mixed")[0]
    found = js.core.fit_parametric(x, lower, upper=upper, family="t", init=[1e6, 0, 0, 0, 0])
    assert_allclose(found.coef, plain.coef + np.array([1e6, 0, 0, 0]), rtol=1e-4)


@pytest.mark.further
def test_start_stop_rows_may_be_negative():
    def shifted(shift):
        stop = DATA.right_lower + shift
        data = DATA.assign(start=stop - 2 * DATA.w, stop=stop, seen=DATA.right_upper.notna())
        return js.survreg("Surv(start, stop, seen) ~ x + cluster(id)", data, family="gaussian")

    near, far = shifted(0), shifted(100)
    assert "60 left-truncated" in repr(near)
    assert_allclose(near.parameters, far.parameters - [100, 0, 0], atol=1e-6)
    assert_allclose(near.validate(10).table, far.validate(10).table, atol=1e-5)
    draws = [each.bootstrap(10, method="parametric").estimates for each in (near, far)]
    assert_allclose(draws[0], draws[1] - [100, 0, 0], atol=1e-5)


@pytest.mark.further
@pytest.mark.parametrize("kind", ["right", "left", "mixed"])
@pytest.mark.parametrize("method", ["nonparametric", "parametric"])
@pytest.mark.filterwarnings("ignore:1 of 300 replicates failed")  # a level is all left-censored
def test_gaussian_replicates_are_the_lognormal_s_of_the_exponential(kind, method):
    ours = fit("gaussian", kind).bootstrap(300, method=method)
    vcov = fit("gaussian", kind, robust=method == "nonparametric").vcov
    assert_allclose(ours.se, np.sqrt(np.diag(vcov)), rtol=0.3)
    far = fit("gaussian", kind, data=moved(-1e8, 1e3)).bootstrap(300, method=method)
    assert_allclose(far.estimates["x"] / 1e3, ours.estimates["x"], atol=1e-5)
    if (kind, method) != ("mixed", "parametric"):  # a grid of equal steps is not one in log time
        logs = fit("lognormal", kind).bootstrap(300, method=method)
        assert_allclose(ours.estimates, logs.estimates, atol=1e-5)


@pytest.mark.further
def test_the_t_family_bootstraps_and_lowers_for_a_gpu():
    with recording() as programs:
        ours = fit("t", "right")
        drawn, simulated = ours.bootstrap(5), ours.bootstrap(200, method="parametric")
        ours.survival_curves(NEW, TIMES)
    assert_programs_lower_for_gpu(programs)
    again = fit("t", "right", data=DATA.assign(copies=drawn.counts(3)), frequency="copies")
    assert_allclose(drawn.estimates.iloc[3], again.parameters, atol=1e-5)
    assert_allclose(simulated.se, np.sqrt(np.diag(ours.vcov)), rtol=0.25)
    assert_allclose(simulated.estimates.mean(), ours.parameters, atol=0.1)


@pytest.mark.further
def test_the_analyses_are_the_lognormal_s_of_the_exponential():
    def analyses(family, horizon):
        ours = fit(family, "right")
        calibration = ours.calibration(horizon, groups=3)
        return [
            ours.validate(20, horizon=horizon).table,
            ours.evaluate(DATA[:50], horizon, replicates=0).table["estimate"],
            calibration.table,
            calibration.curve,
            ours.standardized_survival("g", ["a", "b"], horizon, 20).table,
            ours.bootstrap_survival(NEW, horizon, 20).estimates,
        ]

    pairs = zip(analyses("gaussian", -0.305), analyses("lognormal", np.exp(-0.305)), strict=True)
    for ours, logs in pairs:
        assert_allclose(ours, logs, atol=1e-5, equal_nan=False)


@pytest.mark.further
@pytest.mark.parametrize("shift", [0, 1e6])
def test_a_restricted_mean_is_the_area_from_zero(shift):
    ours, tau = fit(data=moved(shift)), shift + 1.5
    found = ours.standardized_survival("g", ["a"], shift, 0).restricted_mean(tau)
    location = design(DATA.assign(g="a")) @ ours.coef.to_numpy()
    z = (np.c_[[0, tau]] - location) / ours.scale
    beyond = ours.scale * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    assert_allclose(found["estimate"], np.mean(beyond[0] - beyond[1]), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("df", "dtype"),
    [
        (4, "float64"),
        *(
            pytest.param(df, dtype, marks=pytest.mark.further)
            for df in (1, 2.5, 40, 1e4)
            for dtype in ("float32", "float64")
        ),
    ],
)
def test_the_t_tails_and_their_derivatives(df, dtype):
    family, error = as_family("t", df), stats.t(df)
    sizes = np.r_[0:4:0.125, 7, 30, 1e3, 1e9, 1e25]
    z = np.r_[-sizes, sizes].astype(dtype).astype(float)
    slope = jax.grad(family.log_survival)
    with precision(dtype):
        three = jax.vmap(lambda z: (family.log_survival(z), slope(z), jax.grad(slope)(z)))
        value, first, second = np.array(jax.jit(three)(z.astype(dtype)), float)
    assert np.isfinite([value, first, second]).all()

    def inverse_hazard(z):
        """The integral of the density's ratio to its value at z, which cannot underflow."""
        reach = (df + z * z) / (df * z + df**0.5 + df)

        def ratio(u):
            growth = reach * u * (2 * z + reach * u) / (df + z * z)
            return np.exp(-(df + 1) / 2 * np.log1p(growth))

        return reach * integrate.quad(ratio, 0, np.inf, epsabs=0, epsrel=1e-12)[0]

    tail = error.logpdf(z) + np.log([inverse_hazard(abs(each)) for each in z])
    expected = np.where(z > 0, tail, np.log1p(-np.exp(tail)))
    hazard = np.exp(error.logpdf(z) - expected)
    near = {"rtol": 1e-4, "atol": 1e-35} if dtype == "float32" else {"rtol": 1e-9, "atol": 1e-300}
    assert_allclose(value, expected, **near)
    modest = np.abs(expected) < 1e4  # beyond this, the reference's own subtraction loses digits
    assert_allclose(-first[modest], hazard[modest], **near)
    curvature = hazard * ((df + 1) * z / (df + z * z) - hazard)
    assert_allclose(second[modest], curvature[modest], 100 * near["rtol"], near["atol"])
