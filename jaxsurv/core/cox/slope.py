"""The Cox coefficient of a prediction, which is its calibration slope."""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.cox.exact import EXACT_TIES
from jaxsurv.core.cox.likelihood import CoxData, evaluate, score_function, tally
from jaxsurv.core.cox.refit import LARGEST_MOVE
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.solvers.newton import maximize
from jaxsurv.core.solvers.quasi_newton import FEW_ROWS, find_roots, step_tolerance
from jaxsurv.core.solvers.status import estimate_or_nan


def slope_near_one(data: CoxData, ties: str) -> Array:
    """The coefficient of the one column of `data`; NaN if it has none."""
    x = data.x[:, 0]
    one = jnp.ones(1, x.dtype)

    def by_newton() -> Array:
        return estimate_or_nan(maximize(functools.partial(evaluate, ties=ties), data, one))[0]

    if ties in EXACT_TIES or len(x) <= FEW_ROWS:
        return by_newton()
    # The secant method starts from the events' sum of squares, which is near the information.
    events = tally(data.sets, data.weights, data.frequency, x.dtype).weight * data.sets.event
    squares = matmul(events, (x - matmul(events, x) / events.sum()) ** 2)
    score = score_function(data, ties)
    change, found = find_roots(
        lambda change: score(1 + change[0])[None],
        0 * one[None],
        (one / squares)[None, None],
        step_tolerance(one),
    )
    change = change[0, 0]
    # A column that is constant in each stratum has no slope, but its score is zero from the start.
    is_sure = (
        found[0]
        & (jnp.abs(change) > 1e-3 * step_tolerance(one)[0])
        & (jnp.abs(change) * jnp.ptp(x) < LARGEST_MOVE)
    )
    return lax.cond(is_sure, lambda: 1 + change, by_newton)
