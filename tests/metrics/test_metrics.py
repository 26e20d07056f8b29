import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv import DataError, core, metrics
from jaxsurv.compat import enable_x64
from tests.support import assert_lowers_for_gpu, reference

R, SKSURV = reference("metrics"), reference("metrics_sksurv")
DATA = {name: np.array(values) for name, values in R["data"].items()}
RISK, TIME, EVENT, WEIGHTS = (DATA[name] for name in ("risk", "time", "event", "weights"))
HORIZONS = np.array(R["horizons"])
N = len(TIME)


def predict(risk):
    xp = jnp if isinstance(risk, jax.Array) else np
    return xp.exp(-xp.exp(risk)[:, None] * HORIZONS[None] / 15)


def everything(risk, time, event, weights=None, **options):
    """Every metric, in one vector."""
    options["weights"] = weights
    parts = [
        metrics.concordance(risk, time, event, weights=weights),
        metrics.uno_concordance(risk, time, event, horizon=20, **options),
        metrics.integrated_brier_score(predict(risk), time, event, HORIZONS, **options),
        metrics.brier_score(predict(risk), time, event, HORIZONS, **options),
        metrics.time_dependent_auc(risk, time, event, HORIZONS, **options),
    ]
    return (jnp if isinstance(parts[0], jax.core.Tracer) else np).hstack(parts)


compiled = jax.jit(everything)


@pytest.mark.parametrize("case", [c for c in R["harrell"] if "cluster" not in c["options"]])
def test_harrell_agrees_with_r(case):
    options = {name: DATA[name] for name in case["options"]}
    assert_allclose(metrics.concordance(RISK, TIME, EVENT, **options), case["estimate"], 1e-12)
    if len(options) == 3:
        traced = jax.jit(metrics.concordance)(RISK, TIME, EVENT, **options)
        assert_allclose(traced, case["estimate"], 1e-12)


@pytest.mark.parametrize(
    ("name", "options"),
    [("plain", {}), ("horizon", {"horizon": 10}), ("weights", {"weights": WEIGHTS})],
)
def test_uno_agrees_with_r(name, options):
    assert_allclose(metrics.uno_concordance(RISK, TIME, EVENT, **options), R["uno"][name], 1e-12)


def test_brier_score_and_auc_use_the_censoring_weights_of_r():
    weights, alive = np.array(R["censoring_weights"]), TIME[:, None] > HORIZONS
    expected = np.mean(weights * (alive - predict(RISK)) ** 2, axis=0)
    assert_allclose(metrics.brier_score(predict(RISK), TIME, EVENT, HORIZONS), expected, 1e-12)

    pairs = (weights * ~alive)[:, None] * (weights * alive)[None]
    score = (np.sign(RISK[:, None] - RISK)[..., None] + 1) / 2
    expected = (pairs * score).sum(axis=(0, 1)) / pairs.sum(axis=(0, 1))
    assert_allclose(metrics.time_dependent_auc(RISK, TIME, EVENT, HORIZONS), expected, 1e-12)


