import itertools

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from tests import brute_force
from tests.support import further, gpu_branches, reference

R = reference("coxnet")
DATA = pd.DataFrame(R["data"])
TERMS = [f"x{j}" for j in range(1, 7)]
PLAIN = "Surv(time, event) ~ " + " + ".join(TERMS)
FULL = "Surv(entry, time, event) ~ offset(known) + strata(centre) + " + " + ".join(TERMS)


def fit(data=DATA, **options):
    return js.coxnet(PLAIN, data, **{"ties": "breslow", **options})


def wide_data():
    states = itertools.accumulate(range(36000), lambda s, _: s * 16807 % 2147483647, initial=1)
    x = np.reshape(list(states)[1:], (60, 600)) / 2147483647
    return pd.DataFrame(x).add_prefix("x").assign(time=R["wide"]["time"], event=R["wide"]["event"])


def optimality_error(coef, score, penalty, l1_ratio, factor=1.0):
    """On standardised coefficients, for the score of the log likelihood over n."""
    slope, lasso = score - penalty * (1 - l1_ratio) * factor * coef, penalty * l1_ratio * factor
    return np.where(coef == 0, np.abs(slope) - lasso, np.abs(slope - lasso * np.sign(coef))).max()


def assert_optimal(path, data, l1_ratio=1.0, within=1e-7):
    """For Breslow's likelihood with no options, by way of a matrix of who is at risk when."""
    x, time, event = data[path.coef.columns].to_numpy(), data.time.values, data.event.values == 1
    spread = x.std(axis=0)
    for penalty, coef in path.coef.iterrows():
        log_risk = np.where(time >= time[event, None], x @ coef.to_numpy(), -np.inf)
        risk = np.exp(log_risk - log_risk.max(axis=1, keepdims=True))
        score = (event - np.sum(risk / risk.sum(axis=1, keepdims=True), axis=0)) @ x / len(x)
        assert optimality_error(coef.values * spread, score / spread, penalty, l1_ratio) < within


def assert_matches(path, expected):
    np.testing.assert_allclose(path.coef, expected["coef"], atol=2e-5)
    np.testing.assert_array_equal(path.coef == 0, np.equal(expected["coef"], 0))
    np.testing.assert_allclose(path.deviance, expected["deviance"], rtol=1e-5)
    assert path.null_deviance == pytest.approx(expected["null_deviance"], rel=1e-9)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("lasso", {}),
        ("mixed", {"l1_ratio": 0.4}),
        ("ridge", {"l1_ratio": 0}),
        ("raw", {"l1_ratio": 0.7, "standardize": False}),
        ("factors", {"l1_ratio": 0.6, "penalty_factor": [1, 0, 2, 1, 0.5, 3]}),
        ("factors", {"l1_ratio": 0.6, "penalty_factor": {"x2": 0, "x3": 2, "x5": 0.5, "x6": 3}}),
    ],
)
def test_agrees_with_glmnet(case, options):
    assert_matches(fit(penalties=R[case]["penalties"], **options), R[case])


def test_agrees_with_glmnet_on_start_stop_rows_with_strata_weights_and_offset():
    options = {"penalties": R["options"]["penalties"], "l1_ratio": 0.8, "ties": "breslow"}
    assert_matches(js.coxnet(FULL, DATA, weights="w", **options), R["options"])


def test_agrees_with_glmnet_on_more_columns_than_rows():
    options = {"penalties": R["wide"]["penalties"], "ties": "breslow"}
    path = js.coxnet("Surv(time, event) ~ .", wide_data(), **options)
    np.testing.assert_allclose(path.coef, R["wide"]["coef"], atol=1e-4)


