"""Survival curves and quantiles for new rows, from a baseline table. NumPy only."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.analyses.methods import AnalysedFit
from jaxsurv.frames import NewRows
from jaxsurv.models.cox.baseline import BaselineTable, EventTimes, read
from jaxsurv.models.cox.data import relative
from jaxsurv.results.arguments import snap
from jaxsurv.results.fit import Fit
from jaxsurv.results.hazards import Hazards
from jaxsurv.results.tables import curve_columns

# As in R, a curve this close to the level is flat at it.
_FLAT = 2.0**-26


class RelativeRows(NamedTuple):
    """New rows, relative to the fit's reference row. A row with a missing value is NaN."""

    x: np.ndarray  # (m, p)
    offset: np.ndarray  # (m,)
    log_hazard: np.ndarray  # (m,)
    strata: np.ndarray | None
    index: pd.Index

    def take(self, rows: Any) -> "RelativeRows":
        return RelativeRows._make(None if field is None else field[rows] for field in self)


class ReferenceFit(AnalysedFit):
    """A fit with a baseline for each stratum, whose risks are relative to a reference row."""

    _reference: np.ndarray  # (p + 1,) see `reference_row`
    _HAS_BASELINE: ClassVar[bool] = True

    def _log_risk(self, rows: NewRows) -> np.ndarray:
        return relative(rows.x, rows.offset, self._reference, self.coef.to_numpy())[2]

    @property
    def _origin(self) -> np.ndarray:
        return self._reference[:-1]

    def _relative(self, new: Any) -> RelativeRows:
        rows = self._encode(new)
        x, offset, log_hazard = relative(rows.x, rows.offset, self._reference, self.coef.to_numpy())
        log_hazard = np.where(rows.complete, log_hazard, np.nan)
        return RelativeRows(x, offset, log_hazard, rows.strata, rows.index)


def for_variances(fit: Fit, table: Any, rows: RelativeRows) -> tuple[Any, RelativeRows, np.ndarray]:
    """A table with a `mean` of the columns, the rows, and `vcov`, in the fit's working columns."""
    if fit._mixing is None:
        return table, rows, fit._covariance()
    mixing = fit._mixing.only(fit._estimated)
    table = dataclasses.replace(table, mean=table.mean @ mixing.matrix)
    return table, rows._replace(x=rows.x @ mixing.matrix), mixing.vcov


def log_cumulative_hazard(table: Any, rows: RelativeRows, times: np.ndarray) -> np.ndarray:
    """Shape (m, k), from `EventTimes` with a `log_cumulative`."""
    position = table.latest(times, rows.strata)
    return read(table.log_cumulative, position, -np.inf) + rows.log_hazard[:, None]


def hazards(table: Any, rows: RelativeRows, vcov: np.ndarray | None = None) -> Hazards:
    """From `EventTimes` with a `log_cumulative`; with `vcov`, from a `BaselineTable`."""

    def at(chosen: Any, times: np.ndarray) -> np.ndarray:
        part = rows.take(chosen)
        total = np.exp(log_cumulative_hazard(table, part, times))
        if vcov is None:
            return total
        position = table.latest(times, part.strata)
        gradient = total * (part.x.T[:, :, None] - table.mean.T[:, position])
        return np.array([total, total**2 * table.variance[position], *gradient])

    return Hazards(at, rows.index, vcov)


def summed_hazards(
    table: EventTimes,
    rows: RelativeRows,
    steps: Callable[[RelativeRows, slice], np.ndarray],
    vcov: np.ndarray | None,
) -> Hazards:
    """For rows whose hazards are no multiples of one another.

    `steps` gives what `Hazards.at` adds up, for some rows at the event times of their stratum.
    """
    parts = () if vcov is None else (2 + len(vcov),)

    def at(chosen: Any, times: np.ndarray) -> np.ndarray:
        part, times = rows.take(chosen), snap(times, table.time, table.tolerance)
        result = np.zeros((*parts, len(part.x), len(times)))
        for members, span in table.blocks(part.strata, len(part.x), 2**21 // math.prod(parts)):
            passed = np.searchsorted(table.time[span], times, "right")
            totals = steps(part.take(members), span).cumsum(axis=-1)
            result[..., members, :] = np.where(passed > 0, totals[..., passed - 1], 0)
        result[..., np.isnan(part.log_hazard), :] = np.nan
        return result

    return Hazards(at, rows.index, vcov)


def _standard_error(
    table: BaselineTable, x: np.ndarray, position: np.ndarray, vcov: np.ndarray
) -> np.ndarray:
    """Of the log cumulative hazard (Tsiatis 1981), with no array of rows by times by columns."""
    pulled = x @ vcov
    used, where = np.unique(position, return_inverse=True)
    mean, where = table.mean[used], where.reshape(position.shape)
    if len(position) == 1:
        cross = pulled @ mean[where[0]].T
    else:
        cross = sum(pulled[:, [j]] * mean[where, j] for j in range(len(vcov)))
    own = table.variance[used] + np.sum(mean @ vcov * mean, axis=1)
    variance = own[where] + np.sum(pulled * x, axis=1, keepdims=True) - 2 * cross
    return np.sqrt(np.where(position < 0, 0, variance).clip(0))


def curves(
    table: BaselineTable,
    rows: RelativeRows,
    times: np.ndarray,
    vcov: np.ndarray,
    level: float,
    interval: str,
) -> dict[str, np.ndarray]:
    """Survival, its standard error and its limits, each of shape (m, k)."""
    se = _standard_error(table, rows.x, table.latest(times, rows.strata), vcov)
    return curve_columns(log_cumulative_hazard(table, rows, times), se, level, interval)


def quantile(table: BaselineTable, rows: RelativeRows, p: float) -> np.ndarray:
    """When each curve falls to `1 - p`; NaN if it never does, and a flat's midpoint as in R."""
    result = np.full(len(rows.x), np.nan)
    margin = _FLAT * min(p, 1 - p)
    with np.errstate(divide="ignore"):
        levels = np.log(-np.log1p(-np.array([p - margin, p + margin])))
    for members, span in table.blocks(rows.strata, len(result), cells=2**62):
        time = np.append(table.time[span], np.nan)
        targets = levels[:, None] - rows.log_hazard[members]
        reached, passed = time[np.searchsorted(table.log_cumulative[span], targets)]
        result[members] = np.where(np.isnan(passed), reached, (reached + passed) / 2)
    return np.where(np.isnan(rows.log_hazard), np.nan, result)


def quantile_limits(
    table: BaselineTable,
    rows: RelativeRows,
    p: np.ndarray,
    vcov: np.ndarray,
    level: float,
    interval: str,
) -> dict[str, np.ndarray]:
    """When each curve's pointwise limits fall to `1 - p` (Brookmeyer and Crowley 1982)."""
    limits = {side: np.full((len(rows.x), len(p)), np.nan) for side in ("lower", "upper")}
    for members, span in table.blocks(rows.strata, len(rows.x)):
        position = np.arange(span.start, span.stop)[None]
        log_cumulative = table.log_cumulative[position] + rows.log_hazard[members, None]
        se = _standard_error(table, rows.x[members], position, vcov)
        columns = curve_columns(log_cumulative, se, level, interval)
        for side, limit in limits.items():
            below = columns[side][:, None] <= 1 - p[:, None]
            limit[members] = np.where(below.any(2), table.time[span][below.argmax(2)], np.nan)
    return limits
