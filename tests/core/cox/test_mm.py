import itertools

import jax
import numpy as np
import pytest
from scipy import optimize

from jaxsurv.compat import enable_x64
from jaxsurv.core import Status, fit_cox, risk_sets
from jaxsurv.core.cox.fit import cox_data
from jaxsurv.core.cox.mm import fit_cox_mm
from jaxsurv.core.cox.mm_refit import refit_mm
from jaxsurv.core.cox.refit import refit_one, warm_start
from jaxsurv.core.cox.surrogate import cox_surrogate, curvature_weights, surrogate_step
from tests import brute_force
from tests.support import assert_lowers_for_gpu, further

TIES = ["efron", "breslow"]
FREE = (-np.inf, np.inf)


def generate(seed):
    x, time, event, options = brute_force.generate(seed)
    x[:, 1] += seed % 3 * x[:, 0]
    return x, time, event, options | {"offset": np.sin(np.arange(len(x)))}


def definition(coef, x, time, event, options, ties):
    rest = {name: column for name, column in options.items() if name != "offset"}
    return brute_force.cox_log_likelihood(
        x @ coef + options["offset"], time, event, ties=ties, **rest
    )


def fit(x, time, event, init=(0.0, 0.0, 0.0), bounds=FREE, **options):
    """Always passes `init` and `bounds`, so that the tests share a compilation."""
    return fit_cox_mm(x, time, event, init=np.array(init), bounds=bounds, **options)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.further_cases
def test_mm_agrees_with_newton(ties, seed):
    x, time, event, options = generate(seed)
    x = x * [1, 1e-2, 1e3] + [1e6, 0, 0]
    ours, newton = (solve(x, time, event, ties=ties, **options) for solve in (fit, fit_cox))
    assert ours.status == Status.CONVERGED
    for field in set(ours._fields) - {"iterations"}:
        np.testing.assert_allclose(getattr(ours, field), getattr(newton, field), rtol=1e-6)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.further_cases
def test_the_surrogate_touches_and_minorises_the_likelihood(ties, seed):
    x, time, event, options = generate(seed)
    x[:5], x[5:20, 0] = 0, 0
    rng = np.random.default_rng(seed)
    rows = dict(options)
    sets = risk_sets(time, event, entry=rows.pop("entry"), strata=rows.pop("strata"))
    current = rng.normal(size=3)
    for distance in [0, 1e-3, 0.03, 0.3, 3]:
        coef = current + distance * rng.normal(size=3)
        below = cox_surrogate(coef, current, x, sets, ties=ties, **rows)
        gap = definition(coef, x, time, event, options, ties) - below
        assert gap > 0 if distance else abs(gap) < 1e-7
        assert distance != 1e-3 or gap < 0.01  # of second order, so the slopes agree too


def test_the_surrogate_has_the_published_diagonal_and_each_step_ascends_it():
    x, time, event, _ = generate(0)
    sets = risk_sets(time, event)

    def surrogate(coef, current):
        return cox_surrogate(coef, current, x, sets, ties="breslow")

    derivatives = jax.jit(lambda b: (jax.grad(surrogate)(b, b), jax.hessian(surrogate)(b, b)))
    for current in np.random.default_rng(0).normal(0, 3, (10, 3)):
        risk = (time[event, None] <= time) * np.exp(x @ current)
        squares = abs(x) * abs(x).sum(1, keepdims=True)
        diagonal = (risk @ squares / risk.sum(1, keepdims=True)).sum(0)
        score, hessian = derivatives(current)
        np.testing.assert_allclose(-hessian, np.diag(diagonal), atol=1e-8)
        for step in np.diag(surrogate_step(score, diagonal, curvature_weights(x)[1])):
            assert surrogate(current + step, current) > surrogate(current, current)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("seed", range(4))
def test_the_likelihood_never_falls(ties, seed):
    x, time, event, options = generate(seed)
    init = np.random.default_rng(seed).normal(0, 5, 3)
    bounds = (-8, 0.1) if seed % 2 else FREE
    path = [
        fit(x, time, event, init, bounds, ties=ties, max_iterations=cycles, **options)
        for cycles in [*range(25), 500]
    ]
    assert all(b.log_likelihood >= a.log_likelihood - 1e-10 for a, b in itertools.pairwise(path))
    assert [step.status for step in (path[1], path[-1])] == [Status.MAX_ITERATIONS, 0]
    assert path[1].iterations == 1


