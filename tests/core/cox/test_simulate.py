import jax
import numpy as np
import pytest

from jaxsurv.core import fit_cox
from jaxsurv.core.cox.fit import cox_data
from jaxsurv.core.cox.refit import refit_from_scratch
from jaxsurv.core.cox.simulate import draw_outcomes, fitted_model
from tests import brute_force
from tests.support import assert_lowers_for_gpu

COEF = np.array([0.5, -0.3, 0.0])
KEYS = jax.random.split(jax.random.key(0), 3000)
draw_many = jax.jit(jax.vmap(lambda key, model: draw_outcomes(key, model).sets[:3], (0, None)))


def setting(seed):
    x, time, event, options = brute_force.generate(seed, days=6)
    options = {"entry": options["entry"], "strata": options["strata"]}
    return (
        x,
        time,
        event,
        options,
        fitted_model(cox_data(x, time, event, **options), COEF, "breslow"),
    )


def chance_of_an_event(row, x, time, event, entry, strata):
    """Steps through the stratum's event times, with Breslow's hazard and the censoring hazard."""
    risk, same = np.exp(x @ COEF), strata == strata[row]
    times = np.unique(time[event & same])
    chance, remaining = 0.0, 1.0
    for t, following in zip(times, [*times[1:], np.inf], strict=True):
        if t <= entry[row] or (not event[row] and t > time[row]):
            continue
        at_risk = same & (entry < t) & (t <= time)
        failed = at_risk & event & (time == t)
        survival = np.exp(-risk[row] * failed.sum() / risk[at_risk].sum())
        chance, remaining = chance + remaining * (1 - survival), remaining * survival
        if event[row] and t >= time[row]:
            survivors = at_risk & ~failed
            remaining *= 1 - np.sum(survivors & (time < following)) / max(survivors.sum(), 1)
    return chance


@pytest.mark.parametrize("seed", range(2))
def test_each_row_fails_as_often_as_the_fitted_model_says(seed):
    x, time, event, options, model = setting(seed)
    expected = np.array([chance_of_an_event(i, x, time, event, **options) for i in range(len(x))])
    seen = np.mean(draw_many(KEYS, model)[0], axis=0, dtype=float)
    assert np.all(
        abs(seen - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / len(KEYS)) + 1e-3
    )


@pytest.mark.further
def test_a_replicate_is_a_plain_fit_to_its_drawn_times():
    x, time, _, options, model = setting(0)
    refit = jax.vmap(lambda key: refit_from_scratch(draw_outcomes(key, model), "breslow", None))
    estimates = jax.jit(refit)(KEYS[:3])
    events, _, last = draw_many(KEYS, model)
    slot_time = np.append(model.data.sets.time, np.nan)
    for b, estimate in enumerate(estimates):
        drawn = slot_time[np.asarray(last)[b]]
        drawn = np.where(np.isfinite(drawn), drawn, time)
        fit = fit_cox(x, drawn, np.asarray(events)[b], ties="breslow", **options)
        np.testing.assert_allclose(estimate, fit.coef, rtol=1e-6)


def test_it_lowers_for_a_gpu():
    assert_lowers_for_gpu(draw_outcomes, KEYS[0], setting(0)[-1])
