"""`calibration`: predicted against observed risk at a horizon."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsurv.analyses.evaluation import read_other_data, survival_at
from jaxsurv.analyses.scoring import HazardSlope, checked_horizon, status_of
from jaxsurv.analyses.subject import Subject
from jaxsurv.core.competing.incidence import cumulative_incidence, incidence_at
from jaxsurv.core.cox.baseline import default_baseline, latest_slot, log_cumulative_baseline
from jaxsurv.core.cox.fit import solve_cox
from jaxsurv.core.cox.likelihood import linear_predictor
from jaxsurv.core.numerics.distributions import critical_value
from jaxsurv.core.risk.sums import take
from jaxsurv.errors import check_count, warn
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import row_count
from jaxsurv.frames.splines import natural_spline
from jaxsurv.results.conclusion import describe_sample
from jaxsurv.results.report import Report, Reported
from jaxsurv.results.tables import survival_limits
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(Reported):
    """How near a model's predicted risks at a horizon are to those observed.

    Attributes:
        horizon: The time.
        table: For each group of predicted risk: `n`, the mean `predicted` risk, and the `observed`
            one with its 95% limits `lower` and `upper`.
        curve: Each row's `predicted` risk, and the `observed` one that a smooth model gives it.
        ici: The mean absolute difference between those two, the integrated calibration index.
        e50: Its median.
        e90: Its 90th percentile.
        observed_over_expected: The risk observed in all rows, over their mean predicted risk.
    """

    horizon: float
    table: pd.DataFrame
    curve: pd.DataFrame
    ici: float
    e50: float
    e90: float
    observed_over_expected: float
    _notes: tuple[str, ...]

    def plot(self, **options: Any) -> Any:
        """Draws observed against predicted risk; see `jaxsurv.plot.calibration`."""
        from jaxsurv import plot

        return plot.calibration(self, **options)

    def _report(self) -> Report:
        lines = [
            f"Observed over expected risk {self.observed_over_expected:.3f}",
            f"Absolute error of risk: mean (ICI) {self.ici:.4f}, median {self.e50:.4f}, 90th"
            f" percentile {self.e90:.4f}",
        ]
        return Report(f"Calibration at time {self.horizon:g}", [*self._notes, self.table, *lines])


def _quantiles(values: np.ndarray, weights: np.ndarray, shares: Any) -> np.ndarray:
    """NumPy's default quantiles of the values, as if each were repeated `weights` times."""
    order = np.argsort(values)
    ends = np.cumsum(weights[order] / min(weights.min(), 1))
    places = np.asarray(shares) * (ends[-1] - 1)
    below, above = (
        values[order][np.searchsorted(ends, at, "right").clip(max=len(ends) - 1)]
        for at in (np.floor(places), np.ceil(places))
    )
    return below + (above - below) * (places % 1)


def _smooth(model: HazardSlope, x: Array, frequency: Array, horizon: Array) -> tuple[Array, Array]:
    """Each row's risk at the horizon under a regression on `x`, and the status of that fit."""
    data = model.on(x, frequency)
    fit = solve_cox(data, model.ties)
    log_hazard = linear_predictor(jnp.where(fit.aliased, 0, fit.coef), data)
    method = default_baseline(model.ties)
    baseline = log_cumulative_baseline(log_hazard, data.sets, data.weights, frequency, method)
    at_horizon = take(baseline, latest_slot(data.sets, horizon), -jnp.inf)
    return -jnp.expm1(-jnp.exp(at_horizon + log_hazard)), fit.status


def _observed_smoothly(frame: ModelFrame, risk: np.ndarray, horizon: float) -> np.ndarray:
    x, size = np.log(-np.log1p(-risk.clip(1e-12, 1 - 1e-12))), row_count(frame)
    knots = _quantiles(x, frame.row_weights, [0.1, 0.5, 0.9])
    basis = np.column_stack([x, 0 * x])  # with few distinct risks, a line is all that they show
    if np.all(np.diff(knots) > 0):
        basis = natural_spline(x, knots=list(knots), include_intercept=False).values
    arguments = padded(basis, size), padded(frame.copies, size), np.float64(horizon)
    observed, status = run(_smooth, HazardSlope.of(frame, "efron", "float64"), *arguments)
    if status:
        warn("The smooth curve of observed risk did not converge, so the ICI is not reliable.")
    return observed[: frame.n]


