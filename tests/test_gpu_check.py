"""The check of what lowers for a GPU must refuse walks through the data, and pass solvers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxsurv.core.numerics.linalg import aliased_columns
from jaxsurv.runner.signature import signature_of
from tests.support import (
    ROOT,
    SEQUENTIAL,
    assert_lowers_for_gpu,
    assert_programs_lower_for_gpu,
    loops_on_gpu,
)

ROWS = np.linspace(1, 2, 128, dtype=np.float32)


def over_all_rows(x):
    return lax.fori_loop(0, len(x), lambda i, total: total + x[i], 0.0)


def to_a_dynamic_bound(x):
    return lax.fori_loop(0, jnp.sum(x > 1), lambda i, total: total + x[i], 0.0)


def over_times_by_masks(x):
    return lax.fori_loop(0, x.max().astype(int), lambda t, total: total + jnp.mean(x > t), 0.0)


def until_a_total_is_reached(x):
    step = jax.jit(lambda at: (at[0] + 1, at[1] + x[at[0]]))
    return lax.while_loop(lambda at: at[1] < 50, step, (0, 0.0))


def in_a_batch(x):
    return jax.vmap(until_a_total_is_reached)(jnp.stack([x, 2 * x]))


def writing_in_a_branch(x):
    def step(at):
        return at[0] + 1, lax.cond(at[1][0] > 0, lambda: at[1].at[at[0]].set(0), lambda: at[1])

    return lax.while_loop(lambda at: at[1].sum() > 9, step, (1, x))


def in_nested_blocks(x):
    def block(total, rows):
        return lax.scan(lambda total, row: (total + row, None), total, rows)

    return lax.scan(block, 0.0, x.reshape(8, 16))


def newton(x):
    def step(at):
        return at[0] + 1, (at[1] + x / at[1]) / 2

    def unfinished(at):
        return (at[0] < len(x)) & (jnp.abs(at[1] ** 2 - x).max() > 1e-5)

    return lax.while_loop(unfinished, step, (0, x))


def newton_with_a_flag(x):
    def step(at):
        root = (at[0] + x / at[0]) / 2
        return root, jnp.abs(root - at[0])[jnp.argmax(root)] > 1e-5

    return lax.while_loop(lambda at: at[1], step, (x, True))


def inside_a_solver(x):
    return lax.while_loop(lambda y: y.sum() > 1, lambda y: y / to_a_dynamic_bound(y), x)


def check_program(function, *args):
    assert_programs_lower_for_gpu([signature_of(function, args, {}, jax.devices()[0])])


@pytest.mark.parametrize("check", [assert_lowers_for_gpu, check_program])
@pytest.mark.parametrize(
    "walk",
    [
        over_all_rows,
        to_a_dynamic_bound,
        over_times_by_masks,
        until_a_total_is_reached,
        in_a_batch,
        writing_in_a_branch,
        in_nested_blocks,
        inside_a_solver,
    ],
)
def test_a_loop_over_rows_is_refused(check, walk):
    with pytest.raises(AssertionError, match=r"a step at a time.*test_gpu_check\.py"):
        check(walk, ROWS)


@pytest.mark.parametrize("solver", [newton, newton_with_a_flag])
def test_a_solver_passes(solver):
    assert_lowers_for_gpu(solver, ROWS)


def test_elimination_is_seen_as_a_loop_over_columns():
    (loop,) = loops_on_gpu(aliased_columns, np.eye(100, dtype=np.float32))
    assert loop.steps == 100
    assert loop.where in SEQUENTIAL


def test_the_manual_names_every_loop_that_the_check_lets_through():
    manual = (ROOT / "docs" / "devices.md").read_text()
    assert [where for where in SEQUENTIAL if f"`{where.split(':')[0]}`" not in manual] == []