def test_default_penalties_start_where_the_first_column_enters():
    path = fit(l1_ratio=0.5)
    np.testing.assert_allclose(path.penalties[:5], R["default"], rtol=1e-8)
    assert len(path.penalties) == 100
    assert path.summary()["nonzero"].iloc[:2].tolist() == [0, 1]
    assert path.deviance[0] == pytest.approx(path.null_deviance)
    assert np.all(np.diff(path.deviance) < 1e-9)

    free = fit(penalty_factor={"x1": 0}, n_penalties=50, min_penalty_ratio=0.5)
    assert free.summary()["nonzero"].iloc[:2].tolist() == [1, 2]
    assert free.penalties[-1] == pytest.approx(free.penalties[0] / 2)


@pytest.mark.parametrize("l1_ratio", [1.0, 0.02, 0.0])
@pytest.mark.further_cases
def test_wide_paths_are_optimal_at_every_penalty(l1_ratio):
    """With little lasso the working set outgrows its first capacity, and with none it is whole."""
    data = wide_data()
    path = js.coxnet("Surv(time, event) ~ .", data, ties="breslow", l1_ratio=l1_ratio)
    assert len(path.coef) == 100
    assert (path.summary()["nonzero"].max() > 256) == (l1_ratio < 1)
    assert_optimal(path, data, l1_ratio)


@pytest.mark.parametrize("seed", range(8))
def test_correlated_and_duplicated_columns_are_optimal_at_every_penalty(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(150, 1)) + 10 ** -rng.uniform(0, 3) * rng.standard_t(3, (150, 6))
    x[:, 5] = x[:, seed % 5] * (-2) ** seed
    data, l1_ratio = DATA.copy(), [1.0, 0.9, 0.3, 1.0][seed % 4]
    data[TERMS], data["time"] = x, rng.exponential(np.exp(2 * x[:, 0].clip(-4, 4)))
    path = fit(data, l1_ratio=l1_ratio)
    assert path.converged
    assert_optimal(path, data, l1_ratio)


def collinear(seed, noise):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(250, 4)) @ rng.normal(size=(4, 100))
    x += noise * rng.standard_t(2, x.shape)
    time = rng.exponential(np.exp((x[:, 0] / x[:, 0].std()).clip(-3, 3)))
    return pd.DataFrame(x).add_prefix("x").assign(time=time, event=rng.random(250) < 0.7)


@pytest.mark.parametrize("noise", [1e-3, 1e-4, 1e-5])
@pytest.mark.parametrize("seed", [2, *further(5, 10)])
@pytest.mark.further
def test_a_hundred_columns_of_nearly_rank_four_converge(noise, seed):
    data = collinear(seed, noise)
    path = js.coxnet("Surv(time, event) ~ .", data, ties="breslow", min_penalty_ratio=1e-6)
    assert path.converged
    assert_optimal(path, data)


@pytest.mark.further
@pytest.mark.parametrize("l1_ratio", [1.0, 0.02, 0.0])
def test_an_accelerator_finds_the_same_wide_path(l1_ratio):
    data, options = wide_data(), {"ties": "breslow", "l1_ratio": l1_ratio}
    with gpu_branches():
        path = js.coxnet("Surv(time, event) ~ .", data, **options)
    assert_optimal(path, data, l1_ratio)
    expected = js.coxnet("Surv(time, event) ~ .", data, **options)
    np.testing.assert_allclose(path.coef, expected.coef, atol=1e-3)


@pytest.mark.further
def test_an_accelerator_converges_on_collinear_columns():
    with gpu_branches():
        for seed, noise in itertools.product([2, 5, 10], [1e-3, 1e-4, 1e-5]):
            data = collinear(seed, noise)
            data["x99"] = data["x0"] if seed == 10 else data["x99"]
            path = js.coxnet("Surv(time, event) ~ .", data, ties="breslow", min_penalty_ratio=1e-6)
            assert path.converged
            assert_optimal(path, data)


