"""The infinitesimal jackknife variance of a curve, for sampling weights and clusters."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.core.curves.estimators import Curve, ratio
from jaxsurv.core.numerics.prefix import prefix_sum
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.core.risk.sums import previous, take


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
    only when one of its rows enters or ends.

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
    leaving = take(total, sets.last) - jnp.where(event, take(jump, sets.last), 0)
    ones = jnp.ones_like(leaving)
    at_entry = jnp.stack([-take(previous(total, sets, 0), sets.first), ones], axis=1)
    at_exit = jnp.stack([leaving, -ones], axis=1)
    basis = jnp.stack([jnp.ones_like(total), total], axis=1)
    return squared_influence(at_entry, at_exit, basis, sets, weights, frequency, cluster)


def squared_influence(
    at_entry: Array,
    at_exit: Array,
    basis: Array,
    sets: RiskSets,
    weights: Array,
    frequency: Array,
    cluster: Array | None,
) -> Array:
    """The sum over clusters of their squared influence at each slot, with no array of the two.

    A cluster's influence is `coefficients @ basis[t]`, for a `basis` of shape (T, k). Each of its
    rows adds `at_entry` (n, k) to the coefficients as it enters, and `at_exit` as it ends. So the
    running sums of their products over clusters give the variance at every time.
    """
    mass, k = weights if cluster is None else weights * frequency, basis.shape[1]
    slot = jnp.stack([sets.first, sets.last], axis=1).ravel()
    steps = (mass[:, None, None] * jnp.stack([at_entry, at_exit], axis=1)).reshape(-1, k)
    position = jnp.arange(len(slot))
    if cluster is None:
        copies, same = jnp.repeat(frequency, 2), position % 2 == 1
    else:
        owner, slot, order = lax.sort((jnp.repeat(cluster, 2), slot, position), num_keys=2)
        group = take(prefix_sum(sets.start.astype(jnp.int32)), slot)
        same = (owner == jnp.roll(owner, 1)) & (group == jnp.roll(group, 1)) & (position > 0)
        steps, copies = steps[order], jnp.ones(len(slot), steps.dtype)

    coefficients, (i, j) = prefix_sum(steps, same), np.triu_indices(k)
    products = coefficients[:, i] * coefficients[:, j] * copies[:, None]
    changes = products - jnp.where(same[:, None], jnp.roll(products, 1, axis=0), 0)
    by_slot = jnp.zeros((sets.slots, len(i)), steps.dtype).at[slot].add(changes, mode="drop")
    terms = prefix_sum(by_slot, ~sets.start) * basis[:, i] * basis[:, j]
    return jnp.maximum(jnp.sum(terms * (1 + (i != j))[None], axis=1), 0)
