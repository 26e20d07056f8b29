"""The logistic model for a discrete hazard, with its intercepts profiled out.

Given the coefficients, each event time's intercept solves one equation of its own. So Newton's
method sees p parameters however many times there are. A CPU visits the times in turn, without the
table of one row for each person and period. An accelerator takes as much of that table at once as
fits in a bounded block.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.cox.fit import CoxSolution, standardise, total_events, unstandardise
from jaxsurv.core.cox.likelihood import CoxData, linear_predictor, tally
from jaxsurv.core.numerics.linalg import aliased_columns, matmul, weighted_gram
from jaxsurv.core.numerics.platforms import choose
from jaxsurv.core.numerics.prefix import prefix_max
from jaxsurv.core.risk.sums import take
from jaxsurv.core.solvers.newton import Evaluation, maximize

# A block of this many numbers fills an accelerator, so a larger one would only take more memory.
_BLOCK_ELEMENTS = 2**25
_FEW_PERIODS = 16


class Profile(NamedTuple):
    """The model at given coefficients and the best intercepts for them."""

    log_likelihood: Array
    intercept: Array  # (T,) inf if all at risk fail, which adds nothing to the likelihood
    information: Array  # (T,) in each intercept, were the coefficients known
    mean: Array  # (T, p) minus the intercepts' derivative in the coefficients
    residual: Array  # (n,) each row's events less its summed hazards
    variance: Array  # (n,) of that


def _sum_periods(term: Callable[[Array, Array], Any], zeros: Any, data: CoxData) -> Any:
    """Sums `term(slot, event)` over the periods. Period k is the k-th times of all strata.

    `slot` (n,) is T for the rows not then at risk, and `event` (n,) marks those that then fail.
    A period with nobody at risk must add nothing.
    """
    sets, (n, p) = data.sets, data.x.shape
    begin = prefix_max(jnp.where(sets.start, jnp.arange(sets.slots, dtype=sets.last.dtype), 0))
    begin = take(begin, sets.last, sets.slots)
    periods = jnp.max(sets.last - begin) + 1

    def period(k: Array) -> Any:
        slot = begin + k
        slot = jnp.where((sets.first <= slot) & (slot <= sets.last), slot, sets.slots)
        return term(slot, sets.event & (slot == sets.last))

    def in_turn() -> Any:
        def add(k: Array, total: Any) -> Any:
            return jax.tree.map(jnp.add, total, period(k))

        return lax.fori_loop(jnp.int32(0), periods, add, zeros)

    def together() -> Any:
        size = max(_BLOCK_ELEMENTS // ((n + sets.slots) * (p + 3)), 1)
        return _sum_in_blocks(jax.jit(period), zeros, periods, sets.slots, size)

    return choose(cpu=in_turn, default=together)


def _sum_in_blocks(
    period: Callable[[Array], Any], zeros: Any, periods: Array, slots: int, size: int
) -> Any:
    """Sums `period(k)` for each k below `periods`, which is at most `slots`, `size` at a time."""

    def block(first: Array | int, size: int) -> Any:
        terms = jax.vmap(period)(first + jnp.arange(size, dtype=jnp.int32))
        return jax.tree.map(lambda term: term.sum(axis=0), terms)

    def add(k: Array, total: Any) -> Any:
        return jax.tree.map(jnp.add, total, block(k * size, size))

    def all_blocks() -> Any:
        if slots <= size:
            return block(0, slots)
        return lax.fori_loop(jnp.int32(0), -(-periods // size), add, zeros)

    if min(slots, size) <= _FEW_PERIODS:
        return all_blocks()
    # With strata or padding there are far fewer periods than slots, and a full block is wasted.
    return lax.cond(periods <= _FEW_PERIODS, lambda: block(0, _FEW_PERIODS), all_blocks)


def _outcomes(log_odds: Array, event: Array) -> tuple[Array, Array]:
    """The residual and its variance, neither of which loses digits near a hazard of 0 or 1."""
    miss = jax.nn.sigmoid(jnp.where(event, -log_odds, log_odds))
    hit = jax.nn.sigmoid(jnp.where(event, log_odds, -log_odds))
    return jnp.where(event, miss, -miss), miss * hit


@jax.jit
def profile(coef: Array, data: CoxData) -> Profile:
    """Maximises the likelihood over the intercepts."""
    x, sets, linear = data.x, data.sets, linear_predictor(coef, data)
    weight = tally(sets, data.weights, data.frequency, x.dtype).weight
    tolerance = jnp.finfo(x.dtype).eps ** 0.5

    def period(slot: Array, event: Array) -> Profile:
        def total(values: Array) -> Array:
            return jax.ops.segment_sum(weight[:, None] * values, slot, sets.slots)

        failed, lasted, summed = total(jnp.stack([event, ~event, linear], 1)).T
        mixed = (failed > 0) & (lasted > 0)

        def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            outcomes = _outcomes(linear + take(state[0], slot), event)
            gap, variance = total(jnp.stack(outcomes, 1)).T
            # Newton's step to first order, but it never passes the root.
            step = jnp.sign(gap) * jnp.log1p(jnp.abs(gap) / jnp.maximum(variance, 1e-25))
            step = jnp.where(mixed, step, 0)
            return state[0] + step, jnp.max(jnp.abs(step)), state[2] + 1

        guess = jnp.where(mixed, jnp.log(failed / lasted) - summed / (failed + lasted), 0)
        intercept = lax.while_loop(
            lambda state: (state[1] > tolerance) & (state[2] < 200),
            improve,
            (guess, jnp.ones((), x.dtype), jnp.int32(0)),
        )[0]
        counts, log_odds = take(mixed, slot, False), linear + take(intercept, slot)
        residual, variance = (jnp.where(counts, part, 0) for part in _outcomes(log_odds, event))
        terms = jax.nn.log_sigmoid(jnp.where(event, log_odds, -log_odds))
        information = total(variance[:, None])
        return Profile(
            jnp.sum(weight * jnp.where(counts, terms, 0)),
            jnp.where(failed > 0, jnp.where(lasted > 0, intercept, jnp.inf), 0),
            information[:, 0],
            total(variance[:, None] * x) / jnp.where(information > 0, information, 1),
            residual,
            variance,
        )

    shapes = (), sets.slots, sets.slots, (sets.slots, x.shape[1]), len(x), len(x)
    return _sum_periods(period, Profile(*(jnp.zeros(s, x.dtype) for s in shapes)), data)


def evaluate(coef: Array, data: CoxData) -> Evaluation:
    model, weight = (
        profile(coef, data),
        tally(data.sets, data.weights, data.frequency, coef.dtype)[0],
    )
    information = weighted_gram(data.x, weight * model.variance)
    information -= weighted_gram(model.mean, model.information)
    return Evaluation(model.log_likelihood, matmul(weight * model.residual, data.x), information)


@jax.jit
def solve_discrete_hazard(
    data: CoxData,
    init: Array | None = None,
    max_iterations: Array | int = 20,
    lre_min: Array | float = 9.0,
) -> CoxSolution:
    """The coefficients, whose covariance allows for the intercepts."""
    data, scale = standardise(data)
    events, start, aliased = total_events(data), jnp.zeros_like(scale), None
    if init is not None:
        aliased = aliased_columns(evaluate(start, data).information, events)
        start = jnp.where(aliased, 0, init.astype(scale.dtype) * scale)
    solution = maximize(
        evaluate,
        data,
        start,
        aliased=aliased,
        curvature=events,
        max_iterations=max_iterations,
        lre_min=lre_min,
    )
    return unstandardise(solution, scale, events)


@jax.jit
def efficient_scores(coef: Array, data: CoxData, model: Profile) -> Array:
    """Each row's unweighted score, net of its pull on the intercepts. Shape (n, p)."""
    linear = linear_predictor(coef, data)

    def period(slot: Array, event: Array) -> Array:
        residual = _outcomes(linear + take(model.intercept, slot, -jnp.inf), event)[0]
        return residual[:, None] * (data.x - take(model.mean, slot))

    return _sum_periods(period, jnp.zeros_like(data.x), data)