@pytest.mark.further
@pytest.mark.parametrize(("dtype", "within"), [("float64", 1e-5), ("float32", 1e-3)])
def test_an_accelerator_cross_validates_as_a_cpu_does(dtype, within):
    def deviance():
        path = js.coxnet(PLAIN, DATA, weights="w", l1_ratio=0.8, n_penalties=20, dtype=dtype)
        return path.cross_validate(folds=4, seed=0, chunk_size=4).fold_deviance

    with gpu_branches():
        found = deviance()
    np.testing.assert_allclose(found, deviance(), rtol=within)


@pytest.mark.further
def test_an_accelerator_chooses_the_same_penalty_in_each_replicate():
    def estimates():
        return fit(penalties=[0.1, 0.03, 0.01]).validate(2, seed=1, folds=3).replicates.estimates

    with gpu_branches():
        found = estimates()
    np.testing.assert_allclose(found, estimates(), atol=1e-5)


def generated(seed):
    x, time, event, options = brute_force.generate(seed, p=6)
    extra = {"time": time, "event": event, "known": np.sin(np.arange(len(x))), **options}
    return pd.DataFrame(x, columns=TERMS).assign(**extra).rename(columns={"strata": "centre"})


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.further
def test_efron_with_every_option_is_optimal_for_the_definition(seed):
    data, factor = generated(seed), np.array([0, 1, 2, 1, 1.5, 0.5])
    options = {"weights": "weights", "frequency": "frequency", "penalty_factor": factor}
    path = js.coxnet(FULL, data, l1_ratio=0.7, n_penalties=5, min_penalty_ratio=0.01, **options)
    x, weight = data[TERMS].to_numpy(), (data.weights * data.frequency).to_numpy()
    spread = np.sqrt(np.diag(np.cov(x.T, aweights=weight, bias=True)))
    rows = {name: data[name].to_numpy() for name in ("entry", "weights", "frequency")}

    def value(coef):
        eta = x @ (coef / spread) + data.known
        return brute_force.cox_log_likelihood(
            eta, data.time, data.event, strata=data.centre, **rows
        )

    for penalty, coef, deviance in zip(
        path.penalties, path.coef.values, path.deviance, strict=True
    ):
        coef = coef * spread
        rise = np.array([value(coef + h) - value(coef - h) for h in 1e-5 * np.eye(6)])
        assert optimality_error(coef, rise / 2e-5 / weight.sum(), penalty, 0.7, factor) < 1e-7
        assert path.null_deviance - deviance == pytest.approx(2 * (value(coef) - value(0 * coef)))


@pytest.mark.further
def test_frequencies_are_repeated_rows_in_any_order():
    data, options = generated(3), {"weights": "weights", "frequency": "frequency", "n_penalties": 9}
    repeated = data.loc[data.index.repeat(data.frequency)].sample(frac=1, random_state=0)
    short = js.coxnet(FULL, data, **options)
    long = js.coxnet(FULL, repeated.assign(frequency=1), **options)
    np.testing.assert_allclose(short.penalties, long.penalties, rtol=1e-10)
    np.testing.assert_allclose(short.coef, long.coef, atol=1e-6)
    np.testing.assert_allclose(short.deviance, long.deviance, rtol=1e-7)
    assert (short.n, short.n_events) == (long.n, long.n_events)


def test_efron_deviance_is_measured_from_a_perfect_fit():
    data = generated(4).assign(known=lambda data: -40.0 * data.time + 20 * data.event)
    path = js.coxnet(FULL, data, weights="weights", frequency="frequency", penalties=1.0)
    assert 0 <= path.null_deviance + 1e-9 < 1e-4


def test_no_penalty_is_coxph():
    expected = js.coxph(PLAIN, DATA, ties="breslow")
    np.testing.assert_allclose(fit(penalties=0).coef.iloc[0], expected.coef, atol=1e-6)


def test_penalties_come_in_any_order():
    path = fit(penalties=[0.02, 5, 0.2, 0.02])
    assert path.penalties.tolist() == [5, 0.2, 0.02]
    expected = [[0] * 6, R["lasso"]["coef"][0], R["lasso"]["coef"][3]]
    np.testing.assert_allclose(path.coef, expected, atol=2e-5)


