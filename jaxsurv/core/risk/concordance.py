"""Counts concordant pairs in O(n log n), without visiting them.

With the rows in order of risk, a concordant pair is an inversion of their times. Concrete inputs
are counted in NumPy, and so need no compilation.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.core.numerics.arrays import is_traced
from jaxsurv.core.numerics.host import namespace, remaining_sum, sum_by
from jaxsurv.core.risk.inversions import inversions
from jaxsurv.core.risk.ranks import run_starts, sort_rows
from jaxsurv.core.risk.sets import RiskSets


class Concordance(NamedTuple):
    """Harrell's concordance and its infinitesimal jackknife standard error."""

    estimate: float
    se: float


class _Line(NamedTuple):
    """The rows, in order of stratum, risk and key.

    A row is compared with the events of its stratum that have a smaller key. Under delayed entry
    it has a second, negative item, which takes back the events before it entered.
    """

    row: Any  # (m,) each item's row
    sign: Any  # (m,) 1, or -1 for an entry, or 0 for a row that is never at risk
    event: Any  # (m,)
    key: Any  # (m,) twice the slot, plus one if the row outlives it
    new_risk: Any  # (m,) whether the stratum or the risk differs from the item's before
    new_stratum: Any  # (2 T,) whether a key is the first of its stratum


def _line_up(risk: Any, sets: RiskSets) -> _Line:
    xp = namespace(sets.last)
    event, first, last, start = map(xp.asarray, (sets.event, sets.first, sets.last, sets.start))
    at_risk = last < sets.slots
    row, sign, key = np.arange(len(risk)), at_risk.astype(np.int8), 2 * last + ~event
    if sets.chains is not None:
        row, sign, key = np.tile(row, 2), xp.append(sign, -sign), xp.append(key, 2 * first)
    key = key * (sign != 0)
    keys = [namespace(risk, at_risk).where(at_risk, risk, 0)[row]]
    if sets.stratum is not None:
        keys.insert(0, xp.asarray(sets.stratum)[key // 2])
    order, new_risk = sort_rows(
        *keys, within=key.astype(np.uint16) if sets.slots <= 2**15 and xp is jnp else key
    )

    xp = namespace(order)
    row, sign, key = (xp.asarray(array)[order] for array in (row, sign, key))
    new_stratum = xp.stack([start, xp.zeros_like(start)], axis=1).ravel()
    return _Line(row, sign, xp.asarray(event)[row] & (sign > 0), key, new_risk, new_stratum)


def _mirror(line: _Line) -> _Line:
    """Reverses both risk and time, so that each pair is seen from its other end."""
    return _Line(
        line.row[::-1],
        line.sign[::-1],
        line.event[::-1],
        len(line.new_stratum) - 1 - line.key[::-1],
        np.roll(line.new_risk, -1)[::-1],
        np.roll(line.new_stratum, -1)[::-1],
    )


def _outlived_by(line: _Line, values: Any) -> tuple[Any, Any]:
    """Each item's sums of `values` over greater keys: of lower risk (half for a tie), and all."""
    xp = namespace(line, values)
    key, size = xp.asarray(line.key), len(line.new_stratum)
    lower = inversions(key, values, (size - 1).bit_length())
    if xp is jnp or not line.new_risk.all():
        new_key = line.new_risk | run_starts(key)
        lower += (remaining_sum(values, line.new_risk) - remaining_sum(values, new_key)) / 2
    by_key = sum_by(values, key, size)
    return lower, (remaining_sum(by_key, line.new_stratum) - by_key)[key]


def _count(line: _Line, weights: Any, event_weights: Any) -> Any:
    xp = namespace(line, weights)
    concordant, comparable = _outlived_by(line, line.sign * weights[line.row])
    leading = xp.where(line.event, event_weights[line.row], 0)
    return xp.stack([xp.sum(leading * concordant), xp.sum(leading * comparable)])


def count_pairs(risk: Any, sets: RiskSets, weights: Any, event_weights: Any) -> Any:
    """The weight of the pairs in which the row that fails has the higher risk, and that of all.

    A pair of an event i and a row j that is at risk then, and does not fail with it, has weight
    `event_weights[i] * weights[j]`. All arrays have shape (n,), and the weights are finite.
    """
    line = _line_up(risk, sets)
    if is_traced(line, weights, event_weights):
        return jax.jit(_count)(line, weights, event_weights)
    return _count(line, np.asarray(weights, float), np.asarray(event_weights, float))


def harrell(
    risk: Any, sets: RiskSets, *, weights: Any = None, frequency: Any = None, cluster: Any = None
) -> Concordance:
    """The concordance of a Cox report, as R's `coxph` gives it. Concrete inputs only.

    Args:
        risk: Shape (n,). The linear predictor.
        sets: The risk sets; masked rows are ignored.
        weights: Shape (n,). Case weights.
        frequency: Shape (n,). How many identical rows each row stands for.
        cluster: Shape (n,). Codes from 0; the standard error then allows for clustering.

    References:
        Therneau and Atkinson (2023), Concordance, a vignette of R's survival package.
    """
    n = len(risk)
    copies = np.ones(n) if frequency is None else np.asarray(frequency, float)
    weight = copies if weights is None else copies * np.asarray(weights, float)
    line = _line_up(np.asarray(risk), sets)
    following = np.where(line.sign != 0, line.sign * weight[line.row], 0)
    leading = np.where(line.event, following, 0)
    ahead, behind = _outlived_by(line, following), _outlived_by(_mirror(line), leading[::-1])
    concordant, comparable = (
        sum_by(leading * first + following * second[::-1], line.row, n)
        for first, second in zip(ahead, behind, strict=True)
    )
    pairs = comparable.sum() / 2
    if not pairs > 0:
        return Concordance(np.nan, np.nan)
    estimate = concordant.sum() / 2 / pairs
    influence = (concordant - estimate * comparable) / pairs
    if cluster is None:
        variance = np.sum(influence**2 / np.maximum(copies, 1))
    else:
        variance = np.sum(np.bincount(cluster, influence) ** 2)
    return Concordance(float(estimate), float(np.sqrt(variance)))
