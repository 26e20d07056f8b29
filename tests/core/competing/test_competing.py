"""Competing risks on arrays: the core, the losses and the metrics, and coverage of known truths."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv import core, losses, metrics, simulate
from tests.competing_cases import fine_gray_terms, mgus, tied
from tests.support import assert_lowers_for_gpu, reference

DATA = tied(3)
X, TIME, STATUS = (
    DATA[["a", "b"]].to_numpy(),
    DATA["time"].to_numpy(float),
    DATA["cause"].to_numpy(),
)


@pytest.mark.further
def test_the_limits_cover_a_known_truth():
    n, runs, coef, share = 300, 600, np.array([0.5, -0.5]), 0.4

    def run(key):
        keys = jax.random.split(key, 5)
        x = jax.random.normal(keys[0], (n, 2))
        time, cause = simulate.fine_gray_times(keys[1], x @ coef, x[:, 0] / 2, share=share)
        limit = 3 * jax.random.uniform(keys[2], (n,))
        fit = core.fit_fine_gray(x, jnp.minimum(time, limit), cause * (time <= limit))
        # With hazards of 1 and 1/2, the first cause's incidence is 2 (1 - exp(-1.5 t)) / 3.
        time, cause = simulate.cause_specific_times(
            keys[3], jnp.log(jnp.tile(jnp.array([1, 0.5]), (n, 1)))
        )
        time, status = jnp.minimum(time, limit), cause * (time <= limit)
        curves, failed = core.cumulative_incidence(time, status, 2), -np.expm1(-1.5)
        at, lost = core.incidence_at(curves, 1.0), core.time_lost(curves, 1.0)
        errors = (
            fit.coef - coef,
            at.estimate[0] - failed / 1.5,
            lost.estimate[0] - (1 - failed / 1.5) / 1.5,
        )
        z = jnp.hstack(errors) / jnp.hstack(
            [jnp.diagonal(fit.covariance) ** 0.5, at.se[0], lost.se[0]]
        )
        gray = core.gray_test(time, status, 1 * (x[:, 0] > 0), 2).statistic
        return jnp.append(z**2, gray) < 3.841459

    covered = jax.jit(lambda keys: jax.lax.map(run, keys))(
        jax.random.split(jax.random.key(0), runs)
    )
    assert_allclose(covered.mean(axis=0), 0.95, atol=3 * (0.95 * 0.05 / runs) ** 0.5)


@pytest.mark.further
def test_the_fit_on_arrays_is_the_model_s():
    options = {"strata": DATA["s"], "weights": DATA["w"], "frequency": DATA["copies"]}
    fit = core.fit_fine_gray(
        X, TIME, STATUS, censoring_group=DATA["g"], censoring_groups=2, **options
    )
    formula, options = (
        "Surv(time, cause) ~ a + b + strata(s)",
        {"weights": "w", "frequency": "copies"},
    )
    model = js.fine_gray(formula, DATA, censoring_groups="g", **options)
    assert_allclose([fit.coef, *fit.covariance], [model.coef, *model.vcov.to_numpy()], rtol=1e-7)


@pytest.mark.parametrize(
    ("dtype", "spread", "tolerance"), [("float64", 1, 1e-12), ("float32", 100, 1e-5)]
)
def test_the_fine_gray_loss_follows_its_definition(dtype, spread, tolerance):
    data, log_hazard = DATA.assign(g=0), (spread * X[:, 0]).astype(dtype)
    total, rows = fine_gray_terms(data, log_hazard.astype(float))

    def loss(log_hazard, time, status):
        columns = {"strata": np.append(data["s"], 0), "weights": np.append(data["w"], 1)}
        mask = np.arange(121) < 120
        return losses.fine_gray(log_hazard, time, status, mask=mask, reduction="sum", **columns)

    padded = [np.append(array, np.nan).astype(dtype) for array in (log_hazard, TIME, STATUS)]
    value, gradient = jax.jit(jax.value_and_grad(loss))(*padded)
    assert_allclose(value, -total, rtol=tolerance)
    assert_allclose(gradient[:-1] @ X, -data["w"].to_numpy() @ rows, rtol=100 * tolerance)
    assert gradient[-1] == 0
    if spread == 1:
        assert_lowers_for_gpu(jax.grad(loss), *padded)


def test_the_losses_with_one_cause_or_none():
    event, logits = STATUS == 1, np.random.default_rng(0).normal(size=(120, 14, 1))
    assert_allclose(
        losses.fine_gray(X[:, 0], TIME, event), losses.cox(X[:, 0], TIME, event, ties="breslow")
    )
    assert losses.fine_gray(X[:, 0], TIME, STATUS, cause=3) == 0
    with pytest.raises(js.DataError, match="cause numbered from 1"):
        losses.fine_gray(X[:, 0], TIME, STATUS - 1)
    ours = losses.discrete_time_competing(logits, TIME, event, entry=DATA["start"])
    assert_allclose(ours, losses.discrete_time(logits[..., 0], TIME, event, entry=DATA["start"]))
    with pytest.raises(js.DataError, match="from 1 to 1"):
        losses.discrete_time_competing(logits, TIME, STATUS)


def test_the_discrete_loss_follows_its_definition():
    logits = np.random.default_rng(0).normal(size=(120, 14, 2))
    chances = np.exp(np.insert(logits, 0, 0, axis=2))
    chances /= chances.sum(axis=2, keepdims=True)
    rows = zip(chances, DATA["time"], STATUS, strict=True)
    expected = [-np.log(row[: t - 1, 0].prod() * row[t - 1, k]) for row, t, k in rows]
    assert_allclose(
        losses.discrete_time_competing(logits, TIME, STATUS, reduction="none"), expected
    )


def test_brier_and_auc_are_risk_regression_s():
    m, expected = mgus(), reference("competing")
    risk = np.outer(1 / (1 + np.exp(3 + m["male"] / 3 - m["age"] / 50)), [0.5, 1])
    outcome = m["ptime"], m["cause"], [60, 120]
    assert_allclose(metrics.brier_score(1 - risk, *outcome, cause=1), expected["brier"], rtol=1e-10)
    assert_allclose(
        metrics.time_dependent_auc(risk, *outcome, cause=1), expected["auc"], rtol=1e-10
    )


def test_concordance_for_a_cause_counts_its_pairs():
    risk, w = X[:, 0].round(1), DATA["w"].to_numpy()
    hazard = [
        w @ ((c == TIME) & (STATUS == 0)) / (w @ ((c < TIME) | (c == TIME) & (STATUS == 0)))
        for c in range(14)
    ]
    seen = np.cumprod(1 - np.array(hazard))[DATA["time"] - 1]
    (i, j), ahead = np.indices((120, 120)), np.sign(risk[:, None] - risk) / 2 + 0.5
    later = (TIME[j] > TIME[i]) | (TIME[j] == TIME[i]) & (STATUS[j] != 2)
    rival = (STATUS[j] == 1) & (TIME[j] < TIME[i])
    for metric, g in [(metrics.concordance, np.ones(120)), (metrics.uno_concordance, seen)]:
        pairs = (STATUS[i] == 2) * w[i] * w[j] / g[i] * (later / g[i] + rival / g[j])
        assert_allclose(
            metric(risk, TIME, STATUS, cause=2, weights=w), np.average(ahead, weights=pairs)
        )
        assert_allclose(metric(risk, TIME, STATUS == 2, cause=1), metric(risk, TIME, STATUS == 2))
    traced = jax.jit(lambda w: metrics.uno_concordance(risk, TIME, STATUS, cause=2, weights=w))
    assert_allclose(traced(w), np.average(ahead, weights=pairs))
