"""The infinitesimal jackknife variance of a curve, for sampling weights and clusters."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.curves.estimators import Curve, ratio
from jaxsurv.core.numerics.prefix import prefix_sum
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.core.risk.sums import take


@functools.partial(jax.jit, static_argnames="product")
def robust_variance(
    curve: Curve,
    sets: RiskSets,
    event: Array,
    weights: Array,
    frequency: Array,
    cluster: Array | None,
    *,
    product: bool,
) -> Array:
    """The sum over clusters of their squared influence on log survival, at each slot.

    With G the model-based variance, a cluster's influence is `a + b G(t)`, where a and b change
    only when one of its rows enters or ends. So the running sums of a², ab and b² over clusters
    give the variance at every time, with no clusters-by-times array.

    Args:
        curve: The estimate for the weights `weights * frequency`.
        sets: Its `exit_sets`.
        event: Shape (n,).
        weights: Shape (n,).
        frequency: Shape (n,).
        cluster: Shape (n,). By default each copy of each row is a cluster.
        product: Whether the curve is Kaplan-Meier's.
    """
    jump = ratio(jnp.ones_like(curve.at_risk), curve.at_risk - product * curve.events)
    total = prefix_sum(ratio(curve.events, curve.at_risk) * jump, ~sets.start)
    before = jnp.where(sets.start, 0, jnp.roll(total, 1))

    def interleave(at_entry: Array, at_exit: Array) -> Array:
        return jnp.stack([at_entry, at_exit], axis=1).ravel()

    mass = weights if cluster is None else weights * frequency
    slot = interleave(sets.first, sets.last)
    leaving = take(total, sets.last) - jnp.where(event, take(jump, sets.last), 0)
    a = interleave(-mass * take(before, sets.first), mass * leaving)
    b = interleave(mass, -mass)
    if cluster is None:
        copies, same = jnp.repeat(frequency, 2), jnp.arange(len(slot)) % 2 == 1
    else:
        owner, slot, a, b = lax.sort((jnp.repeat(cluster, 2), slot, a, b), num_keys=2)
        group = take(curve.group, slot)
        same = (owner == jnp.roll(owner, 1)) & (group == jnp.roll(group, 1))
        copies, same = jnp.ones_like(a), same.at[0].set(False)

    a, b = prefix_sum(a, same), prefix_sum(b, same)
    squares = jnp.stack([a * a, a * b, b * b], axis=1) * copies[:, None]
    changes = squares - jnp.where(same[:, None], jnp.roll(squares, 1, axis=0), 0)
    by_slot = jnp.zeros((sets.slots, 3), a.dtype).at[slot].add(changes, mode="drop")
    aa, ab, bb = prefix_sum(by_slot, ~sets.start).T
    return jnp.maximum(aa + total * (2 * ab + total * bb), 0)
