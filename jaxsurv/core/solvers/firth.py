"""Firth's penalty, for any likelihood."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.core.numerics.linalg import sweep
from jaxsurv.core.solvers.newton import Evaluation


def penalise(evaluate: Callable[[Array], Evaluation], coef: Array, aliased: Array) -> Evaluation:
    """Adds `log det(information) / 2` over the columns that are not `aliased`.

    The information stays the likelihood's own, so maximise this with `secant=True`.

    References:
        Firth (1993), Biometrika 80, 27-38. Heinze and Schemper (2001), Biometrics 57, 114-119.
    """

    def information(coef: Array) -> tuple[Array, Evaluation]:
        found = evaluate(coef)
        return found.information, found

    matrix, pull_back, plain = jax.vjp(information, coef, has_aux=True)
    swept = sweep(matrix, aliased, drop=False)
    return plain._replace(
        log_likelihood=plain.log_likelihood + jnp.log(swept.pivots).sum() / 2,
        score=plain.score + pull_back(swept.inverse / 2)[0],
    )
