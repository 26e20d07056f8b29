"""Refits a Cox model by MM to many columns of frequencies at once, as `refit` does by BFGS."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.core.cox.likelihood import denominator, risk_totals, tally
from jaxsurv.core.cox.mm import score_tolerance, standard_bounds
from jaxsurv.core.cox.refit import WarmStart, trustworthy
from jaxsurv.core.cox.surrogate import curvature_weights, surrogate_step
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.solvers.sensitivity import first_order
from jaxsurv.core.solvers.squarem import Slope, ascend

_MAX_CYCLES = 200


def refit_mm(frequency: Array, start: WarmStart, ties: str, bounds: Array | None = None) -> Array:
    """The estimates, of shape (B, p), for frequencies of shape (n, B). NaN where in doubt."""
    x, sets = start.data.x, start.data.sets
    counts = tally(sets, start.data.weights, frequency, x.dtype)
    observed = matmul(jnp.where(sets.event[None], x.T, 0), counts.weight)
    events = counts.event_weight.sum(axis=0)
    squares, rate = curvature_weights(x)
    both = jnp.concatenate([x.T, squares.T])

    def denominators(risk: Array) -> Array:
        return jax.vmap(denominator, -1)(risk_totals(risk, sets, start.scaling, ties), counts)

    def slope(change: Array) -> Slope:
        risk = counts.weight * jnp.exp(matmul(x, change))
        logs, pull_back = jax.vjp(denominators, risk)
        expected, diagonal = jnp.split(matmul(both, risk * pull_back(jnp.ones_like(logs))[0]), 2)
        score = observed - expected
        # The constant keeps the value away from zero, since its size measures its rounding error.
        value = jnp.sum(observed * change, axis=0) - logs - 8 * events
        return Slope(value, score, surrogate_step(score, diagonal, rate))

    box = standard_bounds(bounds, start.scale) - (start.coef * start.scale)[None]
    tolerance = score_tolerance(events, 8.0)
    guess = first_order(start.sensitivity, start.covariance, counts.weight)[0]
    ascent = ascend(slope, guess.clip(*box[:, :, None]), box[:, :, None], tolerance, _MAX_CYCLES)
    sure = ascent.converged & trustworthy(start, frequency, ascent.coef)
    change = ascent.coef.T
    coef = start.coef[None] + change / start.scale[None]
    if bounds is not None:
        lower, upper = bounds.astype(coef.dtype)[:, None]
        coef = jnp.where(change <= box[:1], lower, coef)
        coef = jnp.where(change >= box[1:], upper, coef)
    return jnp.where(sure[:, None], coef, jnp.nan)
