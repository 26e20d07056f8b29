"""The ways that only large data take, here on small data, against the definition and Newton's."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsurv.core.cox import fit, untie
from jaxsurv.core.cox.likelihood import evaluate
from jaxsurv.core.parametric import solver
from jaxsurv.core.parametric.fit import fit_parametric
from jaxsurv.core.solvers.status import Status
from tests import brute_force
from tests.support import assert_lowers_for_gpu


@pytest.mark.parametrize("seed", range(4))
def test_split_ties_keep_efron_s_likelihood(seed, monkeypatch):
    monkeypatch.setattr(untie, "_FEW_ROWS", 0)
    monkeypatch.setattr(untie, "_ROWS_PER_COPY", 1)
    x, time, event, options = brute_force.generate(seed, days=60)
    given = {"strata": options["strata"], "weights": options["weights"]}
    data = fit.cox_data(x, time, event, entry=None, offset=x[:, 0] ** 2, **given)
    split, ties = untie.simplest_problem(data, "efron")
    assert ties == "breslow" and not untie.is_untied(data.sets)
    coef = np.random.default_rng(seed).normal(size=3)
    found, exact = (
        jax.jit(evaluate, static_argnums=2)(coef, *each)
        for each in [(split, ties), (data, "efron")]
    )
    definition = brute_force.cox_log_likelihood(x @ coef + x[:, 0] ** 2, time, event, **given)
    assert_allclose(found.log_likelihood, definition, 1e-12)
    assert_allclose(np.vstack(found[1:]), np.vstack(exact[1:]), atol=1e-10)


@pytest.fixture
def all_are_large(monkeypatch):
    """The tests that use this have a number of rows of their own, so no trace is shared."""
    for module in (fit, solver):
        monkeypatch.setattr(module, "MANY_ELEMENTS", 0)


def test_a_cox_fit_by_gradients_ends_where_newton_s_does(all_are_large):
    x, time, event, options = brute_force.generate(0, n=1013, p=4)
    solve = functools.partial(
        fit.fit_cox, time=time, event=event, offset=x[:, 0] ** 2 / 4, **options
    )
    aliased, separated = x.copy(), x.copy()
    aliased[:, 3], separated[:, 3] = x[:, 0] - x[:, 1], ~event & (x[:, 3] > 0)
    for columns in (x, aliased):
        quick, newton = solve(columns), solve(columns, max_iterations=19, lre_min=13)
        assert quick.status == Status.CONVERGED and quick.iterations == 1 < newton.iterations
        assert_allclose(quick.coef, newton.coef, atol=1e-11)
        for name in ("covariance", "log_likelihood", "null_log_likelihood", "score_statistic"):
            assert_allclose(getattr(quick, name), getattr(newton, name), 1e-6, 1e-9)
    runaway = solve(separated)
    assert_allclose(runaway.coef, solve(separated, max_iterations=19).coef, atol=1.1)
    assert runaway.status == Status.INFINITE and list(runaway.infinite) == [0, 0, 0, 1]
    assert solve(x, max_iterations=1).status == Status.MAX_ITERATIONS
    assert_lowers_for_gpu(solve, x)


def test_a_parametric_fit_by_gradients_ends_where_newton_s_does(all_are_large):
    x, time, event, options = brute_force.generate(0, n=1013)
    solve = functools.partial(fit_parametric, x, time, event, weights=options["weights"])
    quick, newton = solve(), solve(max_iterations=19, lre_min=13)
    assert quick.status == Status.CONVERGED and quick.iterations == 1 < newton.iterations
    for name in ("coef", "log_scale", "covariance", "log_likelihood"):
        assert_allclose(getattr(quick, name), getattr(newton, name), 1e-6, 1e-9)


def test_an_infinite_parametric_coefficient_is_left_to_newton_s_steps(all_are_large):
    x, time, event, options = brute_force.generate(0, n=1013)
    x[:, 2] = ~event & (x[:, 2] > 1)
    solve = functools.partial(fit_parametric, x, time, event, weights=options["weights"])
    quick, newton = solve(), solve(max_iterations=19)
    assert list(quick.infinite) == [0, 0, 0, 1, 0] and quick.iterations == newton.iterations
    assert_allclose(quick.coef, newton.coef, 1e-9)
