"""Estimated cumulative incidence curves, and their summaries as tables."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.core.competing.incidence import Incidence, incidence_at, time_lost
from jaxsurv.core.curves.summaries import Estimate
from jaxsurv.core.numerics.arrays import pad_rows
from jaxsurv.errors import check_choice
from jaxsurv.frames.causes import cause_number
from jaxsurv.models.curves.contrasts import contrast_groups, wald_limits
from jaxsurv.models.curves.result import SurvivalCurves
from jaxsurv.models.incidence.estimate import IncidenceRefitter, from_rows, rows_of
from jaxsurv.results.arguments import as_horizon
from jaxsurv.results.bootstrap import Bootstrap, run_bootstrap
from jaxsurv.results.contract import Replicator
from jaxsurv.results.report import Report, Reported
from jaxsurv.results.storage import Storable


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IncidenceCurves(Reported, Storable):
    """The cumulative incidence of each cause in each group. Print it for a report.

    A summary is indexed as those of `SurvivalCurves` are. Without `cause`, it has them all, under a
    first level of that name. A curve is level after its group's last time.

    Attributes:
        survival: The Kaplan-Meier curves of being free of every cause, with the counts and options.
        causes: The causes' codes or labels.
    """

    survival: SurvivalCurves
    causes: tuple[Any, ...]
    _columns: dict[str, np.ndarray]  # the used entries of an `Incidence`

    @property
    def groups(self) -> tuple[Any, ...] | None:
        """The groups' labels; None for `~ 1`."""
        return self.survival.groups

    @property
    def table(self) -> pd.DataFrame:
        """A row for each cause and each time at which a row of a group ends.

        Its columns are `cause`, `group` (if any), `time`, `at_risk`, `events`, `incidence`, `se`,
        `lower` and `upper`.
        """
        shared = self.survival.table.filter(["group", "time", "at_risk"])

        def of_cause(k: int) -> pd.DataFrame:
            events, incidence, variance = (self._columns[f][:, k] for f in Incidence._fields[1:])
            return shared.assign(events=events, **self._with_limits(incidence, np.sqrt(variance)))

        return self._tabulate(of_cause, None).reset_index("cause").reset_index(drop=True)

    def at(self, times: Any, *, cause: Any = None) -> pd.DataFrame:
        """The curves at `times`, in the columns `incidence`, `se`, `lower` and `upper`."""
        values = self.survival._times(times)
        incidence, se = self._ask(incidence_at, self._columns, values)
        index = self.survival._index("time", values, times)
        return self._tabulate(
            lambda k: pd.DataFrame(self._with_limits(incidence[:, k], se[:, k]), index), cause
        )

    def at_risk(self, times: Any) -> pd.Series:
        """The number, or the total weight, with `entry < t <= time` at each of `times`."""
        return self.survival.at_risk(times)

    def time_lost(self, tau: Any, *, cause: Any = None) -> pd.DataFrame:
        """The area under the curves up to `tau`, as `estimate`, `se`, `lower` and `upper`.

        With the restricted mean of `survival`, the causes' times add up to `tau`.
        """
        curves = self.survival
        values = np.array([horizon := as_horizon(tau, curves.start_time)])
        curves._warn_of_tail(horizon)
        if curves.robust:
            lost, se = self._ask(incidence_at, from_rows(curves, horizon), values)
        else:
            lost, se = self._ask(_time_lost, self._columns, values)
        index = curves._index("tau", values, horizon)
        return self._tabulate(
            lambda k: wald_limits(lost[:, k], se[:, k], index, curves.level).clip(lower=0), cause
        )

    def compare_at(self, time: Any, *, cause: Any = None, reference: Any = None) -> pd.DataFrame:
        """Each group's incidence at one time against `reference`'s; see `compare_time_lost`."""
        as_horizon(time, -np.inf, "time")
        return self._compare(self.at(time, cause=cause), cause, reference)

    def compare_time_lost(
        self, tau: Any, *, cause: Any = None, reference: Any = None
    ) -> pd.DataFrame:
        """Each group's time lost against that of `reference`, as in `compare_restricted_means`."""
        return self._compare(self.time_lost(tau, cause=cause), cause, reference)

    def summary(self) -> pd.DataFrame:
        """By cause and group: `n`, `events`, and the curve at the group's last `time`."""
        curves = self.survival
        first, last = curves._bounds()[:-1], curves._bounds()[1:] - 1
        index = pd.Index(["all"], name="group") if self.groups is None else curves._group_index()

        def of_cause(k: int) -> pd.DataFrame:
            events, incidence, variance = (self._columns[f][:, k] for f in Incidence._fields[1:])
            columns = {"n": curves._sizes, "events": np.add.reduceat(events, first)}
            columns["time"] = curves._columns["time"][last]
            return pd.DataFrame(
                columns | self._with_limits(incidence[last], variance[last] ** 0.5), index
            )

        return self._tabulate(of_cause, None)

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        cause: Any = None,
        at: Any = None,
        time_lost: Any = None,
        seed: int = 0,
        method: str | None = None,
        strata: Any = None,
        **options: Any,
    ) -> Bootstrap:
        """Bootstraps one cause's summary in each group, and its differences from the first group's.

        A seed draws the same rows for every cause. The other arguments are those of
        `SurvivalCurves.bootstrap`.

        Args:
            replicates: How many to draw.
            cause: Which one, unless there is only one.
            at: Times, for the incidence.
            time_lost: Or `tau`, for the time lost.
        """
        check_choice("method", method, (None, "nonparametric"))
        if (at is None) == (time_lost is None):
            raise ValueError("Say what to bootstrap, with either at= or time_lost=.")
        curves, number = self.survival, cause_number(cause, self.causes)
        frame, cause = curves._training_frame("A bootstrap"), self.causes[number - 1]
        if at is None:
            name, table = "time lost", self.time_lost(time_lost, cause=cause)
        else:
            name, table = "incidence", self.at(at, cause=cause)
        times = curves._times(time_lost if at is None else at)
        values = table.iloc[:, 0].to_numpy().reshape(-1, len(times))
        names = [f"{name}({time:.10g})" for time in times]
        if (groups := self.groups) is not None:
            labels = [*groups, *(f"{label} - {groups[0]}" for label in groups[1:])]
            names = [f"{label}: {name}" for label in labels for name in names]
        estimate = pd.Series(
            np.vstack([values, values[1:] - values[:1]]).ravel(), names, name="estimate"
        )
        data, status, causes = rows_of(frame, curves.start_time)
        request: Any = np.int32(number), times, at is None, np.float64(curves.start_time)
        refitter = IncidenceRefitter(data, status, causes, len(values), *request)
        job = (
            Replicator(refitter),
            estimate,
            frame,
            "float64",
            replicates,
            "nonparametric",
            frame.group,
        )
        return run_bootstrap(
            *job, seed=seed, strata=frame.group if strata is True else strata, **options
        )

    def plot(self, **options: Any) -> Any:
        """Draws the curves; see `jaxsurv.plot.incidence`."""
        from jaxsurv import plot

        return plot.incidence(self, **options)

    def _ask(self, summary: Callable, columns: dict[str, np.ndarray], values: np.ndarray) -> Any:
        curve = self.survival._curve(self.survival._columns)
        arrays = {name: pad_rows(column, len(curve.time)) for name, column in columns.items()}
        return self.survival._by_group(summary, Incidence(curve, **arrays), values)

    def _with_limits(self, incidence: np.ndarray, se: np.ndarray) -> dict[str, np.ndarray]:
        incidence = incidence.clip(max=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            free = self.survival._limits(1 - incidence, self.survival._z * se / (1 - incidence))
        return {
            "incidence": incidence,
            "se": se,
            "lower": 1 - free["upper"],
            "upper": 1 - free["lower"],
        }

    def _tabulate(self, of_cause: Callable[[int], pd.DataFrame], cause: Any) -> pd.DataFrame:
        if cause is not None:  # if nobody failed, every cause has the first column's zeros
            return of_cause(cause_number(cause, self.causes) - 1 if self.causes else 0)
        tables = {label: of_cause(k) for k, label in enumerate(self.causes)}
        return pd.concat(tables or {0: of_cause(0).iloc[:0]}, names=["cause"])

    def _compare(self, table: pd.DataFrame, cause: Any, reference: Any) -> pd.DataFrame:
        def of_cause(k: int) -> pd.DataFrame:
            rows = table if cause is not None else table.xs(self.causes[k])
            return contrast_groups(rows, self.groups, reference, self.survival.level)

        return self._tabulate(of_cause, cause)

    def _report(self) -> Report:
        return self.survival._report("Cumulative incidence", self.summary())


def _time_lost(found: Incidence, tau: Any, *, group: Any) -> Estimate:
    return time_lost(found, tau[0], group=group)