def _in_groups(
    time: Array, status: Array, group: Array, weights: Array, horizon: Array, labels: Array
) -> Any:
    found = cumulative_incidence(time, status, 2, group=group, weights=weights, mask=weights > 0)
    return incidence_at(found, horizon, group=labels)


def _observed(frame: ModelFrame, group: np.ndarray, horizon: float, count: int) -> list[np.ndarray]:
    """Each group's risk by Kaplan and Meier, or Aalen and Johansen, and its error."""
    size, weights = row_count(frame), frame.row_weights
    # The errors count rows, whatever the size of their case weights.
    weights = weights * frame.copies.sum() / weights.sum()
    rows = padded(frame.time, size), status_of(frame), padded(group, size, "int32")
    found = run(_in_groups, *rows, padded(weights, size), np.float64(horizon), np.arange(count))
    return [values[:, 0] for values in found]


def calibrate(model: Subject, horizon: Any, data: Any, groups: int, **reading: Any) -> Calibration:
    """See `Analyses.calibration`."""
    check_count("groups", groups)
    if data is None and any(reading.values()):
        raise ValueError(
            "weights and frequency name columns of `data`. The fit's own rows keep theirs."
        )
    if data is None:
        frame, source = model._training_frame("Calibration"), "Apparent: on the fitted rows"
    else:
        frame, source = read_other_data([model], data, **reading)[0], "On other data"
    notes = (*describe_sample(frame), source)
    horizon = checked_horizon(horizon, model._scored(frame))
    if data is None:
        rows, times = frame.as_new_rows(), np.array([horizon])
        with precision(model._dtype):
            survival = model._prediction(model._predictor(rows, times), rows, times).value()[:, 0]
    else:
        survival = survival_at(model, data, frame, horizon)
    frame = dataclasses.replace(frame, entry=None, strata=None, offset=None, columns={})
    risk, weights = (1 - survival).round(14), frame.row_weights  # equal rows must fall in one group
    cuts = _quantiles(risk, weights, np.arange(1, groups) / groups)
    labels, group = np.unique(np.searchsorted(cuts, risk), return_inverse=True)
    with precision():
        smooth = _observed_smoothly(frame, risk, horizon)
        observed, se = (each[: len(labels)] for each in _observed(frame, group, horizon, groups))
        overall = _observed(frame, 0 * group, horizon, groups)[0][0]
    with np.errstate(divide="ignore", invalid="ignore"):
        cumulative = -np.log1p(-observed.clip(max=1))
        margin = np.where(observed > 0, critical_value(0.95) * se / (1 - observed) / cumulative, 0)
        free = survival_limits(np.log(cumulative), margin, "log-log")
    columns: dict[str, Any] = {"n": np.bincount(group, frame.copies).astype(np.int64)}
    columns["predicted"] = np.bincount(group, weights * risk) / np.bincount(group, weights)
    columns |= {"observed": observed, "lower": 1 - free["upper"], "upper": 1 - free["lower"]}
    errors = np.abs(smooth - risk)
    e50, e90 = _quantiles(errors, weights, [0.5, 0.9]).tolist()
    return Calibration(
        horizon=horizon,
        table=pd.DataFrame(columns, pd.RangeIndex(1, len(labels) + 1, name="group")),
        curve=pd.DataFrame({"predicted": risk, "observed": smooth}, frame.index),
        ici=float(np.average(errors, weights=weights)),
        e50=e50,
        e90=e90,
        observed_over_expected=float(overall / np.average(risk, weights=weights)),
        _notes=notes,
    )
