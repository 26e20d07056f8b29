"""`kaplan_meier` and `nelson_aalen`: survival curves from a formula and a data frame."""

import math
import numbers
from typing import Any

import numpy as np

from jaxsurv.core.curves.estimators import Curve, estimate_curve
from jaxsurv.core.curves.robust import robust_variance
from jaxsurv.core.curves.summaries import TAILS
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.errors import DataError, DataWarning, check_choice, check_level, quoted, warn
from jaxsurv.frames import ModelFrame, model_frame
from jaxsurv.models.curves.data import CurveData, curve_data, group_codes
from jaxsurv.models.curves.result import SurvivalCurves
from jaxsurv.results.arguments import snap
from jaxsurv.results.robust import check_clusters, wants_robust
from jaxsurv.results.tables import INTERVALS
from jaxsurv.runner.pending import finished
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run, start


def _estimate(frame: ModelFrame, data: CurveData, product: bool, robust: bool) -> Curve:
    sets, event = data.sets, data.event
    with precision():
        curve = (start if robust else run)(
            estimate_curve, sets, event, data.mass, data.origin, product=product
        )
        if robust:
            check_clusters(frame)
            variance = run(robust_variance, curve, sets, event, *data.units(frame), product=product)
            curve = curve._replace(variance=variance)
        return finished(curve)


def _warn_of_gaps(frame: ModelFrame, sets: RiskSets, curve: Curve, used: int) -> None:
    """Warns if a group's risk set empties, and later rows enter it."""
    first, last = (np.asarray(ends)[: frame.n] for ends in (sets.first, sets.last))
    staying = np.cumsum(
        np.bincount(first, None, used)[:used] - np.bincount(last, None, used)[:used]
    )
    # A row that enters just as the last one leaves, as when an interval is split, leaves no gap.
    bridged = np.zeros(sets.slots + 1, bool)
    bridged[first[(frame.entry == curve.time[first - 1]) & (first < used)] - 1] = True
    gap = (staying == 0) & ~bridged[:used] | (curve.events == curve.at_risk)[:used]
    gap = np.flatnonzero(gap[:-1] & (np.diff(curve.group[:used]) == 0))
    if len(gap):
        labels, where = frame.group_labels, ""
        if labels is not None:
            where = f" in the group {quoted([labels[curve.group[gap[0]]]])}"
        warn(
            f"The risk set empties at time {curve.time[gap[0]]:g}{where}, before later rows enter"
            + (f" (and in {len(gap) - 1} more places)" if len(gap) > 1 else "")
            + ". The data do not identify the curve beyond that. Pass a later start_time to"
            " condition on survival to then.",
            DataWarning,
        )


def _entries(frame: ModelFrame, mass: np.ndarray, kept: np.ndarray) -> dict[str, np.ndarray]:
    """The total weight that enters each group at each time, in order of group and time."""
    assert frame.entry is not None
    group, time = group_codes(frame)[kept], frame.entry[kept]
    order = np.lexsort((time, group))
    group, time = group[order], time[order]
    new = np.flatnonzero(np.r_[True, (np.diff(group) != 0) | (np.diff(time) != 0)])
    weight = np.add.reduceat(mass[kept][order], new)
    return {"group": group[new], "time": time[new], "weight": weight}


