"""`NeuralCox`, against known risks and the linear model."""

import functools
import pickle

import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import StratifiedKFold, cross_val_score

import jaxsurv as js
from jaxsurv.core.numerics.platforms import target
from jaxsurv.estimators import CoxPH, NeuralCox, _network, _training


def simulate(n, seed):
    """The hazard is constant in time, and its log is far from linear."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 4))
    risk = x[:, 0] * x[:, 1] + np.abs(x[:, 2]) + 0.5 * x[:, 3]
    failure, censoring = rng.exponential(np.exp(-risk)), rng.exponential(2, n)
    return x, np.c_[np.minimum(failure, censoring), failure < censoring], risk


X, Y, _ = simulate(1000, 0)
NEW, OUTCOMES, RISK = simulate(1000, 1)


@pytest.fixture(scope="module")
def model():
    return NeuralCox(random_state=0).fit(X, Y)


@pytest.mark.quick
def test_it_learns_a_risk_that_the_linear_model_cannot(model):
    score = model.score(NEW, OUTCOMES)
    assert score > CoxPH().fit(X, Y).score(NEW, OUTCOMES) + 0.1
    assert score > js.metrics.concordance(RISK, *OUTCOMES.T) - 0.025
    survival = np.array([curve(0.3) for curve in model.predict_survival_function(NEW)])
    assert np.abs(survival - np.exp(-0.3 * np.exp(RISK))).mean() < 0.08


def test_it_stops_after_its_patience_and_returns_to_the_best_epoch(model):
    best = model.history_["validation"].idxmin()
    assert len(model.history_) == best + model.patience
    with pytest.warns(js.FitWarning, match="Raise max_epochs"):
        shorter = NeuralCox(random_state=0, max_epochs=best).fit(X, Y)
    assert_array_equal(shorter.predict(NEW), model.predict(NEW))


def test_units_and_rows_of_no_weight_change_nothing(model):
    x, y = np.r_[X, 1e3 * NEW[:9]] * [1024, 1, 1, 1], np.r_[Y, OUTCOMES[:9]] * [365, 1]
    other = NeuralCox(random_state=0).fit(x, y, np.r_[np.full(len(X), 8), np.zeros(9)])
    again = pickle.loads(pickle.dumps(other))
    assert_allclose(again.predict(NEW * [1024, 1, 1, 1]), model.predict(NEW), atol=1e-4)


def test_a_bar_counts_epochs_and_divergence_is_an_error(capsys):
    with pytest.raises(FloatingPointError, match="Lower the learning rate"):
        NeuralCox(random_state=0, learning_rate=1e6).fit(X, Y)
    NeuralCox(random_state=0, patience=1, progress=True).fit(X, Y)
    assert "epochs" in capsys.readouterr().err


def test_every_row_is_in_one_minibatch_or_held_out_with_its_share_of_events():
    rng = np.random.default_rng(0)
    for n, size in rng.integers([20, 2], [700, 300], (30, 2)).tolist():
        event = np.arange(n) % 3 == 0
        split = _training.hold_out(rng, event, 0.2)
        [batches], [held] = _training._minibatches(rng, split.seen, size), split.held
        assert sorted([*batches[batches >= 0], *held]) == list(range(n))
        assert np.ptp(np.sum(batches >= 0, axis=1)) <= 1 and batches.shape[1] <= size
        assert abs(event[held].sum() - 0.2 * event.sum()) <= 1


@pytest.mark.parametrize(
    "options",
    [
        {"hidden": 8},
        {"hidden": [0]},
        {"batch_size": 1},
        {"patience": 0},
        {"ensemble": 0.5},
        {"validation_fraction": 1},
        {"learning_rate": "fast"},
        {"weight_decay": -1},
        {"ties": "discrete"},
        {"optimizer": optax.adam},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        NeuralCox(**options).fit(X, Y)


def test_one_network_has_no_intervals(model):
    with pytest.raises(ValueError, match="ensemble=100"):
        model.predict_interval(NEW)


def test_an_epoch_lowers_for_a_gpu():
    networks = _network.initial_networks(np.random.default_rng(0), [4, 3], 2)
    rows, optimizer = _network.Rows(X, *Y.T, np.ones(len(X))), _network.AdamW(0.1, 0.1)
    states = jax.eval_shape(_network.initial_states, networks, optimizer)
    arrays = networks, states, np.zeros((2, 3, 8), int), np.zeros((2, 8), int), rows, optimizer
    with target("cuda"):
        traced = jax.jit(_network.train_epoch, static_argnums=6).trace(*arrays, "efron")
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.further
@pytest.mark.parametrize("optimizer", [optax.lbfgs(), functools.partial(optax.adam, 0.05)])
def test_without_layers_any_optimiser_reaches_the_weighted_cox_fit(optimizer):
    weights = np.random.default_rng(2).uniform(0.2, 3, len(X))
    options = {"hidden": (), "batch_size": len(X), "patience": None, "max_epochs": 300}
    ours = NeuralCox(optimizer=optimizer, **options).fit(X, Y, weights)
    exact = CoxPH().fit(X, Y, weights)
    curves = (each.predict_survival_function(NEW[:9], return_array=True) for each in (ours, exact))
    assert_allclose(*curves, atol=1e-3)


@pytest.mark.further
def test_without_layers_an_ensemble_s_limits_are_about_wald_s():
    x, y = X[:256], Y[:256]
    options = {"optimizer": optax.sgd(0.5), "batch_size": len(x), "max_epochs": 20}
    ensemble = NeuralCox(hidden=(), ensemble=200, patience=None, random_state=0, **options)
    lower, upper = ensemble.fit(x, y).predict_interval(NEW[:50], times=[0.3])
    new = {f"x{j}": column for j, column in enumerate(NEW[:50].T)}
    wald = CoxPH().fit(x, y).result_.survival_curves(new, [0.3])
    assert np.abs(np.c_[lower, upper] - wald[["lower", "upper"]]).mean(axis=None) < 0.02
    assert 0.8 < np.mean(upper - lower) / np.mean(wald["upper"] - wald["lower"]) < 1.3
    lower, upper = ensemble.predict_interval(NEW)
    assert np.all((lower < ensemble.predict(NEW)) & (ensemble.predict(NEW) < upper))


@pytest.mark.further
def test_on_gbsg_its_defaults_match_the_linear_model():
    gbsg = js.datasets.gbsg()
    x = gbsg[["age", "meno", "size", "grade", "nodes", "pgr", "er", "hormon"]]
    y = gbsg[["rfstime", "status"]]
    folds = list(StratifiedKFold(5, shuffle=True, random_state=7).split(x, y["status"]))
    neural, linear = (
        cross_val_score(each, x, y, cv=folds).mean()
        for each in (NeuralCox(random_state=0), CoxPH())
    )
    assert neural > linear - 0.02
