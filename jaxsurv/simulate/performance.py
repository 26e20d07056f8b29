"""How well an estimator did over many data sets, and how sure we can be of that."""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jax import Array

from jaxsurv.core.numerics.distributions import critical_value

if TYPE_CHECKING:
    import pandas as pd


class Estimate(NamedTuple):
    """What an estimator makes of one data set. The arrays share one shape.

    Attributes:
        value: The estimate. NaN marks a failure.
        se: Its standard error, if there is one.
        lower: With `upper`, its confidence limits. By default `value +- z se`.
    """

    value: Array | np.ndarray
    se: Array | np.ndarray | None = None
    lower: Array | np.ndarray | None = None
    upper: Array | np.ndarray | None = None


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study:
    """The result of a simulation study. Each figure has the shape of one estimate.

    Attributes:
        estimates: Every data set's `Estimate`, along a leading axis.
        truth: The value that was to be estimated.
        n_failed: How many data sets gave no finite estimate or error, or a NaN limit. The
            figures leave them out.
        bias: The mean estimate less the truth.
        rmse: The root mean squared error.
        sd: The standard deviation of the estimates.
        se: The mean standard error; NaN if the estimator gave none.
        coverage: The share of intervals that hold the truth; NaN if there are no intervals.
        lower: The mean lower limit.
        upper: The mean upper limit.
        monte_carlo_error: The standard error of each figure, by the figure's name.
    """

    estimates: Estimate
    truth: np.ndarray
    n_failed: np.ndarray
    bias: np.ndarray
    rmse: np.ndarray
    sd: np.ndarray
    se: np.ndarray
    coverage: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    monte_carlo_error: dict[str, np.ndarray]

    def summary(self) -> "pd.DataFrame":
        """A row for each element of the estimate: each figure, and its error as `<figure>_mce`."""
        import pandas as pd

        columns = {"truth": self.truth}
        for name, error in self.monte_carlo_error.items():
            columns |= {name: getattr(self, name), f"{name}_mce": error}
        columns["n_failed"] = self.n_failed
        shape = self.truth.shape
        index = pd.MultiIndex.from_product(map(range, shape)) if len(shape) > 1 else None
        return pd.DataFrame({name: np.ravel(column) for name, column in columns.items()}, index)

    def __repr__(self) -> str:
        table = self.summary().dropna(axis=1, how="all").to_string(float_format="{:.4f}".format)
        return f"Simulation study of {len(self.estimates.value):,} data sets\n{table}"


def summarise(estimates: Estimate, truth: np.ndarray, level: float) -> Study:
    """Works out the figures.

    Each is a mean over data sets or the root of one, so its Monte Carlo error follows from the
    spread of the terms, by the delta method, without assuming that the estimates are normal.
    """
    value, se, lower, upper = (None if a is None else np.asarray(a, float) for a in estimates)
    assert value is not None
    ok = np.isfinite(value) & (se is None or np.isfinite(se))
    unknown = np.full_like(value, np.nan)
    se = unknown if se is None else se
    with np.errstate(invalid="ignore", divide="ignore"):
        if lower is None or upper is None:
            reach = critical_value(level) * se
            lower, upper = value - reach, value + reach
        else:
            ok &= ~np.isnan(lower) & ~np.isnan(upper)
        count = ok.sum(axis=0)

        def mean(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            centre = terms.sum(axis=0, where=ok) / count
            squares = np.square(terms - centre).sum(axis=0, where=ok)
            return centre, np.sqrt(squares / (count * (count - 1)))

        def root_mean(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            centre, error = mean(terms)
            return np.sqrt(centre), np.where(error == 0, 0, error / (2 * np.sqrt(centre)))

        figures = {
            "bias": mean(value - truth),
            "rmse": root_mean((value - truth) ** 2),
            "sd": root_mean((value - mean(value)[0]) ** 2 * count / (count - 1)),
            "se": mean(se),
            "coverage": mean(
                np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))
            ),
            "lower": mean(lower),
            "upper": mean(upper),
        }
    return Study(
        estimates=estimates,
        truth=truth,
        n_failed=len(value) - count,
        monte_carlo_error={name: error for name, (_, error) in figures.items()},
        **{name: figure for name, (figure, _) in figures.items()},
    )
