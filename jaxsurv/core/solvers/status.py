"""How a solver ended. Compiled code cannot raise, so results carry one of these."""

from enum import IntEnum
from typing import Any

import jax.numpy as jnp
from jax import Array


class Status(IntEnum):
    """The `status` of a core result. Zero is success.

    Attributes:
        CONVERGED: The maximum was found. Some columns may still be aliased.
        MAX_ITERATIONS: The solver ran out of iterations.
        INFINITE: The likelihood rises for ever along some coefficient.
        NO_EVENTS: There is nothing to fit.
        NOT_FINITE: The likelihood is NaN or infinite, as when the data hold a NaN.
    """

    CONVERGED = 0
    MAX_ITERATIONS = 1
    INFINITE = 2
    NO_EVENTS = 3
    NOT_FINITE = 4


def estimate_or_nan(
    solution: Any, padding: Array | bool = False, values: Array | None = None
) -> Array:
    """A solver's `coef`, or `values` made of it; all NaN unless each has a finite estimate.

    The columns of `padding` are aliased on purpose, and get 0.
    """
    exists = (solution.status == Status.CONVERGED.value) & jnp.all(~solution.aliased | padding)
    return jnp.where(
        exists, jnp.where(padding, 0, solution.coef if values is None else values), jnp.nan
    )
