"""A Cox fit for each cause, and the incidence that they predict together."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.analyses.population import read_population
from jaxsurv.analyses.resampling import Prediction
from jaxsurv.analyses.standardization import (
    Request,
    StandardizedCurves,
    checked_values,
    standardize,
)
from jaxsurv.analyses.subject import steps_up_to
from jaxsurv.core.competing.cause_specific import state_probabilities
from jaxsurv.core.numerics.arrays import bucket, pad_rows
from jaxsurv.errors import check_choice, prefixed_warnings
from jaxsurv.frames import ModelFrame, NewRows
from jaxsurv.frames.causes import cause_number
from jaxsurv.models.cause_specific.refitter import (
    JointRefitter,
    OneCause,
    StateProbabilities,
    timelines_of,
)
from jaxsurv.models.cox.result import CoxFit
from jaxsurv.results.arguments import as_times
from jaxsurv.results.bootstrap import Bootstrap, run_bootstrap
from jaxsurv.results.contract import Replicator
from jaxsurv.results.hazards import Hazards, given_times
from jaxsurv.results.report import Report, Reported
from jaxsurv.results.storage import Storable
from jaxsurv.results.tables import by_time, in_blocks, survival_series
from jaxsurv.runner.hardware import power_of_two_below
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run

_CELLS = 2**19  # rows by event times, in one call


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CauseSpecificFit(Reported, Storable):
    """A Cox model for each cause, from `cause_specific_coxph`. Print it for a report.

    Predictions take `new` as a `CoxFit`'s do. Each bootstrap takes the options of `Fit.bootstrap`,
    and a replicate refits every cause to the same rows.

    Attributes:
        fits: Each cause's `CoxFit`. Its own predictions of survival ignore the other causes.
    """

    fits: dict[Any, CoxFit]

    @property
    def causes(self) -> tuple[Any, ...]:
        """The causes' codes or labels."""
        return tuple(self.fits)

    @property
    def coef(self) -> pd.Series:
        """The coefficients, by cause and term."""
        return self.summary()["coef"]

    @property
    def n(self) -> int:
        """The number of rows used, counting frequencies."""
        return self._first.n

    @property
    def n_events(self) -> int:
        """The number of events among them, of any cause."""
        return sum(fit.n_events for fit in self.fits.values())

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The tables of `Fit.summary`, by cause and term."""
        tables = {cause: fit.summary(level=level) for cause, fit in self.fits.items()}
        return pd.concat(tables, names=["cause"])

    def predict_incidence(
        self, new: Any, times: Any, *, cause: Any = None, given: Any = None
    ) -> pd.DataFrame:
        """The chance of having failed from `cause` by each time, as rows by times.

        With `given`, as in `Fit.predict_survival`, it is for a row free of every cause then.
        """
        rows, times, state = self._encode(new), as_times(times), cause_number(cause, self.causes)
        if given is None:
            return self._predict(rows, times, state)
        every = np.arange(len(rows[0].x))
        gained = self._curve(rows, state).asked(new, self._first._design, given, None)
        free = self._curve(rows, 0).at_own(every, given_times(given, new, rows[0].index))
        return gained.table(times, lambda gain: gain).div(free[:, 0], axis=0).clip(0, 1)

    def predict_survival(
        self, new: Any, times: Any, *, given: Any = None, id: str | None = None
    ) -> pd.DataFrame:
        """The chance of being free of every cause after each time; see `Fit.predict_survival`."""
        each = [fit._hazards(new) for fit in self.fits.values()]
        total = each[0]._replace(at=lambda *where: np.sum([one.at(*where) for one in each], axis=0))
        return total.asked(new, self._first._design, given, id).survival(as_times(times))

    def bootstrap(self, replicates: int = 1000, *, seed: int = 0, **options: Any) -> Bootstrap:
        """Bootstraps `coef`."""
        return self._bootstrap(self.coef, None, None, replicates, seed=seed, **options)

    def bootstrap_incidence(
        self,
        new: Any,
        times: Any,
        replicates: int = 1000,
        *,
        cause: Any = None,
        seed: int = 0,
        **options: Any,
    ) -> Bootstrap:
        """Bootstraps `predict_incidence`, by row and time; without `cause`, by cause as well."""
        rows, times = self._encode(new), as_times(times)
        states = {
            c: cause_number(c, self.causes) for c in (self.causes if cause is None else [cause])
        }
        tables = {c: survival_series(self._predict(rows, times, k)) for c, k in states.items()}
        estimate = pd.concat(tables, names=["cause"]) if cause is None else tables[cause]
        request = self._statistic(rows, times, list(states.values()))
        return self._bootstrap(
            estimate.rename("incidence"), *request, replicates, seed=seed, **options
        )

    def bootstrap_survival(
        self, new: Any, times: Any, replicates: int = 1000, *, seed: int = 0, **options: Any
    ) -> Bootstrap:
        """Bootstraps `predict_survival`, by row and time."""
        rows, times = self._encode(new), as_times(times)
        estimate = survival_series(self.predict_survival(new, times))
        request = self._statistic(rows, times, [0])
        return self._bootstrap(estimate, *request, replicates, seed=seed, **options)

    def standardized_survival(
        self,
        exposure: str,
        values: Any,
        times: Any,
        replicates: int = 1000,
        *,
        seed: int = 0,
        population: Any = None,
        level: float = 0.95,
        **options: Any,
    ) -> StandardizedCurves:
        """As a `CoxFit`'s, for being free of every cause."""
        request = self._request(
            0, exposure, values, replicates, population, options | {"seed": seed}
        )
        return standardize(request, times, level)

    def standardized_incidence(
        self,
        exposure: str,
        values: Any,
        times: Any,
        replicates: int = 1000,
        *,
        cause: Any = None,
        seed: int = 0,
        population: Any = None,
        level: float = 0.95,
        **options: Any,
    ) -> StandardizedCurves:
        """The same for the incidence of `cause`."""
        state, options = cause_number(cause, self.causes), options | {"seed": seed}
        return standardize(
            self._request(state, exposure, values, replicates, population, options), times, level
        )

    @property
    def _first(self) -> CoxFit:
        return next(iter(self.fits.values()))

    def _encode(self, new: Any) -> list[NewRows]:
        """For each cause. A row is complete only if it is so for all."""
        rows = [fit._encode(new) for fit in self.fits.values()]
        complete = np.all([each.complete for each in rows], axis=0)
        return [each._replace(complete=complete) for each in rows]

    def _curve(self, rows: Sequence[NewRows], state: int) -> Hazards:
        """A state's probability, which adds up over time as a cumulative hazard does."""

        def at(chosen: Any, times: np.ndarray) -> np.ndarray:
            return self._predict([each.take(chosen) for each in rows], times, state).to_numpy()

        return Hazards(at, rows[0].index)

    def _predict(self, rows: Sequence[NewRows], times: np.ndarray, state: int) -> pd.DataFrame:
        fits, count = self.fits.values(), len(rows[0].x)
        tables = [fit._baseline(None) for fit in fits]
        baselines = [pad_rows(table.log_cumulative, bucket(len(table.time))) for table in tables]
        log_hazard = np.transpose(
            [fit._log_risk(each) for fit, each in zip(fits, rows, strict=True)]
        )
        log_hazard = np.where(rows[0].complete[:, None], log_hazard, 0)
        if not count:
            return by_time(np.empty((0, len(times))), rows[0].index, times)
        timelines, timeline = timelines_of(tables, [each.strata for each in rows], count, times)
        steps = timelines.slots.shape[1]
        size = min(
            power_of_two_below(_CELLS / max(steps, len(times))), 4 ** (1 + count.bit_length() // 2)
        )

        def block(chosen: slice) -> np.ndarray:
            own, followed = pad_rows(log_hazard[chosen], size).T, pad_rows(timeline[chosen], size)
            with precision():
                found = run(state_probabilities, baselines, own, timelines, followed, cost=size)
            complete = rows[0].complete[chosen]
            return np.where(complete[:, None], found[state, : len(complete)], np.nan)

        return by_time(in_blocks(block, count, len(times), size), rows[0].index, times)

    def _statistic(
        self, rows: Sequence[NewRows], times: np.ndarray, states: list[int]
    ) -> tuple[StateProbabilities, Any]:
        """The prediction for the complete rows, and what identifies it in a checkpoint."""
        self._first._training_frame("A bootstrap")
        if not rows[0].complete.any():
            raise ValueError("There is no estimate to bootstrap: every new row lacks a value.")
        fits, rows = self.fits.values(), [each.only_complete() for each in rows]
        tables, strata = [fit._baseline(None) for fit in fits], [each.strata for each in rows]
        with precision(self._first._dtype):
            causes = tuple(
                fit._predictor(each, times) for fit, each in zip(fits, rows, strict=True)
            )
        timelines = timelines_of(tables, strata, len(rows[0].x), times)
        new = [(each.x, each.offset, each.strata) for each in rows], times
        return StateProbabilities(causes, *timelines, np.array(states, np.int32)), new

    def _bootstrap(
        self,
        estimate: pd.Series,
        statistic: StateProbabilities | None,
        new: Any,
        replicates: int,
        /,
        method: str | None = None,
        **options: Any,
    ) -> Bootstrap:
        method, replicator = self._replicator(statistic, method)
        job = replicator, estimate, self._frames()[0], self._first._dtype, replicates, method
        return run_bootstrap(*job, self._identity(new), **options)

    def _frames(self) -> list[ModelFrame]:
        return [fit._training_frame("A bootstrap") for fit in self.fits.values()]

    def _identity(self, new: Any) -> Any:
        return [(frame.x, frame.event, frame.strata, frame.offset) for frame in self._frames()], new

    def _replicator(
        self, statistic: StateProbabilities | None, method: str | None
    ) -> tuple[str, Replicator]:
        check_choice("method", method, (None, "nonparametric"))
        causes = []
        for cause, fit in self.fits.items():
            with prefixed_warnings(f"Cause {cause}: "), precision(fit._dtype):
                refitter, restate, _ = fit._replicator(fit._bootstrap_frame(), "nonparametric")
            causes.append(OneCause(refitter, restate, int(fit.coef.count())))
        return "nonparametric", Replicator(JointRefitter(tuple(causes)), statistic)

    def _request(
        self,
        state: int,
        exposure: str,
        values: Any,
        replicates: int,
        population: Any,
        options: dict,
    ) -> Request:
        values, frames = checked_values(values), self._frames()
        rows = read_population(list(self.fits.values()), exposure, values, population)
        events = np.concatenate([frame.time[frame.event] for frame in frames])
        functions = functools.partial(self._state_of, state), functools.partial(steps_up_to, events)
        return Request(
            "incidence" if state else "survival",
            *functions,
            rows,
            exposure,
            values,
            replicates,
            options,
        )

    def _state_of(self, state: int, new: pd.DataFrame, times: np.ndarray) -> Prediction:
        statistic, request = self._statistic(self._encode(new), times, [state])
        replicator = functools.partial(self._replicator, statistic)
        parameters, dtype = self.coef.dropna().to_numpy(), self._first._dtype
        return Prediction(
            statistic, parameters, replicator, self._frames()[0], dtype, self._identity(request)
        )

    def _report(self) -> Report:
        parts: list[str | pd.DataFrame] = []
        for cause, fit in self.fits.items():
            parts += ["", f"Cause {cause}", *fit._report().parts]
        return Report(f"Cause-specific {self._first._title}", parts)
