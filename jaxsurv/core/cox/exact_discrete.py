"""Cox's discrete likelihood: the chance that just these d rows fail, given that d do.

Let each row fail on its own with log odds `log_hazard + tilt`. For any tilt, that chance is the
probability of the observed outcomes over the probability P of d failures, and P is a Fourier
coefficient of the product of the rows' characteristic functions. Where the tilt makes d a likely
count, a fixed number of nodes gives P to rounding error. The textbook recursion needs a table as
wide as the largest tie; here no shape depends on the data, and the log of the product is an
ordinary sum over the risk set, with its entries, strata and frequencies.

One tilt serves many event times. It sweeps upward, in all strata at once, until each is served.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.cox.survivors import log_total_risk
from jaxsurv.core.numerics.linalg import matmul, weighted_gram
from jaxsurv.core.numerics.loops import own_kernel, repeat_while, sum_over
from jaxsurv.core.numerics.named_axes import varying_like
from jaxsurv.core.numerics.prefix import prefix_max
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.core.risk.sums import sum_at_risk, sum_events, sum_while_at_risk, take

_NODES = 24


class _Rows(NamedTuple):
    log_hazard: Array
    x: Array
    copies: Array
    sets: RiskSets


class _Sweep(NamedTuple):
    tilt: Array  # (T,) constant within a stratum
    pending: Array  # (T,) the slots not yet served
    log_likelihood: Array  # (T,)
    expected: Array  # (T, p) the events' summed covariates
    information: Array  # (p, p)


def _stratum_max(values: Array, among: Array, sets: RiskSets) -> Array:
    running = prefix_max(jnp.where(among, values, -jnp.inf), ~sets.start)
    return prefix_max(running, ~jnp.roll(sets.start, -1), reverse=True)


class _Tilted(NamedTuple):
    """Each row's chances at its stratum's tilt, and the nodes on which to combine them."""

    fails: Array  # (n,)
    lasts: Array  # (n,) one less that, without the subtraction
    spacing: Array  # (T,) the angle between nodes

    def turn(self, node: Array, sets: RiskSets) -> tuple[Array, Array]:
        """The sine of each row's angle and one less its cosine, which keeps its digits near 0."""
        angle = node * self.spacing
        table = own_kernel(
            lambda: jnp.stack([jnp.sin(angle), 2 * jnp.sin(angle / 2) ** 2], 1), sets.last[0]
        )
        both = take(table, sets.last)
        return both[:, 0], both[:, 1]


def _choose_nodes(gap: Array, variance: Array, pending: Array, sets: RiskSets) -> tuple[Array, ...]:
    """The spacing of each stratum's nodes, and the slots for which the rule is then accurate."""
    spread = jnp.sqrt(variance)
    near = pending & ~(gap > 2 * spread + 0.5)
    # The rule confuses counts a period apart, so the period must reach beyond the count's tail.
    period = jnp.maximum(9.3 * _stratum_max(spread, near, sets) + 9, 2 * _NODES)
    spacing = 2 * jnp.pi / period
    # The nodes then span only part of the circle, and the integrand must vanish on the rest.
    cut_short = (period > 2 * _NODES) & (variance * (1 - jnp.cos(_NODES * spacing)) < 28)
    return spacing, near & ~cut_short


def _integrand(node: Array, rows: _Rows, tilted: _Tilted, events: Array) -> Array:
    """The characteristic function of the number that fail, less the number observed."""
    (fails, lasts, spacing), (sine, versine) = tilted, tilted.turn(node, rows.sets)
    fall = 2 * fails * lasts * versine
    log_modulus = jnp.log1p(-fall) / 2
    # By the half angle, since XLA vectorises `arctan` but not `arctan2`.
    phase = 2 * jnp.arctan(fails * sine / (jnp.sqrt(1 - fall) + 1 - fails * versine))
    sums = sum_at_risk(rows.copies[:, None] * jnp.stack([log_modulus, phase], 1), rows.sets)
    return jnp.exp(lax.complex(sums[:, 0], sums[:, 1] - events * node * spacing))