@pytest.mark.parametrize("source", ["own", "training"])
def test_metrics_agree_with_scikit_survival(source):
    stored = SKSURV[source]
    training = (3 * TIME[::2], EVENT[::2]) if source == "training" else None
    options = {"training": training, "censoring_limit": "right"}
    names = ["uno", "integrated_brier", "brier", "auc"]
    expected = np.hstack([SKSURV["harrell"], *(stored[name] for name in names)])
    assert_allclose(everything(RISK, TIME, EVENT, **options), expected, 1e-12)

    def varying(risk, training):
        return metrics.time_dependent_auc(
            risk, TIME, EVENT, HORIZONS, training=training, censoring_limit="right"
        )

    for function in (varying, jax.jit(varying)):
        areas = function(np.array(SKSURV["varying"]), training)
        assert_allclose(areas, stored["varying_auc"], 1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_weights_repeat_rows_in_any_order_compiled_or_not(seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(0, 4, N)
    rows = rng.permutation(np.repeat(np.arange(N), counts))
    expected = everything(RISK[rows], TIME[rows], EVENT[rows])
    # Rows of weight zero may hold anything.
    spoilt = [np.where(counts > 0, values, np.nan) for values in (RISK, TIME, EVENT)]
    assert_allclose(everything(*spoilt, counts), expected, 1e-12)
    assert_allclose(compiled(*spoilt, counts.astype(float)), expected, 1e-12)


@pytest.mark.parametrize("spoilt", range(4))
def test_a_nan_in_a_row_that_counts_gives_nan(spoilt):
    arrays = [values.astype(float) for values in (RISK, TIME, EVENT, WEIGHTS)]
    arrays[spoilt][7] = np.nan
    assert np.isnan(everything(*arrays)).all()
    assert np.isnan(compiled(*arrays)).all()


def test_bootstrap_replicates_equal_the_metrics_of_the_drawn_rows():
    def estimator(frequency):
        return frequency, everything(RISK, TIME, EVENT, frequency)

    frequencies, estimates = core.bootstrap(jax.random.key(0), estimator, N, 4)
    for frequency, estimate in zip(np.asarray(frequencies, int), estimates, strict=True):
        rows = np.repeat(np.arange(N), frequency)
        assert_allclose(estimate, everything(RISK[rows], TIME[rows], EVENT[rows]), 1e-12)


def test_vmap_over_data_sets_in_float32():
    batch = [values.reshape(2, -1) for values in (RISK, TIME, EVENT)]
    expected = [everything(*arrays) for arrays in zip(*batch, strict=True)]
    with enable_x64(False):
        values = jax.jit(jax.vmap(everything))(*batch)
    assert values.dtype == np.float32
    assert_allclose(values, expected, 1e-5)


def test_concrete_times_stay_distinct_without_64_bit_mode():
    with enable_x64(False):
        value = jax.jit(lambda risk: metrics.concordance(risk, 2**40 + TIME, EVENT))(RISK)
    assert_allclose(value, SKSURV["harrell"], 1e-6)


def test_strata_may_be_long_identifiers():
    labels = np.array([2**31 - 5, 2**31 + 5, 2**33 + 2**31 + 5])[DATA["strata"]]
    expected = metrics.concordance(RISK, TIME, EVENT, strata=DATA["strata"])
    assert metrics.concordance(RISK, TIME, EVENT, strata=labels) == expected


def test_brier_score_has_a_gradient():
    gradient = jax.jit(jax.grad(lambda s: metrics.brier_score(s, TIME, EVENT, HORIZONS).sum()))
    weights, alive = np.array(R["censoring_weights"]), TIME[:, None] > HORIZONS
    assert_allclose(gradient(predict(RISK)), 2 * weights * (predict(RISK) - alive) / N, 1e-12)


def test_shapes_follow_the_horizons():
    assert metrics.concordance(RISK[:, None], TIME, EVENT).shape == ()
    assert metrics.brier_score(predict(RISK)[:, 0], TIME, EVENT, 3).shape == ()
    assert metrics.time_dependent_auc(RISK[:, None], TIME, EVENT, [3]).shape == (1,)


def test_no_comparable_pair_gives_nan():
    assert np.isnan(metrics.concordance([1.0], [1.0], [True]))
    assert np.isnan(metrics.concordance(RISK, TIME, 0 * EVENT))
    assert np.isnan(metrics.uno_concordance(RISK, TIME, EVENT, weights=np.zeros(N)))


def test_a_horizon_beyond_the_follow_up():
    half, late = np.full((N, 2), 0.5), [3, TIME.max()]
    message = f"horizon {TIME.max()} is beyond the follow-up, which ends at {TIME.max()}"
    for metric in (metrics.brier_score, metrics.integrated_brier_score, metrics.time_dependent_auc):
        with pytest.raises(DataError, match=message):
            metric(half, TIME, EVENT, late)
    with pytest.raises(DataError, match="horizon 1000 is beyond the follow-up"):
        metrics.uno_concordance(RISK, TIME, EVENT, horizon=1000)
    short = np.minimum(TIME, 10), EVENT
    with pytest.raises(DataError, match="horizon 20 is beyond the training follow-up"):
        metrics.brier_score(half, TIME, EVENT, [3, 20], training=short)
    with pytest.raises(DataError, match="event at 11 is beyond the follow-up"):
        metrics.uno_concordance(RISK, TIME, EVENT, training=short)
    traced = jax.jit(metrics.brier_score)(half, TIME, EVENT, np.array(late))
    assert_allclose(traced, [0.25, np.nan])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: metrics.concordance(RISK[1:], TIME, EVENT), "`risk` must have shape"),
        (lambda: metrics.concordance(RISK, TIME, EVENT + 1), "status == 2"),
        (lambda: metrics.concordance(RISK, TIME, EVENT, weights=-WEIGHTS), "negative"),
        (lambda: metrics.concordance(RISK, TIME, EVENT, entry=TIME), "`entry` must come"),
        (lambda: metrics.concordance(RISK.astype(str), TIME, EVENT), "must hold numbers"),
        (lambda: metrics.brier_score(RISK, TIME, EVENT, 3), "probabilities"),
        (lambda: metrics.brier_score(RISK, TIME, EVENT, HORIZONS), "column for each horizon"),
        (lambda: metrics.brier_score(RISK, TIME, EVENT, 3, training=TIME), "must be a tuple"),
        (lambda: metrics.time_dependent_auc(RISK, TIME, EVENT, 0.5), "No row fails"),
        (lambda: metrics.uno_concordance(RISK, TIME, EVENT, horizon=[1, 2]), "one number"),
        (lambda: metrics.uno_concordance(RISK, TIME, EVENT, censoring_limit=""), "'left'"),
        (lambda: metrics.integrated_brier_score(RISK, TIME, EVENT, [5, 3]), "increasing"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_metrics_lower_for_gpu():
    assert_lowers_for_gpu(everything, RISK, TIME, EVENT, WEIGHTS)
