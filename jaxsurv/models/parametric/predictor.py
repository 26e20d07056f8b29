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
from jaxsurv.models.parametric.accelerated import AcceleratedFit
from jaxsurv.results.arguments import as_probabilities, as_times
from jaxsurv.results.tables import by_time, curve_table, long_index
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


class _Estimate(NamedTuple):
    """A quantity on its unbounded scale, as rows by points."""

    value: np.ndarray
    se: np.ndarray
    index: pd.Index
    points: np.ndarray

    def limits(self, level: float) -> list[np.ndarray]:
        margin = critical_value(level) * self.se
        return [self.value - margin, self.value + margin]

    def exponentiated(self, level: float = 0.95) -> dict[str, np.ndarray]:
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


def _times(times: Any) -> np.ndarray:
    values = as_times(times)
    if not np.all((values >= 0) & (values < np.inf)):
        raise ValueError(f"times must be finite and not negative; got {times!r}.")
    return values


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParametricPredictor(AcceleratedFit):
    """Predictions of a `ParametricFit`, for the population before any truncation.

    `new` is a data frame, a mapping of columns or one row as a Series. A row with a missing value
    gets NaN. Limits come from the delta method with the fit's `vcov`: for survival and the
    cumulative hazard on the scale of the error `e`, and otherwise on the log scale.
    """

    family: str
    _own_family: Family | None = None
    _fixed_scale: float | None
    # These two are for the centred columns, where a prediction's variance has no cancellation.
    _centred: np.ndarray  # (k,) NaN where aliased
    _centred_vcov: np.ndarray  # (k, k) zero where aliased

    def predict_survival(self, new: Any, times: Any) -> pd.DataFrame:
        """The chance of surviving past each time, as rows by times.

        Example:
            >>> import jaxsurv as js
            >>> fit = js.survreg("Surv(time, status == 2) ~ age + sex", js.datasets.lung())
            >>> fit.predict_survival({"age": 60, "sex": [1, 2]}, 365)[365].round(3).tolist()
            [0.378, 0.557]
        """
        return np.exp(-self.predict_cumulative_hazard(new, times))

    def predict_cumulative_hazard(self, new: Any, times: Any) -> pd.DataFrame:
        """The cumulative hazard, as rows by times."""
        z = self._estimate(prediction.error, new, _times(times))
        return by_time(self._cumulative(z.value)[0], z.index, z.points)

    def predict_hazard(self, new: Any, times: Any) -> pd.DataFrame:
        """The hazard, as rows by times."""
        log = self._estimate(prediction.log_hazard, new, _times(times))
        return by_time(log.exponentiated()["estimate"], log.index, log.points)

    def predict_density(self, new: Any, times: Any) -> pd.DataFrame:
        """The density of the event time, as rows by times."""
        survival = self.predict_survival(new, times)
        return (self.predict_hazard(new, times) * survival).mask(survival == 0, 0.0)

    def predict_mean_residual_life(self, new: Any, times: Any) -> pd.DataFrame:
        """`E(T - t | T > t)`, as rows by times. Infinite where the mean is."""
        log = self._estimate(prediction.log_residual_life, new, _times(times))
        return by_time(log.exponentiated()["estimate"], log.index, log.points)

    def predict_median(self, new: Any) -> pd.Series:
        """The time by which half of such rows fail."""
        log = self._estimate(prediction.log_quantile, new, np.array([0.5]))
        return pd.Series(log.exponentiated()["estimate"][:, 0], log.index, name="median")

    def predict_quantile(self, new: Any, p: Any = 0.5, *, level: float = 0.95) -> pd.DataFrame:
        """When a share `p` have failed: `estimate`, `se`, `lower` and `upper`, by row and `p`."""
        shares = as_probabilities(p)
        if np.any(shares == 1):
            raise ValueError("p must be below 1: a parametric curve never reaches 0.")
        log = self._estimate(prediction.log_quantile, new, shares)
        columns = {name: values.ravel() for name, values in log.exponentiated(level).items()}
        return pd.DataFrame(columns, long_index(log.index, shares, "p"))

    def predict_mean(self, new: Any, *, level: float = 0.95) -> pd.DataFrame:
        """The mean time: `estimate`, `se`, `lower` and `upper`, by row.

        It is infinite, with NaN limits, if the tail is too heavy: a log-logistic scale from 1 up.
        """
        log = self._estimate(prediction.log_residual_life, new, np.zeros(1))
        return pd.DataFrame({k: v[:, 0] for k, v in log.exponentiated(level).items()}, log.index)

    def survival_curves(self, new: Any, times: Any, *, level: float = 0.95) -> pd.DataFrame:
        """`survival` with its `se` and its `lower` and `upper` limits, indexed by row and time."""
        table = self.cumulative_hazard_curves(new, times, level=level)
        survival, lower, upper = (np.exp(-table[name]) for name in ("estimate", "upper", "lower"))
        se = (survival * table["se"]).mask(survival == 0, 0.0)
        return pd.DataFrame({"survival": survival, "se": se, "lower": lower, "upper": upper})

    def cumulative_hazard_curves(
        self, new: Any, times: Any, *, level: float = 0.95
    ) -> pd.DataFrame:
        """The cumulative hazard: `estimate`, `se`, `lower` and `upper`, indexed by row and time."""
        z = self._estimate(prediction.error, new, _times(times))
        (estimate, lower, upper), slope = self._cumulative(np.stack([z.value, *z.limits(level)]))
        columns = {"estimate": estimate, "se": slope[0] * z.se, "lower": lower, "upper": upper}
        return curve_table(columns, z.index, z.points)

    def hazard_curves(self, new: Any, times: Any, *, level: float = 0.95) -> pd.DataFrame:
        """The hazard: `estimate`, `se`, `lower` and `upper`, indexed by row and time."""
        log = self._estimate(prediction.log_hazard, new, _times(times))
        return curve_table(log.exponentiated(level), log.index, log.points)

    def mean_residual_life_curves(
        self, new: Any, times: Any, *, level: float = 0.95
    ) -> pd.DataFrame:
        """`E(T - t | T > t)`: `estimate`, `se`, `lower` and `upper`, indexed by row and time."""
        log = self._estimate(prediction.log_residual_life, new, _times(times))
        return curve_table(log.exponentiated(level), log.index, log.points)

    def _distribution(self) -> Family:
        return self._own_family or as_family(self.family)

    def _cumulative(self, z: np.ndarray) -> list[np.ndarray]:
        return _elementwise(prediction.cumulative_hazard, z, family=self._distribution())

    def _estimate(self, quantity: Callable, new: Any, points: np.ndarray) -> _Estimate:
        free, p = self._fixed_scale is None, len(self.coef)
        rows = self._encode(new, strata=free)
        x, vcov = rows.x - self._centre, self._centred_vcov
        location = self._relative(rows) + (self._centred[0] if self._design.intercept else 0)
        scale = p + (np.zeros(len(x), int) if rows.strata is None else rows.strata)
        log_scale = self._centred[scale] if free else np.log(np.full(len(x), self._fixed_scale))
        value, by_location, by_log_scale = _elementwise(
            prediction.with_slopes,
            location[:, None],
            log_scale[:, None],
            points,
            quantity=quantity,
            family=self._distribution(),
            cost=32 if quantity is prediction.log_residual_life else 1 / 4,
        )
        with np.errstate(invalid="ignore", over="ignore"):
            variance = by_location**2 * np.sum(x @ vcov[:p, :p] * x, axis=1, keepdims=True)
            if free:
                cross = np.sum(x * vcov[scale, :p], axis=1, keepdims=True)
                own = np.diagonal(vcov)[scale, None]
                variance += by_log_scale * (2 * by_location * cross + by_log_scale * own)
        value = np.where(rows.complete[:, None], value, np.nan)
        se = np.where(
            value < np.inf, np.sqrt(np.where(value == -np.inf, 0, variance).clip(0)), np.nan
        )
        return _Estimate(value, se, rows.index, points)
