import contextlib
import functools

import jax
import numpy as np
import pytest

from jaxsurv.core.cox.likelihood import CoxData, evaluate
from jaxsurv.core.coxnet.descent import Curvature, minimise_quadratic
from jaxsurv.core.coxnet.folds import Folds, validate_folds
from jaxsurv.core.coxnet.path import Schedule, Workspace, next_workspace
from jaxsurv.core.coxnet.problem import Problem, point_at, totals
from jaxsurv.core.coxnet.step import curvature_at
from jaxsurv.core.risk.sets import risk_sets
from tests import brute_force
from tests.support import assert_lowers_for_gpu, gpu_branches


def make_problem(p):
    x, time, event, options = brute_force.generate(0, p=p, days=200)
    sets = risk_sets(time, event, entry=options["entry"], strata=options["strata"])
    data = CoxData(x, sets, options["weights"], options["frequency"])
    rows = data._replace(x=x[:, :0])
    return data, Problem(x.T, rows, np.ones(p), np.zeros(p), *totals(rows, "efron"))


@pytest.mark.parametrize("branches", [contextlib.nullcontext, gpu_branches], ids=["cpu", "gpu"])
@pytest.mark.parametrize("factored", [False, True])
def test_descent_finds_a_planted_minimum(factored, branches):
    solve = jax.jit(minimise_quadratic)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(48, 40)) + 2 * rng.normal(size=40)
        ridge, lasso = np.full(48, 0.05), rng.uniform(0, 3, 48) * (np.arange(48) > 2)
        minimum, start = rng.normal(size=(2, 48)) * (rng.random((2, 48)) < 0.6)
        balance = lasso * np.where(minimum == 0, rng.uniform(-0.9, 0.9, 48), np.sign(minimum))
        slope = balance + (x @ x.T + np.diag(ridge)) @ (minimum - start)
        curvature = Curvature(x, x) if factored else Curvature(x @ x.T)
        with branches():
            found = solve(curvature, ridge, lasso, start, slope, rng.normal(size=48), 1e-9)
        np.testing.assert_allclose(found, minimum, atol=1e-6)
        np.testing.assert_array_equal(np.asarray(found)[3:] == 0, minimum[3:] == 0)


def test_curvature_is_the_information():
    data, problem = make_problem(16)
    coef = np.linspace(-0.5, 0.5, 16)

    @jax.jit
    def both(data, problem):
        curvature = curvature_at(point_at(coef, problem, "efron"), problem, "efron", np.float64)
        return curvature.right * problem.n, evaluate(coef, data, "efron").information

    np.testing.assert_allclose(*both(data, problem), rtol=1e-9, atol=1e-9)


def test_plans_grow_and_then_widen():
    plan = Workspace("efron", 256, True)
    assert next_workspace(plan, 5008, 300, False) == Workspace("efron", 512, True)
    assert next_workspace(plan, 5008, 3000, False) == Workspace("efron", 5008, True)
    assert next_workspace(plan, 5008, 0, False) is None
    assert next_workspace(plan, 5008, 0, True) == Workspace("efron", 256, False)
    assert next_workspace(Workspace("efron", 256, False), 5008, 0, True) is None


@pytest.mark.further
def test_a_batch_of_paths_lowers_for_gpu():
    data, problem = make_problem(128)
    folds = Folds(np.stack([data.frequency] * 2), np.ones((2, 128)), np.zeros((2, 128)))
    schedule = Schedule(np.geomspace(1, 0.1, 16), 16, 1e-7, 100)
    function = functools.partial(validate_folds, workspace=Workspace("efron", 128, True))
    assert_lowers_for_gpu(function, np.arange(2), problem, folds, schedule)
