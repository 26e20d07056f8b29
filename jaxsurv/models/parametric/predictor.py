"""The half of a parametric fit that predicts."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.core.numerics.arrays import bucket, pad_rows
from jaxsurv.core.numerics.distributions import critical_value
from jaxsurv.core.parametric import prediction
from jaxsurv.core.parametric.families import Family, as_family
from jaxsurv.frames import NewRows
from jaxsurv.models.parametric.accelerated import AcceleratedFit
from jaxsurv.results.arguments import as_probabilities, as_times
from jaxsurv.results.hazards import Hazards
from jaxsurv.results.tables import by_time, curve_table, in_blocks
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


class _Estimate(NamedTuple):
    """A quantity on its unbounded scale, as rows by points."""

    value: np.ndarray
    se: np.ndarray

    def limits(self, level: float) -> list[np.ndarray]:
        margin = critical_value(level) * self.se
        return [self.value - margin, self.value + margin]

    def columns(self, level: float) -> dict[str, np.ndarray]:
        lower, upper = self.limits(level)
        return {"estimate": self.value, "se": self.se, "lower": lower, "upper": upper}

    def exponentiated(self, level: float) -> dict[str, np.ndarray]:
        with np.errstate(over="ignore", invalid="ignore"):
            estimate, lower, upper = np.exp([self.value, *self.limits(level)])
            return {"estimate": estimate, "se": estimate * self.se, "lower": lower, "upper": upper}


def _elementwise(
    function: Callable[..., tuple], *arrays: np.ndarray, **options: Any
) -> list[np.ndarray]:
    """Calls a compiled function on flat, padded arrays, so that few shapes are compiled."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    size = int(np.prod(shape))
    flat = [pad_rows(np.broadcast_to(array, shape).ravel(), bucket(size), 0.5) for array in arrays]
    with precision():
        return [
            np.asarray(result)[:size].reshape(shape) for result in run(function, *flat, **options)
        ]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParametricPredictor(AcceleratedFit):
    """Predictions of a `ParametricFit`, for the population before any truncation.

    `new` is a data frame, a mapping of columns or one row as a Series. A row with a missing value
    gets NaN. Limits come from the delta method with the fit's `vcov`: for survival and the
    cumulative hazard on the scale of the error `e`, and otherwise on the log scale. A model of
    untransformed time has the limits of its quantiles and mean on the plain scale.
    """

    family: str
    _df: float | None = None  # of the t family
    _own_family: Family | None = None
    _fixed_scale: float | None
    # These two are for the centred columns, where a prediction's variance has no cancellation.
    _centred: np.ndarray  # (k,) NaN where aliased
    _centred_vcov: np.ndarray  # (k, k) zero where aliased

    def predict_cumulative_hazard(self, new: Any, times: Any) -> pd.DataFrame:
        """The cumulative hazard, as rows by times."""
        return self._hazards(new).table(as_times(times), np.asarray)

    def predict_hazard(self, new: Any, times: Any) -> pd.DataFrame:
        """The hazard, as rows by times."""
        return self._by_time(prediction.log_hazard, new, times)

    def predict_density(self, new: Any, times: Any) -> pd.DataFrame:
        """The density of the event time, as rows by times."""
        rows, times = self._new(new), self._times(times)

        def block(chosen: slice) -> np.ndarray:
            z, log_hazard = (
                self._values(quantity, rows.take(chosen), times)[0]
                for quantity in (prediction.error, prediction.log_hazard)
            )
            with np.errstate(over="ignore", invalid="ignore"):
                survival = np.exp(-self._cumulative(z)[0])
                return np.where(survival == 0, 0, np.exp(log_hazard) * survival)

        return by_time(in_blocks(block, len(rows.x), len(times)), rows.index, times)

    def predict_mean_residual_life(self, new: Any, times: Any) -> pd.DataFrame:
        """`E(T - t | T > t)`, as rows by times. Infinite where the mean is."""
        return self._by_time(prediction.log_residual_life, new, times)

    def predict_median(self, new: Any) -> pd.Series:
        """The time by which half of such rows fail."""
        finish: Callable = np.exp if self._log_time else np.asarray
        return self._by_time(prediction.quantile, new, 0.5, finish).iloc[:, 0].rename("median")

    def predict_quantile(self, new: Any, p: Any = 0.5, *, level: float = 0.95) -> pd.DataFrame:
        """When a share `p` have failed: `estimate`, `se`, `lower` and `upper`, by row and `p`."""
        shares = as_probabilities(p)
        if np.any(shares == 1):
            raise ValueError("p must be below 1: a parametric curve never reaches 0.")
        columns = _Estimate.exponentiated if self._log_time else _Estimate.columns
        table = self._curves(prediction.quantile, new, shares, level, columns)
        return table.rename_axis(index=[table.index.names[0], "p"])

    def predict_mean(self, new: Any, *, level: float = 0.95) -> pd.DataFrame:
        """The mean time: `estimate`, `se`, `lower` and `upper`, by row.

        It is infinite, with NaN limits, if the tail is too heavy: a log-logistic scale from 1 up.
        """
        rows = self._new(new)
        log = self._estimate(prediction.log_residual_life, rows, np.zeros(1))
        return pd.DataFrame({k: v[:, 0] for k, v in log.exponentiated(level).items()}, rows.index)

    def survival_curves(
        self, new: Any, times: Any, *, level: float = 0.95, given: Any = None, id: str | None = None
    ) -> pd.DataFrame:
        """`survival` with its `se` and its `lower` and `upper` limits, indexed by row and time.

        With `given` or `id`, as in `predict_survival`, the limits are on the log-log scale.
        """
        if given is not None or id is not None:
            hazards = self._hazards(new, errors=True).asked(new, self._design, given, id)
            return hazards.curves(as_times(times), level, "log-log")

        def columns(z: _Estimate, level: float) -> dict[str, np.ndarray]:
            found = self._cumulative_columns(z, level)
            survival, lower, upper = (np.exp(-found[k]) for k in ("estimate", "upper", "lower"))
            se = survival * np.where(survival == 0, 0, found["se"])
            return {"survival": survival, "se": se, "lower": lower, "upper": upper}

        return self._curves(prediction.error, new, times, level, columns)

    def cumulative_hazard_curves(
        self, new: Any, times: Any, *, level: float = 0.95
    ) -> pd.DataFrame:
        """The cumulative hazard: `estimate`, `se`, `lower` and `upper`, indexed by row and time."""
        return self._curves(prediction.error, new, times, level, self._cumulative_columns)

    def hazard_curves(self, new: Any, times: Any, *, level: float = 0.95) -> pd.DataFrame:
        """The hazard: `estimate`, `se`, `lower` and `upper`, indexed by row and time."""
        return self._curves(prediction.log_hazard, new, times, level)

    def mean_residual_life_curves(
        self, new: Any, times: Any, *, level: float = 0.95
    ) -> pd.DataFrame:
        """`E(T - t | T > t)`: `estimate`, `se`, `lower` and `upper`, indexed by row and time."""
        return self._curves(prediction.log_residual_life, new, times, level)

    def _distribution(self) -> Family:
        return self._own_family or as_family(self.family, self._df)

    @property
    def _log_time(self) -> bool:
        return self._distribution().log_time

    def _times(self, times: Any) -> np.ndarray:
        values = as_times(times)
        if not np.isfinite(values).all() or (self._log_time and values.min() < 0):
            rule = "finite and not negative" if self._log_time else "finite"
            raise ValueError(f"times must be {rule}; got {times!r}.")
        return values

    def _new(self, new: Any) -> NewRows:
        return self._encode(new, strata=self._fixed_scale is None)

    def _hazards(self, new: Any, errors: bool = False) -> Hazards:
        rows = self._new(new)

        def at(chosen: Any, times: np.ndarray) -> np.ndarray:
            part = rows.take(chosen)
            z, by_location, by_log_scale = self._values(prediction.error, part, self._times(times))
            total, slope = self._cumulative(z)
            if not errors:
                return total
            scales = np.arange(len(self.coef), len(self._centred))[:, None] == self._scales(part)
            by_coef = self._for_variances(part)[0].T[:, :, None] * by_location
            gradient = slope * np.concatenate([by_coef, scales[:, :, None] * by_log_scale])
            return np.array([total, 0 * total, *gradient])

        return Hazards(at, rows.index, self._for_variances(rows)[1] if errors else None)

    def _by_time(
        self, quantity: Callable, new: Any, times: Any, finish: Callable = np.exp
    ) -> pd.DataFrame:
        rows, times = self._new(new), self._times(times)

        def block(chosen: slice) -> np.ndarray:
            with np.errstate(over="ignore"):
                return finish(self._values(quantity, rows.take(chosen), times)[0])

        return by_time(in_blocks(block, len(rows.x), len(times)), rows.index, times)

    def _curves(
        self,
        quantity: Callable,
        new: Any,
        times: Any,
        level: float,
        columns: Callable[[_Estimate, float], dict[str, np.ndarray]] = _Estimate.exponentiated,
    ) -> pd.DataFrame:
        rows, times = self._new(new), self._times(times)

        def block(chosen: slice) -> dict[str, np.ndarray]:
            return columns(self._estimate(quantity, rows.take(chosen), times), level)

        return curve_table(in_blocks(block, len(rows.x), len(times)), rows.index, times)

    def _cumulative(self, z: np.ndarray) -> list[np.ndarray]:
        return _elementwise(prediction.cumulative_hazard, z, family=self._distribution())

    def _cumulative_columns(self, z: _Estimate, level: float) -> dict[str, np.ndarray]:
        (estimate, lower, upper), slope = self._cumulative(np.stack([z.value, *z.limits(level)]))
        return {"estimate": estimate, "se": slope[0] * z.se, "lower": lower, "upper": upper}

    def _scales(self, rows: NewRows) -> np.ndarray:
        """The position of each row's log scale among the parameters, if that is free."""
        return len(self.coef) + (np.zeros(len(rows.x), int) if rows.strata is None else rows.strata)

    def _location(self, rows: NewRows) -> np.ndarray:
        return self._relative(rows) + (self._centred[0] if self._design.intercept else 0)

    def _log_scale(self, rows: NewRows) -> np.ndarray:
        if self._fixed_scale is None:
            return self._centred[self._scales(rows)]
        return np.full(len(rows.x), np.log(self._fixed_scale))

    def _values(self, quantity: Callable, rows: NewRows, points: np.ndarray) -> list[np.ndarray]:
        """The quantity, and its slopes in the location and the log scale, as rows by points."""
        value, *slopes = _elementwise(
            prediction.with_slopes,
            self._location(rows)[:, None],
            self._log_scale(rows)[:, None],
            points,
            quantity=quantity,
            family=self._distribution(),
            cost=32 if quantity is prediction.log_residual_life else 1 / 4,
        )
        return [np.where(rows.complete[:, None], value, np.nan), *slopes]

    def _for_variances(self, rows: NewRows) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the covariance, in the columns that the solver had."""
        x, p = rows.x - self._centre, len(self.coef)
        if self._mixing is None:
            return x, self._centred_vcov
        return x @ self._mixing.matrix[:p, :p], self._mixing.vcov

    def _estimate(self, quantity: Callable, rows: NewRows, points: np.ndarray) -> _Estimate:
        value, by_location, by_log_scale = self._values(quantity, rows, points)
        (x, vcov), p = self._for_variances(rows), len(self.coef)
        with np.errstate(invalid="ignore", over="ignore"):
            variance = by_location**2 * np.sum(x @ vcov[:p, :p] * x, axis=1, keepdims=True)
            if self._fixed_scale is None:
                scale = self._scales(rows)
                cross = np.sum(x * vcov[scale, :p], axis=1, keepdims=True)
                own = np.diagonal(vcov)[scale, None]
                variance += by_log_scale * (2 * by_location * cross + by_log_scale * own)
        se = np.sqrt(np.where(value == -np.inf, 0, variance).clip(0))
        return _Estimate(value, np.where(value < np.inf, se, np.nan))
