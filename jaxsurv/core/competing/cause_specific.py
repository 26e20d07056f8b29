"""Cumulative incidence from a proportional-hazards model for each cause."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.core.numerics.prefix import prefix_sum
from jaxsurv.core.risk.sums import take


class Timelines(NamedTuple):
    """For each of S combinations of strata, up to L times at which any of K causes has a step."""

    slots: Any  # (K, L + 1, S) each cause's last slot by that step, or past its end for none
    passed: Any  # (k, S) how many steps lie at or before each of the times asked for


def state_probabilities(
    log_cumulative: Sequence[Array], log_hazard: Array, timelines: Timelines, timeline: Array
) -> Array:
    """Survival and then each cause's incidence, as (K + 1, m, k).

    With a row's steps dH_k and their sum dH, a cause gains `S(t-) (dH_k / dH) (1 - exp(-dH))`. So
    the states add to 1 however large the hazards are.

    Args:
        log_cumulative: Each cause's baseline, by slot.
        log_hazard: Shape (K, m).
        timelines: Their first step comes before every time.
        timeline: Shape (m,). Which of them each row follows.
    """
    lowest = float(jnp.finfo(log_hazard.dtype).min) / 4
    # With many timelines, each row reads its own; with few, they share the work of the steps.
    by_row = timelines.slots.shape[-1] > len(timeline)
    pairs = zip(
        log_cumulative, timelines.slots[..., timeline] if by_row else timelines.slots, strict=True
    )
    totals = jnp.stack(
        [jnp.maximum(take(each, slots, lowest), lowest) for each, slots in pairs], -1
    )
    fall = jnp.minimum(totals[:-1] - totals[1:], 0)
    log_steps = jnp.maximum(totals[1:] + jnp.log(-jnp.expm1(fall)), lowest)
    log_steps = (log_steps if by_row else log_steps[:, timeline]) + log_hazard.T[None]
    # Nobody outlives a step of exp(8), and a larger one could overflow.
    step = jnp.exp(jnp.minimum(jax.nn.logsumexp(log_steps, axis=-1, keepdims=True), 8))
    survival = jnp.exp(-prefix_sum(jnp.pad(step, [(1, 0), (0, 0), (0, 0)])))
    gains = survival[:-1] * -jnp.expm1(-step) * jax.nn.softmax(log_steps, axis=-1)
    incidence = jnp.minimum(prefix_sum(jnp.pad(gains, [(1, 0), (0, 0), (0, 0)])), 1 - survival)
    states = jnp.concatenate([survival, incidence], axis=-1)
    return jnp.take_along_axis(states, timelines.passed[:, timeline, None], axis=0).T