def _moments(node: Array, share: Array, rows: _Rows, tilted: _Tilted, emphasis: Array) -> tuple:
    """One node's part in the first two moments of the events' summed covariates.

    At a node the rows fail independently, with complex chances. The parts are the mean (T, p),
    its outer product summed over the slots (p, p), and each row's variance (n,).
    """
    (fails, lasts, _), (sine, versine) = tilted, tilted.turn(node, rows.sets)
    # XLA's division of complex numbers is many times slower than this.
    factor = fails / (1 - 2 * fails * lasts * versine)
    chance = lax.complex(factor * (1 - lasts * versine), factor * lasts * sine)
    parts = rows.copies[:, None] * jnp.stack([chance.real, chance.imag], 1)
    real, imaginary = sum_at_risk(parts[:, :, None] * rows.x[:, None], rows.sets).swapaxes(0, 1)
    weighted = share[:, None] * lax.complex(real, imaginary)
    outer = matmul(weighted.real.T, emphasis[:, None] * real)
    outer -= matmul(weighted.imag.T, emphasis[:, None] * imaginary)
    seen = sum_while_at_risk(emphasis[:, None] * jnp.stack([share.real, share.imag], 1), rows.sets)
    variance = lax.complex(seen[:, 0], seen[:, 1]) * chance * (1 - chance)
    return weighted.real, outer, variance.real


def _serve(rows: _Rows, events: Array, emphasis: Array, sweep: _Sweep) -> _Sweep:
    """Evaluates the slots that the present tilt suits, and moves the tilt on."""
    count, sets = rows.copies, rows.sets
    log_odds = rows.log_hazard + take(sweep.tilt, sets.last)
    fails, lasts = jax.nn.sigmoid(log_odds), jax.nn.sigmoid(-log_odds)
    columns = jnp.stack([fails, fails * lasts, jax.nn.softplus(log_odds)], 1)
    mean, variance, normaliser = sum_at_risk(count[:, None] * columns, sets).T
    gap, variance = lax.stop_gradient((events - mean, variance))
    spacing, accurate = _choose_nodes(gap, variance, sweep.pending, sets)

    tilted, nodes = _Tilted(fails, lasts, spacing), jnp.arange(_NODES, dtype=fails.dtype) + 0.5
    values = lax.map(jax.checkpoint(lambda node: _integrand(node, rows, tilted, events)), nodes)
    total = values.real.sum(axis=0)
    # An unlikely count would be the small difference of large terms.
    served = accurate & ~(total * spacing / jnp.pi * (1 + jnp.sqrt(variance)) < 0.01)
    total = jnp.where(served, total, 1)
    term = sum_events(count * log_odds, sets) - normaliser - jnp.log(total * spacing / jnp.pi)
    shares = jnp.where(served[None], values / total[None], 0)
    expected, outer, own = sum_over(
        lambda at: _moments(at[0], at[1], rows, tilted, emphasis), (nodes, shares)
    )
    information = weighted_gram(rows.x, count * own) + outer - weighted_gram(expected, emphasis)

    # The variance grows no faster than exp(step), so this step takes no mean past its count.
    step = jnp.log1p(jnp.maximum(gap, 0) / jnp.maximum(variance, 1e-25))
    step = -_stratum_max(-step, sweep.pending & ~served, sets)
    return _Sweep(
        sweep.tilt + jnp.where(jnp.isfinite(step), step, 0),
        sweep.pending & ~served,
        jnp.where(served, term, sweep.log_likelihood),
        sweep.expected + expected,
        sweep.information + information,
    )


def discrete_terms(
    log_hazard: Array, x: Array, count: Array, sets: RiskSets, emphasis: Array
) -> tuple[Array, Array, Array]:
    """Each slot's log likelihood (T,) and score (T, p), and the emphasised information."""
    rows, events = _Rows(log_hazard, x, count, sets), sum_events(count, sets)
    pending, p = events > 0, x.shape[1]
    # The expected count is at most exp(tilt) times the summed risk, so the sweep starts low.
    log_risk = log_total_risk(lax.stop_gradient(log_hazard), sets, count)[0]
    tilt = -_stratum_max(log_risk - jnp.log(jnp.maximum(events, 1)), pending, sets)
    start = _Sweep(
        jnp.where(jnp.isfinite(tilt), tilt, 0),
        pending,
        jnp.zeros_like(events),
        jnp.zeros((sets.slots, p), x.dtype),
        jnp.zeros((p, p), x.dtype),
    )
    sweep = repeat_while(
        lambda sweep: sweep.pending.any(),
        lambda sweep: _serve(rows, events, emphasis, sweep),
        varying_like(start, rows),
    )
    score = sum_events(count[:, None] * x, sets) - sweep.expected
    return jnp.where(sweep.pending, jnp.nan, sweep.log_likelihood), score, sweep.information
