"""Standardised curves: the mean prediction of a population, had all of it one exposure."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsurv.analyses.population import Population
from jaxsurv.analyses.resampling import Prediction, frequency_in
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.numerics.loops import sum_over
from jaxsurv.errors import check_level, listing
from jaxsurv.results.arguments import as_horizon, as_times
from jaxsurv.results.bootstrap import Bootstrap
from jaxsurv.results.conclusion import describe_sample
from jaxsurv.results.contract import Statistic, derived
from jaxsurv.results.report import Report, Reported
from jaxsurv.results.tables import percentile_table

_CELLS = 2**16  # of the curves that a replicate holds at once


class _Mean(Statistic):
    """The mean curve (values, k) of a population that the `curves` repeat for each value."""

    curves: Statistic
    weights: Any  # (m,)
    rows: Any  # (m,) their places among the training rows, whose frequencies then count; or None
    widths: Any  # (k,) to give the area under each curve instead; or None
    values: int = derived()
    block: int = derived()

    def compute(self, parameters: Array, draw: Any) -> Array:
        weights, curves = self.weights, self.curves.by_rows(parameters, draw)
        weights = weights if self.rows is None else weights * frequency_in(draw)[self.rows]
        m, shares = len(weights), weights / weights.sum()

        def of_block(index: Array) -> Array:
            share, index = jnp.where(index < m, shares[index], 0), jnp.minimum(index, m - 1)
            return jax.vmap(lambda value: matmul(share, curves(value * m + index)))(
                jnp.arange(self.values)
            )

        count = -(-m // self.block)
        mean = sum_over(of_block, jnp.arange(count * -(-m // count)).reshape(count, -1))
        return mean if self.widths is None else matmul(mean, self.widths)[:, None]


class Request(NamedTuple):
    """All that is needed to compute the curves at any times, or their areas.

    Attributes:
        predict: Maps complete new rows and times to the model's prediction.
        quadrature: Maps `tau` to the times and weights that give an area.
        options: Those of `Fit.bootstrap`.
    """

    name: str  # of what is predicted: "survival" or "incidence"
    predict: Callable[[pd.DataFrame, np.ndarray], Prediction]
    quadrature: Callable[[float], tuple[np.ndarray, np.ndarray]]
    population: Population
    exposure: str
    values: list[Any]
    replicates: int
    options: dict[str, Any]

    def compute(
        self, times: np.ndarray, widths: np.ndarray | None = None
    ) -> tuple[pd.Series, Bootstrap | None]:
        """The estimate by value and time, and any replicates."""
        table, weights, rows = self.population[:3]
        exposed = [table.assign(**{self.exposure: value}) for value in self.values]
        prediction = self.predict(pd.concat(exposed, ignore_index=True), times)
        block = max(_CELLS // (len(times) * len(exposed)), 16)

        def mean(curves: Statistic) -> Statistic:
            return _Mean(curves, weights, rows, widths, len(exposed), block)

        levels = [pd.Index(self.values), times if widths is None else [widths.sum()]]
        index = pd.MultiIndex.from_product(levels, names=[self.exposure, "time"])
        estimate = pd.Series(prediction.value(mean).ravel(), index, name=self.name)
        if not self.replicates:
            return estimate, None
        return estimate, prediction.replicate(
            estimate, self.replicates, summary=mean, **self.options
        )


def _by_value(estimate: pd.Series, found: Bootstrap | None, values: int) -> np.ndarray:
    """The estimate and then each replicate, as (1 + replicates, values, times)."""
    draws = [] if found is None else [found.estimates]
    return np.vstack([estimate, *draws]).reshape(-1, values, len(estimate) // values)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StandardizedCurves(Reported):
    """A population's mean curve under each value of an exposure. Print it for a report.

    Attributes:
        table: By value and time: `survival` or `incidence`, with its `se`, `lower` and `upper`.
        level: Of the percentile limits, which are NaN if there are no replicates.
        replicates: Of the table's first column, or None.
    """

    table: pd.DataFrame
    level: float
    replicates: Bootstrap | None
    _request: Request
    _notes: tuple[str, ...]

    def contrasts(self, *, reference: Any = None) -> pd.DataFrame:
        """The `difference` and `ratio` of each value's risk to that of `reference`.

        That is by default the first. The risk is the incidence, or one less the survival. The index
        is value, time and contrast, and the columns are `estimate`, `se`, `lower` and `upper`.
        """
        request, (base, others) = self._request, self._split(reference)
        risk = _by_value(self.table.iloc[:, 0], self.replicates, len(request.values))
        risk = 1 - risk if request.name == "survival" else risk
        with np.errstate(divide="ignore", invalid="ignore"):
            found = np.stack(
                [risk[:, others] - risk[:, [base]], risk[:, others] / risk[:, [base]]], -1
            )
        times = self.table.index.get_level_values(-1)[: risk.shape[2]]
        levels = [[request.values[k] for k in others], times, ["difference", "ratio"]]
        return self._tabulate(
            found, pd.MultiIndex.from_product(levels, names=[request.exposure, "time", "contrast"])
        )

    def restricted_mean(self, tau: Any, *, reference: Any = None) -> pd.DataFrame:
        """The area under each curve up to `tau`, and then its differences from that of `reference`.

        Under an incidence that is the time lost to the cause. It draws the same replicates again,
        to follow the curves at all times.
        """
        request, horizon = self._request, as_horizon(tau, 0)
        if horizon == np.inf:
            raise ValueError("tau must be finite.")
        base, others = self._split(reference) if len(request.values) > 1 else (0, [])
        request = request._replace(options=request.options | {"checkpoint": None})
        areas = _by_value(*request.compute(*request.quadrature(horizon)), len(request.values))
        labels = [
            *request.values,
            *(f"{request.values[k]} - {request.values[base]}" for k in others),
        ]
        found = np.hstack([areas, areas[:, others] - areas[:, [base]]])
        return self._tabulate(found, pd.Index(labels, name=request.exposure))

    def plot(self, **options: Any) -> Any:
        """Draws the curves with their limits; see `jaxsurv.plot.standardized`."""
        from jaxsurv import plot

        return plot.standardized(self, **options)

    def _split(self, reference: Any) -> tuple[int, list[int]]:
        values = self._request.values
        if len(values) < 2:
            raise ValueError("A contrast needs two or more values of the exposure.")
        if reference is not None and reference not in values:
            raise ValueError(f"reference must be one of {listing(values)}; got {reference!r}.")
        base = 0 if reference is None else values.index(reference)
        return base, [k for k in range(len(values)) if k != base]

    def _tabulate(self, found: np.ndarray, index: pd.Index) -> pd.DataFrame:
        flat = found.reshape(len(found), -1)
        return percentile_table(pd.Series(flat[0], index), pd.DataFrame(flat[1:]), self.level)

    def _report(self) -> Report:
        request = self._request
        parts: list[str | pd.DataFrame] = [*self._notes, self.table]
        if len(request.values) > 1:
            parts += [f"Risk against {request.exposure} = {request.values[0]}", self.contrasts()]
        parts += [] if self.replicates is None else [self.replicates._legend(self.level)]
        return Report(f"Standardised {request.name}", parts)


def standardize(request: Request, times: Any, level: float) -> StandardizedCurves:
    """See `Analyses.standardized_survival`."""
    check_level(level)
    estimate, found = request.compute(as_times(times))
    draws = pd.DataFrame(np.empty((0, len(estimate)))) if found is None else found.estimates
    population = request.population
    return StandardizedCurves(
        table=percentile_table(estimate, draws, level).rename(columns={"estimate": request.name}),
        level=level,
        replicates=found,
        _request=request,
        _notes=(*describe_sample(population.frame), population.description),
    )


def checked_values(values: Any) -> list[Any]:
    """The option `values`, as a list."""
    listed: Sequence[Any] = list(values) if pd.api.types.is_list_like(values) else [values]
    if not listed or pd.isna(listed).any() or len(set(listed)) < len(listed):
        raise ValueError(
            f"values must be different values of the exposure, none missing; got {values!r}."
        )
    return [value.item() if isinstance(value, np.generic) else value for value in listed]
