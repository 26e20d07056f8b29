"""Estimated survival curves, and their summaries as tables."""

import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsurv.core.curves import summaries
from jaxsurv.core.curves.estimators import Curve
from jaxsurv.core.numerics.arrays import bucket, pad_rows
from jaxsurv.core.numerics.distributions import critical_value
from jaxsurv.core.risk.ranks import NO_STRATUM
from jaxsurv.errors import check_choice, quoted, warn
from jaxsurv.frames import ModelFrame
from jaxsurv.models.curves.bands import BANDS, band_margins
from jaxsurv.models.curves.contrasts import contrast_groups, wald_limits
from jaxsurv.models.curves.data import curve_data
from jaxsurv.models.curves.logrank import logrank_of_curves
from jaxsurv.models.curves.refitter import CurveRefitter, full_data_estimates
from jaxsurv.results.arguments import as_horizon, as_probabilities, as_times, snap
from jaxsurv.results.bootstrap import Bootstrap, run_bootstrap
from jaxsurv.results.contract import Replicator
from jaxsurv.results.hypothesis import HypothesisTest
from jaxsurv.results.report import Report, Reported, sample_line
from jaxsurv.results.storage import Storable
from jaxsurv.results.tables import survival_limits
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurvivalCurves(Reported, Storable):
    """A survival curve for each group. Print it for a report.

    A summary has a row for each group and each value asked for. As in pandas, a scalar value adds
    no level to the groups' index.

    Attributes:
        formula: As given.
        estimator: "kaplan-meier" or "nelson-aalen".
        groups: The groups' labels; None for `~ 1`.
        interval: The scale of the confidence limits.
        level: Their confidence level.
        tail: The rule past a group's last time.
        start_time: The time from which survival is counted.
        robust: Whether the curves' variance is the infinitesimal jackknife.
        n: The number of rows used, counting frequencies.
        n_events: The number of events among them.
        n_dropped: The number of rows left out for a missing value, zero weight or zero length.
        n_clusters: The number of subjects, or other units of `cluster()`; None without it.
    """

    formula: str
    estimator: str
    groups: tuple[Any, ...] | None
    interval: str
    level: float
    tail: str
    start_time: float
    robust: bool
    n: int
    n_events: int
    n_dropped: int
    n_clusters: int | None = None
    _group_names: tuple[str, ...]
    _sizes: np.ndarray  # each group's number of rows
    _columns: dict[str, np.ndarray]  # a `Curve`'s used entries; `entered` under delayed entry
    _entries: dict[str, np.ndarray] | None  # the `weight` that enters each `group` at each `time`
    _time_tolerance: float
    _frame: ModelFrame | None = None

    @property
    def group_names(self) -> tuple[str, ...]:
        """The variables whose values make the groups."""
        return self._group_names

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """The event table, with a row for each time at which a row of a group ends.

        Its columns are `group` (if any), `time`, `at_risk`, `events`, `censored`, `entered` (since
        the previous time), `survival`, `se`, `lower` and `upper`. Nelson-Aalen adds
        `cumulative_hazard` and `cumulative_hazard_se`.
        """
        stored, table = self._columns, {}
        if self.groups is not None:
            table["group"] = pd.Categorical.from_codes(stored["group"], self._group_index())
        table |= {name: stored[name].copy() for name in ("time", "at_risk", "events", "censored")}
        if self._entries is None:
            starts = self._bounds()[:-1]
            table["entered"] = np.zeros(len(stored["time"]))
            table["entered"][starts] = stored["at_risk"][starts]
        else:
            table["entered"] = stored["entered"].copy()
        survival, error = stored["survival"], np.sqrt(stored["variance"])
        with np.errstate(invalid="ignore"):
            table |= {"survival": survival.copy(), "se": survival * error}
        table |= self._limits(survival, self._z * error)
        if self.estimator == "nelson-aalen":
            table |= {"cumulative_hazard": _minus_log(survival), "cumulative_hazard_se": error}
        return pd.DataFrame(table, copy=False)

    def at(self, times: Any) -> pd.DataFrame:
        """The curves at `times`, in the columns `survival`, `se`, `lower` and `upper`."""
        values = self._times(times)
        survival, se = self._ask(summaries.survival_at, values)
        columns = {"survival": survival, "se": se}
        for name, limit in self._pointwise().items():
            columns[name] = self._ask(summaries.survival_at, values, limit).estimate
        return pd.DataFrame(columns, self._index("time", values, times))

    def cumulative_hazard(self, times: Any) -> pd.DataFrame:
        """`-log S` at `times`, in the columns `estimate`, `se`, `lower` and `upper`."""
        at = self.at(times)
        columns = {"estimate": _minus_log(at["survival"]), "se": at["se"] / at["survival"]}
        limits = {"lower": _minus_log(at["upper"]), "upper": _minus_log(at["lower"])}
        return pd.DataFrame(columns | limits)

    def at_risk(self, times: Any) -> pd.Series:
        """The number, or the total weight, with `entry < t <= time` at each of `times`."""
        values, stored, counts = self._times(times), self._columns, []
        for code, rows in enumerate(self._slices()):
            later = stored["events"][rows] + stored["censored"][rows]
            count = _total_from(values, stored["time"][rows], later)
            if (entries := self._entries) is not None:
                own = slice(*np.searchsorted(entries["group"], [code, code + 1]))
                waiting = _total_from(values, entries["time"][own], entries["weight"][own])
                count = np.where(np.isclose(count, waiting, 1e-12, 0), 0, count - waiting)
            counts.append(count)
        return pd.Series(np.concatenate(counts), self._index("time", values, times), name="at_risk")

    def quantile(self, p: Any = 0.5, *, flat: str = "midpoint") -> pd.DataFrame:
        """When a share `p` has failed, in the columns `estimate`, `lower` and `upper`.

        The limits are Brookmeyer and Crowley's: the times at which the curve's own limits first
        reach `1 - p`. A value that is never reached is NaN.

        Args:
            p: One or more probabilities. 0.5 gives the median.
            flat: Where the curve stays at exactly `1 - p`, take the "midpoint" or the "infimum".
        """
        check_choice("flat", flat, summaries.FLATS)
        values, curves = as_probabilities(p), {"estimate": None, **self._pointwise()}
        columns = {
            name: self._ask(summaries.survival_quantile, values, curve, flat=flat)
            for name, curve in curves.items()
        }
        return pd.DataFrame(columns, self._index("p", values, p))

    def restricted_mean(self, tau: Any) -> pd.DataFrame:
        """The mean of `min(T, tau)`, in the columns `estimate`, `se`, `lower` and `upper`."""
        horizon = as_horizon(tau, self.start_time)
        self._warn_of_tail(horizon)
        values = np.array([horizon])
        mean, se = self._ask(_restricted_means, values)
        return wald_limits(mean, se, self._index("tau", values, horizon), self.level)

    def compare_restricted_means(self, tau: Any, *, reference: Any = None) -> pd.DataFrame:
        """Each group's restricted mean against that of `reference`, by default the first group.

        Each has the rows `difference` and `ratio`, and the columns `estimate`, `se`, `lower`,
        `upper` and `p_value`. The ratio's limits and test are on the log scale. The groups are
        taken to be independent.
        """
        return contrast_groups(self.restricted_mean(tau), self.groups, reference, self.level)

    def mean_residual_life(self, times: Any, *, tau: Any = None) -> pd.DataFrame:
        """The mean time left at `times`, in the columns `estimate`, `se`, `lower` and `upper`.

        Args:
            times: One or more times.
            tau: Count only the time up to then. By default there is no limit, except that a
                constant tail, whose area is infinite, is left out.
        """
        values = self._times(times)
        horizon = None if tau is None else as_horizon(tau, self.start_time)
        if (values < self.start_time).any():
            raise ValueError(f"times must not come before the start time, {self.start_time:g}.")
        if horizon is not None:
            self._warn_of_tail(horizon)
        mean, se = self._ask(
            summaries.mean_residual_life,
            values,
            tau=None if horizon is None else np.float64(horizon),
        )
        return wald_limits(mean, se, self._index("time", values, times), self.level).clip(lower=0)

    def band(
        self, kind: str = "equal-precision", *, start: Any = None, end: Any = None
    ) -> pd.DataFrame:
        """Limits that hold at all times from `start` to `end` at once, on the scale `interval`.

        The columns are `group` (if any), `time`, `survival`, `lower` and `upper`, with a row for
        each end of the range and each event time inside it. A group's range is cut to where its
        curve lies strictly between 0 and 1.

        Args:
            kind: "equal-precision" (Nair), a multiple of the pointwise limits, or "hall-wellner".
            start: By default, the first event.
            end: By default, the last time.

        References:
            Nair (1984), Technometrics 26, 265-275. Hall and Wellner (1980), Biometrika 67, 133-143.
        """
        check_choice("kind", kind, BANDS)
        low = -np.inf if start is None else as_horizon(start, -np.inf, "start")
        high = np.inf if end is None else as_horizon(end, low, "end")
        stored, parts = self._columns, []
        for rows, n in zip(self._slices(), self._totals("events", "censored"), strict=True):
            time, survival = stored["time"][rows], stored["survival"][rows]
            inside = time[(survival > 0) & (survival < 1)]
            first, last = max(low, inside.min(initial=np.inf)), min(high, inside.max(initial=-1))
            steps = np.union1d(time[stored["events"][rows] > 0], [first, last])
            steps = steps[(steps >= first) & (steps <= last)]
            index = rows.start + np.searchsorted(time, steps, "right") - 1
            margins = band_margins(kind, stored["variance"][index], n, self.level)
            parts.append((steps, index, margins))
        time, index, margins = map(np.concatenate, zip(*parts, strict=True))
        table = {"time": time, "survival": stored["survival"][index]}
        if self.groups is not None:
            group = pd.Categorical.from_codes(stored["group"][index], self._group_index())
            table = {"group": group, **table}
        return pd.DataFrame(table | self._limits(table["survival"], margins))

    def summary(self) -> pd.DataFrame:
        """Each group's `n`, `events`, and `median` with its limits `lower` and `upper`."""
        median = self.quantile(0.5).rename(columns={"estimate": "median"})
        table = pd.DataFrame({"n": self._sizes, "events": self._totals("events")}, median.index)
        table = pd.concat([table, median], axis=1)
        return table.set_axis(["all"]) if self.groups is None else table

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        at: Any = None,
        quantile: Any = None,
        restricted_mean: Any = None,
        mean_residual_life: Any = None,
        seed: int = 0,
        method: str | None = None,
        strata: Any = None,
        chunk_size: int | None = None,
        progress: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Bootstrap:
        """Bootstraps one summary, by default the median, in batches on all cores and devices.

        Name a method with its argument, as in `at=[180, 365]`. Rows are resampled, or whole
        clusters if the formula has `cluster()`.

        Args:
            replicates: How many to draw.
            at: Times, for the survival.
            quantile: Probabilities, for the quantiles.
            restricted_mean: `tau`, for the means, and their differences from and ratios to the
                first group's.
            mean_residual_life: Times.
            seed: A whole number. Replicate b depends on it and b alone.
            method: "nonparametric", the only one.
            strata: Resample within strata, keeping their sizes: True for the groups, or a label
                for each row of the data.
            chunk_size: Replicates per device per call. By default it follows the device.
            progress: Whether to show a bar. By default, on long runs in a terminal or a notebook.
            checkpoint: A file in which to keep the finished replicates, and to resume from.
        """
        check_choice("method", method, (None, "nonparametric"))
        readers: dict[str, tuple[Any, Callable]] = {
            "at": (at, self._times),
            "quantile": (quantile, as_probabilities),
            "restricted_mean": (restricted_mean, lambda tau: [as_horizon(tau, self.start_time)]),
            "mean_residual_life": (mean_residual_life, self._times),
        }
        asked = {name: read(value) for name, (value, read) in readers.items() if value is not None}
        if len(asked) > 1:
            raise ValueError(f"Bootstrap one summary at a time; got {quoted(asked)}.")
        summary, values = asked.popitem() if asked else ("quantile", [0.5])
        frame = self._training_frame("A bootstrap")
        estimate, count = full_data_estimates(self, summary, np.asarray(values)), len(self._sizes)
        with precision():
            data = curve_data(frame, self.start_time)._replace(frequency=None)
        group, defined = (
            np.repeat(np.arange(count, dtype=np.int32), len(values)),
            np.flatnonzero(estimate.notna()),
        )
        options = np.tile(values, count), data.origin, summary, self.estimator, self.tail
        return run_bootstrap(
            Replicator(CurveRefitter(data, group, defined, *options)),
            estimate,
            frame,
            "float64",
            replicates,
            seed=seed,
            strata=frame.group if strata is True else strata,
            chunk_size=chunk_size,
            progress=progress,
            checkpoint=checkpoint,
        )

    def plot(self, **options: Any) -> Any:
        """Draws the curves; see `jaxsurv.plot.curves`."""
        from jaxsurv import plot

        return plot.curves(self, **options)

    def _logrank(self) -> HypothesisTest:
        return logrank_of_curves(self._training_frame("p_value=True"), self.start_time, self.robust)

    @property
    def _z(self) -> float:
        return critical_value(self.level)

    def _times(self, times: Any) -> np.ndarray:
        return snap(as_times(times), self._columns["time"], self._time_tolerance)

    def _warn_of_tail(self, horizon: float) -> None:
        last = self._bounds()[1:] - 1
        ends, tolerance = self._columns["time"][last], 1 + self._time_tolerance
        if (beyond := (horizon > ends * tolerance) & (self._columns["survival"][last] > 0)).any():
            labels = np.array(self.groups or [""], object)[beyond]
            warn(
                f"tau={horizon:g} is beyond the follow-up"
                f"{'' if self.groups is None else f' of {quoted(labels)}'}, which ends at"
                f" {ends[beyond].min():g} before the curve reaches 0. The area from there on comes"
                f" from the rule tail={self.tail!r}, not from the data. Choose an earlier tau."
            )

    def _bounds(self) -> np.ndarray:
        return np.searchsorted(self._columns["group"], np.arange(len(self._sizes) + 1, dtype="i"))

    def _slices(self) -> list[slice]:
        bounds = self._bounds()
        return list(map(slice, bounds[:-1], bounds[1:]))

    def _totals(self, *names: str) -> np.ndarray:
        return np.add.reduceat(sum(self._columns[name] for name in names), self._bounds()[:-1])

    def _group_index(self) -> pd.Index:
        return pd.Index(self.groups, name="group")

    def _index(self, name: str, values: np.ndarray, given: Any) -> pd.Index:
        index = pd.Index(as_times(given) if name == "time" else values, name=name)
        if self.groups is None:
            return index
        groups = self._group_index()
        return groups if np.ndim(given) == 0 else pd.MultiIndex.from_product([groups, index])

    def _limits(self, survival: np.ndarray, margin: np.ndarray) -> dict[str, np.ndarray]:
        with np.errstate(divide="ignore", invalid="ignore"):
            cumulative = _minus_log(survival)
            margin = np.where(cumulative > 0, margin / cumulative, 0)
            return survival_limits(np.log(cumulative), margin, self.interval)

    def _pointwise(self) -> dict[str, np.ndarray]:
        return self._limits(self._columns["survival"], self._z * np.sqrt(self._columns["variance"]))

    def _ask(
        self, summary: Callable, values: np.ndarray, survival: Any = None, **options: Any
    ) -> Any:
        """Applies a core summary to every group and value, with `survival` for the curves' own."""
        curve = self._curve(self._columns | ({} if survival is None else {"survival": survival}))
        return self._by_group(summary, curve, values, tail=self.tail, **options)

    def _curve(self, columns: dict[str, np.ndarray]) -> Curve:
        """Stored columns, padded for the core."""
        size, fills = bucket(len(columns["time"])), {"time": np.inf, "group": NO_STRATUM}
        arrays = [pad_rows(columns[name], size, fills.get(name, 0)) for name in Curve._fields[:-1]]
        return Curve._make([*arrays, np.array(self.start_time)])

    def _by_group(self, summary: Callable, curve: Any, values: np.ndarray, **options: Any) -> Any:
        group = np.repeat(np.arange(len(self._sizes), dtype=np.int32), len(values))
        count, width = len(group), bucket(len(group))
        values, group = pad_rows(np.tile(values, len(self._sizes)), width), pad_rows(group, width)
        with precision():
            result = run(summary, curve, values, group=group, **options)
        return jax.tree.map(lambda array: np.array(array)[:count], result)

    def _report(self, title: str | None = None, table: pd.DataFrame | None = None) -> Report:
        counts = sample_line(self.n, self.n_events, self.n_dropped, self.n_clusters)
        lines = [self.formula, counts]
        if self.start_time:
            lines.append(f"Given survival to time {self.start_time:g}")
        limits = f"The limits are {100 * self.level:g}% {self.interval} intervals"
        limits += ", from robust errors." if self.robust else "."
        table = self.summary() if table is None else table
        return Report(title or f"{self.estimator.title()} estimate", [*lines, table, limits])


def _restricted_means(curve: Curve, tau: Any, **options: Any) -> summaries.Estimate:
    return summaries.restricted_mean(curve, tau[0], **options)


def _minus_log(survival: Any) -> Any:
    with np.errstate(divide="ignore"):
        return 0.0 - np.log(survival)


def _total_from(values: np.ndarray, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each value, the total of the `weights` whose ascending `times` are not before it."""
    return np.append(np.cumsum(weights[::-1])[::-1], 0)[np.searchsorted(times, values)]
