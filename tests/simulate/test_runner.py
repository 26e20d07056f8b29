import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxsurv import FitWarning, core, simulate
from jaxsurv.core.resample.plan import draw_frequencies, make_plan
from jaxsurv.simulate import Estimate
from tests.support import assert_lowers_for_gpu

KEY = jax.random.key(0)


def normal_sample(key):
    return 1 + 2 * jax.random.normal(key, (16,))


def mean(key, sample):
    return Estimate(sample.mean(), sample.std(ddof=1) / 4)


def test_figures_and_their_errors_meet_the_closed_forms():
    m = 20_000
    study = simulate.study(KEY, normal_sample, mean, 1.0, datasets=m, level=0.9)
    covered, se = 2 * stats.t(15).cdf(stats.norm.ppf(0.95)) - 1, stats.chi(15, scale=0.5 / 15**0.5)
    expected = {
        "bias": (0, 0.5),
        "rmse": (0.5, 0.5 / 2**0.5),
        "sd": (0.5, 0.5 / 2**0.5),
        "se": (se.mean(), se.std()),
        "coverage": (covered, (covered * (1 - covered)) ** 0.5),
    }
    for name, (figure, spread) in expected.items():
        assert getattr(study, name) == pytest.approx(figure, abs=3.5 * spread / m**0.5)
        assert study.monte_carlo_error[name] == pytest.approx(spread / m**0.5, rel=0.04)
        assert study.summary()[name].item() == getattr(study, name)
    assert "20,000 data sets" in repr(study)


@pytest.mark.parametrize(("datasets", "chunk_size"), [(40, None), (7, 1)])
def test_a_data_set_depends_only_on_the_key_and_its_index(datasets, chunk_size):
    study = simulate.study(KEY, normal_sample, mean, 1, datasets=datasets, chunk_size=chunk_size)
    sample = normal_sample(jax.random.split(jax.random.fold_in(KEY, 6))[0])
    assert study.estimates.value[6] == pytest.approx(np.mean(np.asarray(sample)), rel=1e-12)


def test_a_checkpoint_resumes_and_refuses_another_study(tmp_path):
    path = tmp_path / "study.npz"
    simulate.study(KEY, normal_sample, mean, 1, datasets=20, checkpoint=path)
    resumed = simulate.study(KEY, normal_sample, mean, 1, datasets=50, checkpoint=path)
    unbroken = simulate.study(KEY, normal_sample, mean, 1, datasets=50)
    np.testing.assert_array_equal(resumed.estimates.value, unbroken.estimates.value)
    for key, estimator in [(jax.random.key(1), mean), (KEY, lambda key, s: mean(key, 2 * s))]:
        with pytest.raises(ValueError, match="belongs to a run with other"):
            simulate.study(key, normal_sample, estimator, 1, checkpoint=path)


def test_failures_are_counted_and_given_limits_are_used():
    def estimator(key, sample):
        value = jnp.stack([sample[0], jnp.where(sample[0] < 1, jnp.nan, sample[0])])
        return Estimate(value, lower=value - 2, upper=value + 2)

    with pytest.warns(FitWarning, match="failed on .* of 4,000 data sets"):
        study = simulate.study(KEY, normal_sample, estimator, 1, datasets=4000)
    assert study.n_failed.tolist() == [0, np.sum(study.estimates.value[:, 0] < 1)]
    np.testing.assert_allclose(study.bias, [0, 2 * (2 / np.pi) ** 0.5], atol=0.1)
    np.testing.assert_allclose(study.coverage, 0.6827, atol=0.03)
    assert np.isnan(study.se).all()


def test_any_bootstrap_nests_in_a_study():
    def estimator(key, sample):
        return core.bootstrap(key, lambda frequency: frequency @ sample / 16, 16, 64).var(ddof=1)

    study = simulate.study(KEY, normal_sample, estimator, 0.25 * 15 / 16)
    assert abs(study.bias) < 3.5 * study.monte_carlo_error["bias"] < 0.012
    assert np.isnan(study.coverage)


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (mean, {"datasets": 0}, "datasets must be"),
        (mean, {"level": 95}, "level must"),
        (mean, {"truth": [1, 2]}, r"`truth` has shape \(2,\)"),
        (mean, {"truth": np.nan}, "finite"),
        (lambda key, s: (s, s), {}, "an array or an Estimate"),
        (lambda key, s: Estimate(s, s[0]), {}, "shape of its value"),
        (lambda key, s: Estimate(s, lower=s), {}, "both"),
    ],
)
def test_bad_studies_are_refused(estimator, options, message):
    with pytest.raises(ValueError, match=message):
        simulate.study(KEY, normal_sample, estimator, **{"truth": 1} | options)


def cox_rows():
    """The second column is rare, so some replicates are hard and some have no estimate."""
    rng = np.random.default_rng(2)
    x = np.column_stack([rng.normal(size=80), np.arange(80) < 3])
    return x, np.ceil(20 * rng.exponential(size=80) / np.exp(x[:, 0])), rng.random(80) < 0.8


@pytest.mark.further
def test_cox_estimate_equals_plain_fits_to_its_resamples():
    rows = cox_rows()
    frequency = jax.jit(draw_frequencies)(KEY, np.arange(50), make_plan(80)).T
    fits = jax.jit(jax.vmap(lambda f: core.fit_cox(*rows, frequency=f, max_iterations=50)))(
        frequency
    )
    usable = (np.asarray(fits.status) == 0) & ~np.any(np.asarray(fits.aliased), axis=1)
    assert 25 < usable.sum() < 50
    plain, estimate = core.fit_cox(*rows), simulate.cox_estimate(KEY, *rows, replicates=50)
    np.testing.assert_allclose(estimate.value, plain.coef)
    np.testing.assert_allclose(estimate.se, np.asarray(fits.coef)[usable].std(0, ddof=1), atol=1e-6)
    no_events = simulate.cox_estimate(KEY, *rows[:2], np.zeros(80, bool), replicates=50)
    assert np.isnan(no_events[:2]).all()


@pytest.mark.further
def test_delayed_entry_recovers_the_truth_under_left_truncation():
    def population(key):
        keys = jax.random.split(key, 3)
        x = jax.random.normal(keys[0], (128,))
        time = simulate.cox_times(keys[1], 0.7 * x, simulate.weibull(2.0))
        return {"x": x[:, None], "time": time, "entry": jax.random.uniform(keys[2], (128,))}

    def estimator(key, rows):
        return simulate.cox_estimate(key, **rows, event=np.ones(128, bool), ties="breslow")

    study = simulate.study(KEY, lambda key: simulate.truncate(key, population), estimator, 0.7)
    assert abs(study.bias) < 0.025
    assert study.se == pytest.approx(study.sd, rel=0.08)
    assert study.coverage == pytest.approx(0.95, abs=0.025)


@pytest.mark.further
def test_cox_estimate_lowers_for_gpu():
    assert_lowers_for_gpu(
        lambda *args: simulate.cox_estimate(*args, replicates=50), KEY, *cox_rows()
    )
