"""Checked outcomes, and the weights that make up for censoring."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.numerics.arrays import as_array, is_traced
from jaxsurv.core.numerics.checks import check_events, column, read_status, refuse_if_concrete
from jaxsurv.core.numerics.host import namespace, remaining_sum
from jaxsurv.core.numerics.named_axes import varying_like
from jaxsurv.core.numerics.pairing import is_reordered
from jaxsurv.core.risk.near_ties import checked_tolerance, tie_times
from jaxsurv.core.risk.product_limit import log_product_limit
from jaxsurv.core.risk.ranks import sort_rows
from jaxsurv.errors import DataError, DataWarning, check_choice, check_count, warn


class Outcomes(NamedTuple):
    """Each field is a NumPy array unless it is traced, so concrete times keep their precision."""

    time: Any  # (n,)
    event: Any  # (n,) bool, of any cause
    weights: Any  # (n,)
    valid: Any  # () False if a row that counts holds a NaN or is out of range
    cause: int | None = None
    competing: Any = None  # (n,) with a `cause`, whether the event is of another

    @property
    def failed(self) -> Any:
        """Whether each row ends in the event that was predicted."""
        return self.event if self.cause is None else self.event & ~self.competing


def on_host(values: Any) -> Any:
    """`values` as a NumPy array unless they are traced, with half precision widened."""
    if values is None:
        return None
    values = values if is_traced(values) else np.asarray(values)
    narrow = jnp.issubdtype(values.dtype, jnp.floating) and values.dtype.itemsize < 4
    return values.astype(np.float32) if narrow else values


def is_known(values: Any, weights: Any) -> Any:
    """Whether `values` (n, ...) are free of NaN in the rows that count."""
    return ((values == values).reshape(len(values), -1).all(axis=1) | (weights == 0)).all()


def outcomes(time: Any, event: Any, weights: Any = None, *, cause: int | None = None) -> Outcomes:
    time = on_host(column("time", time))
    event = on_host(column("event", event, len(time)))
    weights = np.ones(len(time)) if weights is None else column("weights", weights, len(time))
    weights = on_host(weights).astype(float)
    valid = refuse_if_concrete(weights < 0, "`weights` must not be negative")
    valid &= is_known(time, weights) & is_known(weights, weights)
    if cause is None:
        coded = check_events(event, weights != 0, ", or for competing risks pass `cause=`")
        return Outcomes(time, event == 1, weights, valid & coded)
    check_count("cause", cause)
    status, coded = read_status(event, len(time), weights != 0)
    if not is_traced(status) and cause > np.max(status) > 0:
        warn(f"No row has the cause {cause}: the largest code is {np.max(status):g}.", DataWarning)
    return Outcomes(
        time, status > 0, weights, valid & coded, cause, (status > 0) & (status != cause)
    )


def tied(arrays: list[Any], tolerance: float | None) -> list[Any]:
    """Times of any shapes, or None, with those that differ by rounding alone made equal."""
    tolerance, arrays = checked_tolerance(tolerance), list(arrays)
    present = [k for k, array in enumerate(arrays) if array is not None]
    # Narrower floats have no two values within the tolerance, and must not narrow the others.
    chosen = [k for k in present if not is_traced(arrays[k]) or arrays[k].dtype == np.float64]
    if tolerance and any(arrays[k].dtype.kind == "f" for k in chosen):
        chosen = [k for k in chosen if arrays[k].dtype.kind == "f" or abs(arrays[k]).max() < 2**53]
        flat = tie_times([arrays[k].astype(float).ravel() for k in chosen], tolerance)
        for k, values in zip(chosen, flat, strict=True):
            if is_traced(values) or not np.array_equal(values, arrays[k].ravel(), equal_nan=True):
                arrays[k] = values.reshape(arrays[k].shape)
    return arrays


def result(value: Any, valid: Any) -> Array:
    return jnp.asarray(namespace(value, valid).where(valid, value, np.nan))


def _is_followed(rows: Outcomes, horizons: Any, *, inclusive: bool, whose: str = "the") -> Any:
    """Whether any row is followed past each horizon (k,). Raises if it is known that none is."""
    xp = namespace(rows.time, rows.weights)
    counted = (rows.weights != 0) & (rows.time == rows.time)
    end = xp.where(counted, rows.time, xp.nanmin(rows.time)).max()
    followed = horizons <= end if inclusive else horizons < end
    if not is_traced(followed) and not followed.all():
        raise DataError(
            f"The horizon {horizons[~followed][0]} is beyond {whose} follow-up, which ends at"
            f" {end}: no row is seen to outlive it. Choose an earlier one."
        )
    return followed


class Censoring(NamedTuple):
    """The Kaplan-Meier estimate of G(t), the chance of being still under observation."""

    rows: Outcomes
    time: Any  # (m,) ascending
    survival: Any  # (m + 1,) before each of those times, and after the last
    side: str  # which limit of G to take at an event's own time

    def at(self, times: Any, side: str) -> Any:
        """G at `times`: NaN where it is zero, or where the rows do not reach."""
        place = namespace(self.time, times).searchsorted(
            *varying_like((self.time, times)), side=side
        )
        xp = namespace(self.survival, place)
        value = xp.asarray(self.survival)[place]
        reached = times <= xp.where(self.rows.weights != 0, self.rows.time, self.time[0]).max()
        return xp.where(reached & (value > 0), value, np.nan)


def with_censoring(
    rows: Outcomes, horizons: Any, training: Any, side: str, tolerance: float | None
) -> tuple[Outcomes, Any, Censoring]:
    """The rows and any horizons, with their times tied, and G from `training` or else the rows."""
    check_choice("censoring_limit", side, ("left", "right"))
    if training is not None:
        if not isinstance(training, tuple | list) or len(training) not in (2, 3):
            raise ValueError("`training` must be a tuple (time, event) or (time, event, weights).")
        training = outcomes(*training, cause=rows.cause)
    horizons = None if horizons is None else on_host(as_array(horizons))
    if horizons is not None and (horizons.ndim > 1 or not horizons.size):
        raise DataError(f"`horizons` must be a number or have shape (k,); got {horizons.shape}.")
    time, horizons, other = tied([rows.time, horizons, training and training.time], tolerance)
    rows = rows._replace(time=time)
    source = rows if training is None else training._replace(time=other)
    return rows, horizons, _estimate_censoring(source, side)


def _estimate_censoring(rows: Outcomes, side: str) -> Censoring:
    # Events leave before the censorings tied with them. The factors of tied rows telescope, so
    # there is no need to group them.
    order, _ = sort_rows(rows.time, within=(~rows.event).astype(np.int32))
    time, event, weights = (namespace(array, order).asarray(array)[order] for array in rows[:3])
    xp = namespace(event, weights)
    hazard = xp.where(event, 0, weights / xp.where(weights > 0, remaining_sum(weights), 1))
    return Censoring(rows, time, xp.exp(xp.pad(log_product_limit(hazard), (1, 0))), side)


def check_horizons(
    horizons: Any, rows: Outcomes, censoring: Censoring, *, inclusive: bool = False
) -> tuple[Any, Any]:
    """The horizons with shape (k,), and whether the follow-up reaches each."""
    horizons = horizons.reshape(-1)
    followed = _is_followed(rows, horizons, inclusive=inclusive)
    if censoring.rows is not rows:
        followed = followed & _is_followed(
            censoring.rows, horizons, inclusive=inclusive, whose="the training"
        )
    return horizons, followed


def by_horizon(name: str, values: Any, n: int, horizons: Any, *, shared: bool = False) -> Any:
    """Predictions with shape (n, k), or (n, 1) if one column may serve every horizon."""
    labels, grid = getattr(values, "columns", None), as_array(horizons).reshape(-1)
    if (
        hasattr(values, "iloc")
        and labels is not None
        and not is_traced(grid)
        and is_reordered(labels, np.asarray(grid))
    ):
        warn(
            f"The column index of `{name}` holds the horizons in another order. Columns are paired"
            f" with horizons by position, not by label: pass {name}[horizons].",
            DataWarning,
        )
    values, k = on_host(as_array(values)), len(grid)
    shapes = [(n, k), (n,), (n, 1)] if shared or k == 1 else [(n, k)]
    if values.shape not in shapes:
        raise DataError(
            f"`{name}` must have a row for each time and a column for each horizon, that is shape"
            f" {' or '.join(map(str, shapes[:2]))}; got {values.shape}."
        )
    return values.reshape(n, -1)


def cases_and_controls(rows: Outcomes, horizons: Any, censoring: Censoring) -> tuple[Any, Any]:
    """Inverse censoring weights (n, k) of the rows that fail by each horizon, and the rest."""
    xp = namespace(rows, horizons, censoring.survival)
    later = rows.time[:, None] > horizons[None]
    failing = rows.weights / censoring.at(rows.time, censoring.side)
    counted = (rows.weights != 0)[:, None]
    ended = xp.where(~later & rows.event[:, None] & counted, failing[:, None], 0)
    controls = later * rows.weights[:, None] / censoring.at(horizons, "right")[None]
    if rows.cause is None:
        return ended, controls
    return ended * ~rows.competing[:, None], controls + ended * rows.competing[:, None]
