"""The marginal likelihood of Cox's model with a shared gamma frailty.

Group j adds `spread * u[j]` to its rows' log hazards, and the frailty's variance is `spread ** 2`.
In these terms the likelihood is smooth at a variance of 0, which is then a maximum like any other.
The effects u are maximised out by conjugate gradients, so no groups-by-groups matrix is formed.

References:
    Therneau, Grambsch and Pankratz (2003), Journal of Computational and Graphical Statistics 12,
    156-175.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.cox.expansion import slot_terms, to_rows
from jaxsurv.core.cox.likelihood import CoxData, linear_predictor, numerator, risk_totals, tally
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.risk.sums import scale_risks
from jaxsurv.core.solvers.conjugate import conjugate_gradients
from jaxsurv.core.solvers.newton import Evaluation

_MOST_STEPS = 100


class Groups(NamedTuple):
    """The rows that share a frailty. Padding has groups of size 0."""

    code: Array  # (n,)
    size: Array  # (q,) the summed frequency of one copy's rows; a replicate may draw several

    def sum(self, values: Array) -> Array:
        return jax.ops.segment_sum(values, self.code, len(self.size))


def _stirling_remainder(inverse: Array) -> Array:
    """`lgamma(z)` less Stirling's approximation, as a function of `1 / z`."""
    small = inverse < 0.08
    z, t = 1 / jnp.where(small, 1, inverse), jnp.where(small, inverse, 0)
    series = t * (1 / 12 - t**2 * (1 / 360 - t**2 * (1 / 1260 - t**2 * (1 / 1680 - t**2 / 1188))))
    direct = lax.lgamma(z) - (z - 0.5) * jnp.log(z) + z - math.log(2 * math.pi) / 2
    return jnp.where(small, series, direct)


def _constant(spread: Array, events: Array) -> Array:
    """What turns each group's penalised likelihood into its marginal one."""
    variance = spread**2
    remainder = _stirling_remainder(variance / (1 + events * variance))
    return remainder - _stirling_remainder(variance) - jnp.log1p(events * variance) / 2


def _penalty(u: Array, spread: Array) -> Array:
    """`(exp(w) - w - 1) / variance` at `w = spread * u`."""
    small = jnp.abs(spread * u) < 0.1
    w, series = jnp.where(small, 1, spread * u), jnp.zeros_like(u)
    for k in range(10, 1, -1):
        series = series * jnp.where(small, spread * u, 0) + 1 / math.factorial(k)
    return u**2 * jnp.where(small, series, (jnp.expm1(w) - w) / w**2)


class _Local(NamedTuple):
    """The penalised partial likelihood near some effects."""

    value: Array
    residual: Array  # (n,) its derivative in the rows' log hazards
    curve: Callable[[Array], Array]  # multiplies (n, k) by the information in those
    slope: Array  # (q,) its derivative in the effects
    solve: Callable[
        [Array, float], tuple[Array, Array]
    ]  # divides (q, k) by the information in them


def _copies(data: CoxData, groups: Groups) -> Array:
    """How many times each group was drawn."""
    if data.frequency is None:
        return jnp.sign(groups.size)
    counted = tally(data.sets, None, data.frequency, groups.size.dtype).weight
    return groups.sum(counted) / jnp.maximum(groups.size, 1)


def _near(u: Array, parameters: Array, data: CoxData, groups: Groups, ties: str) -> _Local:
    sets, spread, copies = data.sets, parameters[-1], _copies(data, groups)
    counts = tally(sets, data.weights, data.frequency, u.dtype)
    log_hazard = linear_predictor(parameters[:-1], data) + spread * u[groups.code]
    scaling, weight = scale_risks(log_hazard, sets, counts.weight != 0), counts.weight
    terms = slot_terms(risk_totals(weight, sets, scaling, ties), counts)
    expected = weight * to_rows(terms.slopes, sets, scaling, ties)
    residual = weight * sets.event - expected
    penalty, pull = jax.value_and_grad(lambda u: jnp.sum(copies * _penalty(u, spread)))(u)
    stiffness = jnp.where(copies > 0, copies * jnp.exp(spread * u), 1)
    diagonal = spread**2 * groups.sum(expected) + stiffness

    def drift(values: Array) -> Array:
        drifts = terms.drifts(risk_totals(values, sets, scaling, ties, weight))
        return weight[:, None] * to_rows(drifts, sets, scaling, ties)

    def multiply(values: Array) -> Array:
        return diagonal[:, None] * values + spread**2 * groups.sum(drift(values[groups.code]))

    return _Local(
        numerator(log_hazard, sets, scaling.shift, counts) - terms.value - penalty,
        residual,
        lambda values: expected[:, None] * values + drift(values),
        spread * groups.sum(residual) - pull,
        lambda right, tolerance: conjugate_gradients(multiply, right, diagonal, tolerance),
    )


