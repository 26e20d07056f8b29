"""The marginal likelihood of tied events: the chance that they all fail before anyone else.

That is the integral over u > 0 of `exp(-u)` times the product over the events of
`1 - exp(-u r / R)`, with R the survivors' risk. In `v = log u` the integrand is smooth and
log-concave, so the trapezoidal rule converges geometrically on the range where it is not
negligible. That range is found for each event time, however large its tie.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.cox.survivors import log_failure, scaled_risks, survivor_sets
from jaxsurv.core.numerics.linalg import weighted_gram
from jaxsurv.core.numerics.loops import bisect, sum_over
from jaxsurv.core.numerics.named_axes import varying_like
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.core.risk.sums import sum_at_risk, sum_events, sum_while_at_risk, take

_NODES = 96
_NEGLIGIBLE = 30.0  # a fall in the log integrand


def _log_integrand(v: Array, log_ratio: Array, count: Array, sets: RiskSets) -> Array:
    failures = log_failure(log_ratio + take(v, sets.last))[0]
    return v - jnp.exp(v) + sum_events(count * failures, sets)


def _range(log_ratio: Array, count: Array, sets: RiskSets) -> tuple[Array, Array, Array]:
    """The ends of the range of integration, and the log integrand at its peak."""

    def rising(v: Array) -> Array:
        slopes = log_failure(log_ratio + take(v, sets.last))[1]
        return 1 + sum_events(count * slopes, sets) > jnp.exp(v)

    events = sum_events(count, sets)
    mode = bisect(rising, jnp.zeros_like(events), jnp.log1p(events), 20)
    peak = _log_integrand(mode, log_ratio, count, sets)

    def end(side: Array) -> Array:
        def matters(log_distance: Array) -> Array:
            v = mode + side * jnp.exp(log_distance)
            return _log_integrand(v, log_ratio, count, sets) > peak - _NEGLIGIBLE

        nearest, furthest = jnp.full_like(mode, -9.0), jnp.full_like(mode, 3.5)
        return mode + side * jnp.exp(bisect(matters, nearest, furthest, 9))

    lower, upper = lax.map(end, jnp.array([-1, 1], mode.dtype))
    return lower, upper, peak


def marginal_terms(
    log_hazard: Array, x: Array, count: Array, sets: RiskSets, emphasis: Array
) -> tuple[Array, Array, Array]:
    """Each slot's log likelihood (T,) and score (T, p), and the emphasised information."""
    survivors = survivor_sets(sets)
    risk, scaling = scaled_risks(log_hazard, survivors, count)
    total = sum_at_risk(risk, survivors, scaling)
    # With no survivors the events are sure to come first.
    contested = (total != 0) & (sum_events(count, sets) > 0)
    total = jnp.where(contested, total, 1)
    mean = sum_at_risk(risk[:, None] * x, survivors, scaling) / total[:, None]
    log_ratio = log_hazard - take(scaling.shift, sets.last) - take(jnp.log(total), sets.last)
    contrast = x - take(mean, sets.last)
    count = jnp.where(sets.event & take(contested, sets.last, False), count, 0)

    lower, upper, peak = _range(lax.stop_gradient(log_ratio), count, sets)
    spacing, nodes = (upper - lower) / _NODES, jnp.arange(_NODES, dtype=x.dtype) + 0.5
    nodes = varying_like(nodes, log_ratio)

    def height(node: Array) -> Array:
        return jnp.exp(_log_integrand(lower + node * spacing, log_ratio, count, sets) - peak)

    area = sum_over(height, nodes)

    def moments(node: Array) -> tuple[Array, ...]:
        share = height(node) / area
        _, slope, bend = log_failure(log_ratio + take(lower + node * spacing, sets.last))
        score = sum_events((count * slope)[:, None] * contrast, sets)
        weight = count * take(share, sets.last)
        outer = weighted_gram(score, emphasis * share)
        return share[:, None] * score, outer, weight * slope, weight * bend

    score, outer, slope, bend = sum_over(moments, nodes)
    pull = emphasis * sum_events(slope, sets)
    information = (
        weighted_gram(x, risk * sum_while_at_risk(pull / total, survivors, scaling))
        - weighted_gram(mean, pull)
        - weighted_gram(contrast, bend * take(emphasis, sets.last))
        - (outer - weighted_gram(score, emphasis))
    )
    return jnp.where(contested, peak + jnp.log(area * spacing), 0), score, information
