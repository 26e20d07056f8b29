"""The weights with which rows that failed from another cause stay in Fine and Gray's risk sets.

The sets have a slot for every time at which a row ends, and mark as events those of one cause.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.core.cox.likelihood import CoxData, tally
from jaxsurv.core.curves.estimators import ratio
from jaxsurv.core.numerics.arrays import float_dtype
from jaxsurv.core.numerics.checks import column, read_status, refuse_if_concrete
from jaxsurv.core.numerics.prefix import by_row, prefix_sum
from jaxsurv.core.risk.product_limit import log_product_limit
from jaxsurv.core.risk.sets import Lingering, RiskSets, build_sets
from jaxsurv.core.risk.sums import previous, sum_at_risk, sum_ending, take
from jaxsurv.errors import check_count


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Rivals:
    """The rows that fail from other causes, and the groups within which censoring is estimated."""

    failed: Array  # (n,)
    group: Array  # (n,) from 0
    groups: int = dataclasses.field(metadata={"static": True})


def _in_one_group(sets: RiskSets, failed: Array, mass: Array, as_published: bool) -> tuple:
    """Both forms of the curve, each (T, ...), and whether any rows enter late."""
    at_risk = sum_at_risk(mass, sets)
    leaving = sum_ending(mass * by_row(~failed, mass), sets)
    if sets.chains is not None:  # a row that starts as another is censored only continues it
        late = jnp.where(take(~sets.start, sets.first, False), sets.first - 1, sets.slots)
        leaving -= jax.ops.segment_sum(mass, late, sets.slots)
    hazard = ratio(leaving, at_risk)
    uncensored = jnp.exp(previous(log_product_limit(hazard, sets.start), sets, 0))
    if as_published:
        cumulative = prefix_sum(hazard, ~sets.start)
        uncensored = lax.stop_gradient(uncensored) * jnp.exp(
            lax.stop_gradient(cumulative) - cumulative
        )
    uncensored = jnp.where(at_risk > 0, uncensored, 0)  # as in `crr`, it ends with the group's rows
    if sets.chains is None:
        return uncensored, None, None
    # The curves of censoring and of entry multiply to the number at risk over survival.
    noise = 64 * jnp.finfo(mass.dtype).eps
    failing = ratio(sum_ending(mass * by_row(failed, mass), sets), at_risk)
    all_fail = failing >= 1 - noise
    log_survival = log_product_limit(jnp.where(all_fail, 0, failing), sets.start)
    observed = at_risk * jnp.exp(-previous(log_survival, sets, 0))
    # If the group's last rows fail, that is 0 / 0 from then on. No more are censored: it is level.
    ended = prefix_sum(at_risk, ~jnp.roll(sets.start, -1), reverse=True) == 0
    last = jnp.where(all_fail & jnp.roll(ended, -1, axis=0), observed, 0)
    observed = jnp.where(ended, prefix_sum(last, ~sets.start), observed)
    return uncensored, observed, jnp.any(leaving < -noise * at_risk, axis=0)


def with_rivals(
    sets: RiskSets, rivals: Rivals, mass: Array, as_published: bool = False
) -> RiskSets:
    """The sets, in which a row that failed otherwise at T lingers with weight `G(t-) / G(T-)`.

    G is the Kaplan-Meier curve of censoring within each stratum and group, times that of entry.

    Args:
        sets: Any lingering rows that they have are replaced.
        rivals: Of these rows.
        mass: Shape (n, ...). Weight times frequency, and zero for padding.
        as_published: Whether G has the derivative in `mass` that Fine and Gray's variance takes,
            which is that of Nelson and Aalen's estimate. Its value is the same.
    """
    sets = sets._replace(lingering=None)

    def in_group(label: Array) -> tuple:
        own = jnp.where(by_row(rivals.group == label, mass), mass, 0)
        return _in_one_group(sets, sets.event | rivals.failed, own, as_published)

    curves, observed, enters_late = lax.map(in_group, jnp.arange(rivals.groups))
    if observed is not None:
        curves = jnp.where(enters_late.any(axis=0)[None, None], observed, curves)
    at_failure = curves.at[rivals.group, sets.last].get(mode="fill", fill_value=0)
    row_weight = ratio(by_row(rivals.failed, mass).astype(mass.dtype), at_failure)
    return sets._replace(lingering=Lingering(rivals.group, row_weight, curves))


def subdistribution(data: CoxData, rivals: Rivals) -> CoxData:
    """The data on which Breslow's likelihood is Fine and Gray's. Frequencies may be a batch."""
    mass = tally(data.sets, data.weights, data.frequency, float_dtype(data.x)).weight
    return data._replace(sets=with_rivals(data.sets, rivals, mass))


def read_rivals(
    time: Any,
    status: Any,
    cause: int,
    entry: Any,
    strata: Any,
    mask: Any,
    group: Any = None,
    groups: int = 1,
) -> tuple[RiskSets, Rivals]:
    """Checks a caller's arrays, and builds the sets."""
    check_count("cause", cause)
    check_count("groups", groups)
    time = column("time", time)
    n, (status, valid) = len(time), read_status(status, len(time), mask)
    group = np.zeros(n, np.int32) if group is None else column("censoring_group", group, n)
    problem = f"`censoring_group` must be a whole number below `censoring_groups`, {groups}"
    unknown = (group < 0) | (group >= groups) | (group != group.round())
    valid &= refuse_if_concrete(unknown, problem, mask)
    entry, strata = column("entry", entry, n), column("strata", strata, n)
    sets = build_sets(time, np.ones(n, bool), entry, strata, mask, slots=n)
    sets = sets._replace(event=sets.event & (status == cause), valid=sets.valid & valid)
    return sets, Rivals((status > 0) & (status != cause), group.astype(np.int32), groups)