@pytest.mark.parametrize("seed", range(3))
def test_bounds_give_the_constrained_maximum(seed):
    x, time, event, options = generate(seed)
    free = np.asarray(fit(x, time, event, **options).coef)
    lower, upper = np.array([free[0] + 0.1, -np.inf, -9]), np.array([np.inf, 9, free[2] - 0.3])
    ours = fit(x, time, event, bounds=(lower, upper), **options)
    best = optimize.minimize(
        lambda coef: -definition(coef, x, time, event, options, "efron"),
        free,
        bounds=optimize.Bounds(lower, upper),
        tol=1e-13,
    )
    np.testing.assert_allclose(ours.coef, best.x, atol=1e-5)
    assert ours.status == Status.CONVERGED and ours.coef[0] == lower[0]


def test_it_finishes_on_a_singular_information():
    x, time, event, options = generate(1)
    for column in (x[:, 0] * 2 - x[:, 1], np.full(len(x), 7.0)):
        x[:, 2] = column
        ours, newton = (solve(x, time, event, **options) for solve in (fit, fit_cox))
        assert ours.status == Status.CONVERGED and ours.aliased.tolist() == [False, False, True]
        np.testing.assert_allclose(ours.coef, newton.coef, rtol=1e-6)


@pytest.mark.parametrize("seed", [0, 1, *further(2, 3)])
@pytest.mark.further_cases
def test_infinite_coefficients_are_found_unless_a_bound_stops_them(seed):
    x, time, event, options = generate(seed)
    x[:, 2] = ~event & (x[:, 2] > 0) if seed % 2 else -time
    ours = fit(x, time, event, **options)
    assert ours.status == Status.INFINITE and ours.infinite.tolist() == [False, False, True]
    bounded = fit(x, time, event, bounds=(-2, 2), **options)
    assert bounded.status == Status.CONVERGED and abs(bounded.coef[2]) == 2


def test_data_without_an_answer_get_a_status():
    x, time, event, options = generate(2)
    assert fit(x, time, event & False, **options).status == Status.NO_EVENTS
    assert fit(x * np.nan, time, event, **options).status == Status.NOT_FINITE


@pytest.mark.further
def test_float32_under_vmap():
    x, time, event = (np.stack(c) for c in zip(*(generate(s)[:3] for s in range(4)), strict=True))
    with enable_x64(False):
        fits = jax.jit(jax.vmap(fit_cox_mm))(x, time, event)
    assert not np.any(fits.status)
    expected = [fit_cox(*data).coef for data in zip(x, time, event, strict=True)]
    np.testing.assert_allclose(fits.coef, expected, atol=2e-4)


@pytest.mark.parametrize("bounds", [FREE, (-0.1, 0.1)])
@pytest.mark.further
def test_batched_refits_equal_single_fits(bounds):
    x, time, event, options = generate(3)
    frequency = np.random.default_rng(0).poisson(1.0, (len(x), 6)).astype(float)
    options["frequency"] = np.ones(len(x))
    coef = fit(x, time, event, bounds=bounds, **options).coef
    start = warm_start(
        cox_data(x, time, event, **options), coef, fit_cox(x, time, event, **options).covariance
    )
    box = np.outer(bounds, np.ones(3))
    expected = [
        fit(x, time, event, bounds=bounds, **options | {"frequency": column}).coef
        for column in frequency.T
    ]
    np.testing.assert_allclose(_refit(frequency, start, "efron", box), expected, atol=1e-7)
    np.testing.assert_allclose(refit_one(frequency[:, 0], start, "efron", box), expected[0])


_refit = jax.jit(refit_mm, static_argnums=2)


@pytest.mark.parametrize(
    "options", [{"bounds": (1, 0)}, {"bounds": 3}, {"bounds": (0, [1, 2])}, {"ties": "discrete"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit_cox_mm(*generate(0)[:3], **options)


def test_it_lowers_for_a_gpu():
    assert_lowers_for_gpu(fit_cox_mm, *generate(0)[:3])
