"""The parametric bootstrap: new times from the fitted model, observed as the data were.

Each row is watched between a first and a last inspection. A censored row shows one of them, and
keeps it. Any other is drawn from its Kaplan-Meier estimate, given what the row shows (Davison and
Hinkley 1997, algorithm 7.2). Between the two a time is seen exactly if the row's own was, and
otherwise on a grid that continues the row's own interval.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.numerics.arrays import bucket, pad_rows
from jaxsurv.core.parametric.families import Family
from jaxsurv.core.parametric.outcomes import Outcomes, earliest, outcomes
from jaxsurv.core.parametric.refit import WarmStart
from jaxsurv.core.parametric.regression import row_parameters
from jaxsurv.core.parametric.standardise import in_units
from jaxsurv.core.risk.product_limit import hazard_table, log_product_limit


class _Inspection(NamedTuple):
    """The distribution of the last inspection, or with negated times that of the first."""

    own: Any  # (n,) NaN unless the row shows it
    passed: Any  # (n,) the cumulative hazard that it is known to have outlasted
    time: Any  # (T,) infinite at the end
    cumulative: Any  # (T,)

    def draw(self, key: Array) -> Array:
        target = self.passed + jax.random.exponential(key, self.own.shape, self.own.dtype)
        drawn = self.time[jnp.searchsorted(self.cumulative, target)]
        return jnp.where(jnp.isnan(self.own), drawn, self.own)


class _Grid(NamedTuple):
    first: _Inspection
    anchor: Any  # (n,) a point of the row's grid
    step: Any  # (n,) 0 for exact times; NaN for a censored row, which borrows one of `steps`
    steps: Any  # (m,)


class Schedule(NamedTuple):
    """How the rows are observed."""

    last: _Inspection
    grid: _Grid | None  # None if censoring is on the right alone
    entry: Array | None
    limit: Array | None


def _inspection(
    time: np.ndarray, shown: np.ndarray, entry: np.ndarray, weights: np.ndarray
) -> _Inspection:
    counted = (entry < time) & (weights > 0)
    times, hazard = hazard_table(*(column[counted] for column in (time, shown, entry, weights)))
    # The curve stays above 0, so that rows that enter after a risk set has emptied have a future.
    cumulative = -log_product_limit(hazard, lowest=np.log(1e-7))
    passed = np.append(0, cumulative)[np.searchsorted(times, time)]
    size = bucket(len(times) + 1)
    table = (pad_rows(column.astype(float), size, np.inf) for column in (times, cumulative))
    return _Inspection(np.where(shown, time, np.nan), passed, *table)


def schedule(
    lower: Any,
    upper: Any,
    entry: Any,
    limit: Any,
    weights: np.ndarray,
    log_time: bool,
) -> Schedule:
    """Infers how concrete rows, each known to lie in `(lower, upper]`, were observed."""
    start = np.full_like(lower, earliest(log_time)) if entry is None else entry
    end = np.full_like(lower, np.inf) if limit is None else limit
    right = (upper >= end) & (lower < upper)
    left = (lower <= start) & ~right
    resolved = ~left & ~right
    if not resolved.any():  # current status: each row is inspected once
        only, zero, none = np.where(left, upper, lower), np.zeros_like(lower), np.full(1, np.inf)
        first, last = (_Inspection(sign * only, zero, none, none) for sign in (-1, 1))
        return Schedule(last, _Grid(first, only, zero, np.zeros(1)), entry, limit)
    last = _inspection(np.where(right, lower, upper), right, start, weights)
    step = np.where(resolved, upper - lower, np.nan)
    if not left.any() and not step[resolved].any():
        return Schedule(last, None, entry, limit)
    anchor = np.where(left, upper, lower)
    first = _inspection(-anchor, left, -end, weights)
    return Schedule(last, _Grid(first, anchor, step, step[resolved]), entry, limit)


def _draw_times(key: Array, start: WarmStart, family: Family) -> Array:
    """By inverting the survival function within each row's truncation window."""
    location, log_scale = row_parameters(start.parameters, start.data)
    window, dtype = start.data.outcomes.truncation, location.dtype

    def log_survival(end: Array | None, default: float) -> Array | float:
        if end is None:
            return default
        value = family.log_survival((end - location) * jnp.exp(-log_scale))
        return jnp.where(jnp.isinf(end), default, value)

    top, bottom = (
        log_survival(window and window.lower, 0),
        log_survival(window and window.upper, -np.inf),
    )
    share = jax.random.uniform(key, location.shape, dtype, minval=jnp.finfo(dtype).eps)
    error = family.inverse_log_survival(top + jnp.log1p(share * jnp.expm1(bottom - top)))
    response = start.units.time * (location + jnp.exp(log_scale) * error)
    return jnp.exp(response) if family.log_time else start.units.origin + response


def draw_outcomes(key: Array, start: WarmStart, family: Family, plan: Schedule) -> Outcomes:
    """One replicate's outcomes, standardised."""
    keys = jax.random.split(key, 4)
    time, last = _draw_times(keys[0], start, family), plan.last.draw(keys[1])
    # Rounding must not carry a time out of its window.
    nudge, entry = 2 * jnp.finfo(time.dtype).eps, plan.entry
    after = None if entry is None else entry * (1 + nudge * jnp.sign(entry))
    time = jnp.clip(time, after, plan.limit)
    lower, upper, event = time, None, time <= last
    if (grid := plan.grid) is not None:
        open_end = earliest(family.log_time)
        first = jnp.maximum(-grid.first.draw(keys[2]), open_end)
        borrowed = jax.random.choice(keys[3], grid.steps, time.shape)
        step = jnp.where(jnp.isnan(grid.step), borrowed, grid.step)
        visit = grid.anchor + step * jnp.ceil((time - grid.anchor) / step)
        lower = jnp.where(step > 0, jnp.maximum(visit - step, first), time)
        upper = jnp.where(step > 0, jnp.minimum(visit, last), time)
        lower = jnp.where(time <= first, open_end, lower)
        upper = jnp.where(time <= first, first, upper)
        upper = jnp.where(event, upper, jnp.inf)
    drawn = outcomes(
        jnp.where(event, lower, last),
        event if upper is None else None,
        upper=upper,
        entry=plan.entry,
        right_truncation=plan.limit,
        mask=start.data.weights > 0,
        dtype=time.dtype,
        log_time=family.log_time,
    )
    return in_units(drawn, start.units)