class _Search(NamedTuple):
    steps: Array
    u: Array
    value: Array
    step: Array
    decrement: Array


def _best_effects(parameters: Array, data: CoxData, groups: Groups, ties: str) -> Array:
    """By Newton's method, halving any step that does not raise the penalised likelihood."""
    spread, eps = parameters[-1], float(jnp.finfo(parameters.dtype).eps)

    def moved(search: _Search) -> Array:
        # A step in the frailty itself is exact for a group alone; one in its log can overshoot.
        change = jnp.where(spread * search.step == 0, eps, spread * search.step)
        return search.u + search.step * jnp.log1p(jnp.maximum(change, -0.9)) / change

    def advance(old: _Search) -> _Search:
        u = moved(old)
        local = _near(u, parameters, data, groups, ties)
        step = local.solve(local.slope[:, None], 1e-2)[0][:, 0]
        new = _Search(old.steps + 1, u, local.value, step, jnp.sum(step * local.slope))
        halved = old._replace(steps=new.steps, step=old.step / 2, decrement=old.decrement / 2)
        rose = local.value >= old.value - 16 * eps * jnp.abs(old.value)
        return jax.tree.map(lambda a, b: jnp.where(rose, a, b), new, halved)

    def unfinished(search: _Search) -> Array:
        return (search.decrement > eps**0.5) & (search.steps < _MOST_STEPS)

    zeros, infinity = jnp.zeros_like(groups.size), jnp.full_like(spread, jnp.inf)
    start = _Search(jnp.int32(0), zeros, -infinity, zeros, infinity)
    return moved(lax.while_loop(unfinished, advance, start))


def log_frailties(parameters: Array, data: CoxData, groups: Groups, ties: str) -> Array:
    """Each group's estimate, for `parameters` that are the coefficients and then the spread."""
    return parameters[-1] * _best_effects(parameters, data, groups, ties)


def evaluate(parameters: Array, data: CoxData, groups: Groups, ties: str) -> Evaluation:
    """The marginal log likelihood, with its derivatives in the coefficients and then the spread."""
    u, spread = _best_effects(parameters, data, groups, ties), parameters[-1]
    local, copies = _near(u, parameters, data, groups, ties), _copies(data, groups)
    weight = tally(data.sets, data.weights, data.frequency, u.dtype).weight
    events = groups.sum(weight * data.sets.event) / jnp.maximum(copies, 1)

    def rest(spread: Array, u: Array) -> tuple[Array, Array]:
        constant = jnp.sum(copies * _constant(spread, events))
        return constant - jnp.sum(copies * _penalty(u, spread)), constant

    ((_, constant), (by_spread, _)), (_, (curvature, mixed)) = jax.jvp(
        lambda spread: jax.value_and_grad(rest, (0, 1), has_aux=True)(spread, u),
        (spread,),
        (jnp.ones_like(spread),),
    )
    # With the effects held, the spread is one more coefficient, whose column is the effects.
    columns = jnp.column_stack([data.x, u[groups.code]])
    curved = local.curve(columns)
    score = matmul(local.residual, columns).at[-1].add(by_spread)
    information = matmul(columns.T, curved).at[-1, -1].add(-curvature)
    cross = (spread * groups.sum(curved)).at[:, -1].add(-groups.sum(local.residual) - mixed)
    # In this form the information's error is the square of the solver's.
    response, left = local.solve(cross, float(jnp.finfo(u.dtype).eps) ** 0.35)
    information -= matmul(response.T, cross) + matmul(left.T, response)
    score -= matmul(local.slope, response)
    return Evaluation(local.value + constant, score, (information + information.T) / 2)
