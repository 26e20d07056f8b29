"""The Cox fit as an estimator for simulation studies, with its bootstrap on the fast path."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsurv.core.cox.fit import cox_data, solve_cox
from jaxsurv.core.cox.likelihood import CoxData, denominator, tally
from jaxsurv.core.cox.refit import WarmStart, refit, refit_one, warm_start
from jaxsurv.core.resample.plan import draw_frequencies, make_plan
from jaxsurv.core.risk.sets import risk_sets
from jaxsurv.core.risk.sums import sum_at_risk
from jaxsurv.core.solvers.quasi_newton import at_the_start, find_roots, step_tolerance
from jaxsurv.core.solvers.status import estimate_or_nan
from jaxsurv.errors import check_choice, check_count
from jaxsurv.runner.hardware import chunk_limits
from jaxsurv.simulate.censoring import RightCensored
from jaxsurv.simulate.performance import Estimate


def replicate_blocks(replicates: int, x: Array) -> Array:
    """The replicates' indices, a block to a row. The last block may run past the end."""
    size, _ = chunk_limits(jax.local_devices()[0], 128 * x.nbytes, replicates)
    blocks = -(-replicates // size)
    size = -(-replicates // blocks)
    return jnp.arange(blocks * size, dtype=jnp.int32).reshape(blocks, size)


def refit_surely(
    frequency: Array, start: WarmStart, ties: str, fast: Callable[..., Array] = refit
) -> Array:
    """The estimates (blocks * B, p) for frequencies (blocks, n, B). NaN where there is none."""
    coef = start.coef
    estimates = lax.map(lambda block: fast(block, start, ties), frequency).reshape(-1, len(coef))

    def settle(state: tuple[Array, Array]) -> tuple[Array, Array]:
        estimates, doubtful = state
        b = jnp.argmax(doubtful)
        block, column = jnp.divmod(b, frequency.shape[2])
        again = refit_one(frequency[block, :, column], start, ties)
        return estimates.at[b].set(again), doubtful.at[b].set(False)

    doubtful = jnp.isnan(estimates).any(axis=1) & ~jnp.isnan(coef).any()
    return lax.while_loop(lambda state: state[1].any(), settle, (estimates, doubtful))[0]


def refit_outcomes(outcomes: RightCensored, x: Array, coef: Array, covariance: Array) -> Array:
    """The estimates (B, p), near `coef`, for B sets of continuous outcomes. NaN where none is.

    The times must be positive float32, of shape (B, n), and 64-bit mode on. Each is packed with
    its row into one integer, which XLA's CPU backend sorts five times faster than a pair. Rows in
    order of time all have the same risk sets, so the replicates then share those.
    """
    batch, n = outcomes.time.shape
    bits = lax.bitcast_convert_type(outcomes.time, jnp.int32).astype(jnp.int64)
    packed = lax.sort((bits << 32) + 2 * jnp.arange(n)[None] + outcomes.event, is_stable=False)
    order, event = jnp.divmod(packed.T.astype(jnp.int32), 2)
    columns = (x - x.mean(axis=0, keepdims=True)).T[:, order]
    sets = risk_sets(np.arange(n), np.ones(n, bool))
    counts = tally(sets, None, event, x.dtype)

    def score(change: Array) -> Array:
        risk = jnp.exp(
            sum(c * b[None] for c, b in zip(columns, coef[:, None] + change, strict=True))
        )
        slope = jax.grad(lambda risk: denominator((sum_at_risk(risk, sets),), counts))(risk)
        return jnp.sum(columns * (counts.weight - risk * slope)[None], axis=1)

    change, found = find_roots(
        score, *at_the_start(covariance, batch), step_tolerance(jnp.ones_like(coef))
    )
    return jnp.where(found[:, None], coef[None] + change.T, jnp.nan)


@functools.partial(jax.jit, static_argnames=("replicates", "ties"))
def _estimate(key: Array, data: CoxData, replicates: int | None, ties: str) -> Estimate:
    fit = solve_cox(data, ties)
    coef = estimate_or_nan(fit)
    if replicates is None:
        return Estimate(coef, jnp.where(jnp.isnan(coef), coef, jnp.diagonal(fit.covariance) ** 0.5))
    draw = functools.partial(draw_frequencies, key, plan=make_plan(len(data.x)))
    frequency = lax.map(draw, replicate_blocks(replicates, data.x))
    estimates = refit_surely(frequency, warm_start(data, coef, fit.covariance), ties)
    return Estimate(coef, jnp.nanstd(estimates[:replicates], axis=0, ddof=1))


def cox_estimate(
    key: Array,
    x: ArrayLike,
    time: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    ties: str = "efron",
    replicates: int | None = None,
) -> Estimate:
    """The Cox coefficients and their standard errors, for use in a `study`'s estimator.

    Both are NaN if the fit does not converge, or has an aliased or infinite coefficient.

    Args:
        key: A JAX random key, for the bootstrap.
        x: Shape (n, p). The covariates. The fit is computed in their dtype.
        time: Shape (n,). When each row ends.
        event: Shape (n,). Whether it ends in an event.
        entry: Shape (n,). When each row starts to be at risk.
        strata: Shape (n,). Integer labels; each stratum has its own baseline hazard.
        ties: "efron" or "breslow".
        replicates: If given, the errors are the spread of this many resamples of the rows, less
            any that have no finite estimate. Otherwise they come from the information.
    """
    check_choice("ties", ties, ("efron", "breslow"))
    if replicates is not None:
        check_count("replicates", replicates)
    return _estimate(key, cox_data(x, time, event, entry=entry, strata=strata), replicates, ties)