def fit_curves(
    formula: str,
    data: Any,
    estimator: str,
    *,
    interval: str,
    level: float,
    tail: str,
    start_time: float | None,
    robust: bool | None,
    **reading: Any,
) -> SurvivalCurves:
    check_choice("interval", interval, INTERVALS)
    check_choice("tail", tail, TAILS)
    check_level(level)
    origin = 0.0 if start_time is None else start_time
    if not isinstance(origin, numbers.Real) or not 0 <= float(origin) < math.inf:
        raise ValueError(f"start_time must be a finite number from 0 up; got {start_time!r}.")
    frame = model_frame(
        formula, data, groups=True, specials=("cluster",), require_events=False, **reading
    )
    if origin:
        origin = snap(np.array([origin], float), frame.time, frame.design.time_tolerance)[0]
    kept, labels = frame.time >= origin, frame.group_labels
    copies = kept * frame.copies
    sizes = np.bincount(group_codes(frame), copies).astype(np.int64)
    if not sizes.all():
        empty = "" if labels is None else f" of {quoted(np.array(labels, object)[sizes == 0])}"
        raise DataError(f"Every row{empty} ends before start_time, {origin:g}.")

    with precision():
        rows, robust = curve_data(frame, origin), wants_robust(robust, frame)
    curve = _estimate(frame, rows, estimator == "kaplan-meier", robust)
    used = int(np.searchsorted(curve.group, len(sizes)))
    columns = {name: array[:used] for name, array in curve._asdict().items() if array.ndim}
    entries = None
    if frame.entry is not None:
        _warn_of_gaps(frame, rows.sets, curve, used)
        mass = copies * frame.case_weights
        entries = _entries(frame, mass, kept)
        columns["entered"] = np.bincount(rows.sets.first[: frame.n], mass, used)[:used]
    return SurvivalCurves(
        formula=formula,
        estimator=estimator,
        groups=labels,
        interval=interval,
        level=float(level),
        tail=tail,
        start_time=float(origin),
        robust=robust,
        n=int(sizes.sum()),
        n_events=int(copies.sum(where=frame.event)),
        n_dropped=frame.n_dropped,
        n_clusters=frame.n_clusters,
        _group_names=frame.group_names,
        _sizes=sizes,
        _columns=columns,
        _entries=entries,
        _time_tolerance=frame.design.time_tolerance,
        _frame=frame,
    )


def kaplan_meier(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    frequency: str | None = None,
    interval: str = "log-log",
    level: float = 0.95,
    tail: str = "constant",
    start_time: float | None = None,
    robust: bool | None = None,
    missing: str = "drop",
    time_tolerance: float | None = None,
) -> SurvivalCurves:
    """Estimates a survival curve for each group, as the product of `1 - d / Y` over event times.

    Args:
        formula: `Surv(time, event)` or `Surv(start, stop, event)`, then `~ 1`, or `~` and the
            columns whose values make the groups. It may include `cluster(id)`.
        data: A pandas, Polars or Arrow frame. It is never changed.
        weights: A column of case weights, as in R.
        frequency: A column that says how many identical rows each row stands for.
        interval: The scale of the confidence limits: "log-log", "log", "linear" or "arcsine".
        level: Their confidence level.
        tail: Past a group's last time `t_max`, its curve is "constant", "zero", or "exponential":
            `exp(t log S(t_max) / t_max)`.
        start_time: Condition on survival to this time, leaving out the rows that end before it.
        robust: Whether the infinitesimal jackknife replaces Greenwood's variance. By default it
            does with `cluster()` or fractional weights.
        missing: "drop" or "raise", for rows with a missing value.
        time_tolerance: Times this close, relative to their size, are tied. 0 switches that off.

    Example:
        >>> import jaxsurv as js
        >>> curves = js.kaplan_meier("Surv(time, status == 2) ~ sex", js.datasets.lung())
        >>> curves.quantile(0.5)["estimate"].to_dict()
        {1: 270.0, 2: 426.0}

    References:
        Kaplan and Meier (1958), JASA 53, 457-481.
    """
    return fit_curves(
        formula,
        data,
        "kaplan-meier",
        weights=weights,
        frequency=frequency,
        interval=interval,
        level=level,
        tail=tail,
        start_time=start_time,
        robust=robust,
        missing=missing,
        time_tolerance=time_tolerance,
    )


def nelson_aalen(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    frequency: str | None = None,
    interval: str = "log-log",
    level: float = 0.95,
    tail: str = "constant",
    start_time: float | None = None,
    robust: bool | None = None,
    missing: str = "drop",
    time_tolerance: float | None = None,
) -> SurvivalCurves:
    """Estimates each group's cumulative hazard H, as the sum of `d / Y` over event times.

    Its variance is the sum of `d / Y²`, and the survival curve is `exp(-H)`. The arguments are
    those of `kaplan_meier`.

    References:
        Nelson (1972), Technometrics 14, 945-966. Aalen (1978), Annals of Statistics 6, 701-726.
    """
    return fit_curves(
        formula,
        data,
        "nelson-aalen",
        weights=weights,
        frequency=frequency,
        interval=interval,
        level=level,
        tail=tail,
        start_time=start_time,
        robust=robust,
        missing=missing,
        time_tolerance=time_tolerance,
    )