def test_a_constant_column_stays_at_zero():
    path = fit(DATA.assign(x4=0.1), n_penalties=10)
    assert not path.coef["x4"].any()
    with pytest.raises(js.DataError, match="do not vary"):
        fit(DATA.assign(**dict.fromkeys(TERMS, 0.1)))


def test_a_small_penalty_with_more_columns_than_rows_keeps_the_converged_part():
    data, asked = wide_data(), [0.2, 0.05, 0.01, 1e-6, 0]
    with pytest.warns(js.FitWarning, match="ends at penalty .* 99% of the null deviance"):
        path = js.coxnet("Surv(time, event) ~ .", data, ties="breslow", penalties=asked)
    assert path.penalties.tolist() == asked[:3]
    assert not path.converged
    assert "ended before" in repr(path)
    assert_optimal(path, data)

    with pytest.warns(js.FitWarning, match="99% of the null deviance"):
        alone = js.coxnet("Surv(time, event) ~ .", data, ties="breslow", penalties=1e-9)
    assert 1e-9 < alone.penalties.item() < 0.01
    assert alone.summary()["explained"].item() > 0.99
    assert_optimal(alone, data)


def test_running_out_of_iterations_keeps_the_converged_part():
    with pytest.warns(js.FitWarning, match="did not converge in 1 iterations"):
        path = fit(max_iterations=1)
    assert 1 <= len(path.coef) < 100
    assert_optimal(path, DATA)


def test_unpenalised_columns_without_an_estimate_are_named():
    with pytest.warns(js.FitWarning, match="'x2' is infinite"):
        fit(DATA.assign(x2=1 - DATA.event), penalty_factor={"x2": 0}, n_penalties=5)
    with pytest.warns(js.FitWarning, match="'x2' is infinite"):
        fit(DATA.assign(x2=1 - DATA.event), penalties=[0.1, 0])
    with pytest.warns(js.FitWarning, match="'x2' is arbitrary"):
        fit(DATA.assign(x2=3), penalty_factor={"x2": 0}, n_penalties=5)


def test_a_penalty_factor_covers_all_columns_of_a_term():
    formula, options = "Surv(time, event) ~ x1 + x2 + x3 + x4 + C(centre)", {"ties": "breslow"}
    named = js.coxnet(formula, DATA, penalty_factor={"C(centre)": 0.1}, **options)
    listed = js.coxnet(formula, DATA, penalty_factor=[1, 1, 1, 1, 0.1, 0.1], **options)
    pd.testing.assert_frame_equal(named.coef, listed.coef)


def test_float32_is_close_even_far_from_the_origin():
    path = fit(DATA.assign(x1=DATA.x1 + 1e6), penalties=R["lasso"]["penalties"], dtype="float32")
    np.testing.assert_allclose(path.coef, R["lasso"]["coef"], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l1_ratio": 1.5}, "l1_ratio"),
        ({"l1_ratio": np.nan}, "l1_ratio"),
        ({"penalties": []}, "penalties"),
        ({"penalties": [0.1, -1]}, "penalties"),
        ({"penalties": "auto"}, "penalties"),
        ({"n_penalties": 0}, "n_penalties"),
        ({"min_penalty_ratio": 1}, "min_penalty_ratio"),
        ({"penalty_factor": [1, 2]}, "penalty_factor"),
        ({"penalty_factor": {"x9": 0}}, "x9"),
        ({"penalty_factor": {"x1": -1}}, "negative"),
        ({"penalty_factor": 0}, "coxph"),
        ({"ties": "discrete"}, "ties"),
        ({"tolerance": 0}, "tolerance"),
        ({"max_iterations": 0}, "max_iterations"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit(**options)


def test_a_formula_without_covariates_is_refused():
    with pytest.raises(ValueError, match="at least one covariate"):
        js.coxnet("Surv(time, event) ~ 1", DATA)
