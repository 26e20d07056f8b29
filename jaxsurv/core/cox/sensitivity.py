"""Each row's part in the score and the information of a Cox model, by Breslow's form."""

import jax.numpy as jnp
from jax import lax

from jaxsurv.core.cox.likelihood import CoxData, Tally
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.risk.sums import Scaling, sum_at_risk, sum_while_at_risk, take
from jaxsurv.core.solvers.sensitivity import Sensitivity, outer_products


def sensitivity(data: CoxData, counts: Tally, scaling: Scaling) -> Sensitivity:
    """At the estimate that `scaling` holds.

    The scores are exact. The information is as if the covariates varied alike in all risk sets,
    and as if those that a row is in had one mean. That guides the steps as well as the exact form,
    which would need sums of every product of columns over the risk sets.
    """
    x, sets, weight = data.x, data.sets, counts.weight
    sums = sum_at_risk(jnp.pad(x, [(0, 0), (1, 0)], constant_values=1), sets, scaling, weight)
    total = jnp.where(sums[:, :1] > 0, sums[:, :1], 1)
    means = sums / total
    exposure = sum_while_at_risk(counts.event_weight[:, None] / total * means, sets, scaling)
    expected, pull = jnp.split(exposure, [1], axis=1)
    apart = expected * x - pull
    scores = sets.event[:, None] * (x - take(means[:, 1:], sets.last)) - apart

    root = (apart * lax.rsqrt(jnp.where(expected > 0, expected, 1))).T
    squares, weighted = outer_products(root, root), weight[:, None] * x
    variance = matmul(squares, weight)[:, None] / counts.event_weight.sum()
    shares = squares + variance * (sets.event[None] - expected.T)
    # A change in the coefficients multiplies the rows' risks, just as a change in weights does.
    third = matmul(squares, weighted) - variance * matmul(expected.T, weighted)
    return Sensitivity.of(weight, scores.T, shares, third)
