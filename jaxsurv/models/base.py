"""What every fitted regression model has."""

import dataclasses
import os
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxsurv.errors import check_choice
from jaxsurv.frames import Design, ModelFrame
from jaxsurv.models.bootstrap import Bootstrap, run_bootstrap
from jaxsurv.models.replicates import Replicator
from jaxsurv.models.report import Reported, sample_line
from jaxsurv.models.storage import Storable
from jaxsurv.models.wald import wald_table


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Reported, Storable):
    """A fitted regression model. Print it for a report.

    Attributes:
        formula: As given.
        coef: The coefficients by term; NaN for a column that earlier ones determine.
        vcov: Their covariance matrix.
        log_likelihood: At `coef`.
        converged: Whether a finite maximum was found.
        iterations: The number of steps taken.
        n: The number of rows used, counting frequencies.
        n_events: The number of events among them.
        n_dropped: The number of rows left out for a missing value or a zero weight.
    """

    formula: str
    coef: pd.Series
    vcov: pd.DataFrame
    log_likelihood: float
    converged: bool
    iterations: int
    n: int
    n_events: int
    n_dropped: int
    _dtype: str = "float64"
    _design: Design
    _frame: ModelFrame | None = None

    _RATIO: ClassVar[str]  # what plots call the exponential of a coefficient
    _BOOTSTRAP_METHODS: ClassVar[tuple[str, ...]] = ("nonparametric",)  # the first is the default

    @property
    def se(self) -> pd.Series:
        """The coefficients' standard errors."""
        variance = np.diagonal(self.vcov.to_numpy())[: len(self.coef)]
        with np.errstate(invalid="ignore"):
            return pd.Series(np.sqrt(variance), self.coef.index, name="se")

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Wald confidence limits for the coefficients, in the columns `lower` and `upper`."""
        return Fit.summary(self, level=level)[["lower", "upper"]]

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The coefficient table.

        Its columns are `coef`, `exp_coef`, `se`, `z`, `p_value`, the limits `lower` and `upper`
        of the coefficient, and the limits `exp_lower` and `exp_upper` of its exponential.
        """
        p = len(self.coef)
        return wald_table(self.coef.index, self.coef, self.vcov.to_numpy()[:p, :p], level)

    def plot(self, **options: Any) -> Any:
        """Draws the coefficients with their intervals; see `jaxsurv.plot.forest`."""
        from jaxsurv import plot

        return plot.forest(self, **options)

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        seed: int = 0,
        method: str | None = None,
        strata: Any = None,
        chunk_size: int | None = None,
        progress: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Bootstrap:
        """Refits the model to resampled data, in batches on all cores, devices and hosts.

        Rows are resampled, or whole clusters if the formula has `cluster()`. Replicate b depends
        on `seed` and b alone.

        Args:
            replicates: How many to draw.
            seed: A whole number.
            method: One of the model's methods. The default resamples rows or clusters;
                "parametric" draws new times from the fitted model.
            strata: Resample within strata, keeping their sizes: True for the model's own, or a
                label for each row of the data.
            chunk_size: Replicates per device per call. By default it follows the device.
            progress: Whether to show a bar. By default, on long runs in a terminal or a notebook.
            checkpoint: A file in which to keep the finished replicates, and to resume from.
        """
        method = self._BOOTSTRAP_METHODS[0] if method is None else method
        check_choice("method", method, self._BOOTSTRAP_METHODS)
        frame = self._training_frame("A bootstrap")
        return run_bootstrap(
            self._replicator(method),
            frame,
            replicates,
            seed=seed,
            method=method,
            strata=strata,
            chunk_size=chunk_size,
            progress=progress,
            checkpoint=checkpoint,
        )

    def _replicator(self, method: str) -> Replicator:
        """How to compute replicates by one of `_BOOTSTRAP_METHODS`."""
        raise NotImplementedError

    def _sample_lines(self) -> list[str]:
        """The opening lines of a report."""
        counts = sample_line(self.n, self.n_events, self.n_dropped)
        return [self.formula, counts] + ([] if self.converged else ["The fit did not converge."])


def coefficient_fields(terms: Any, coef: Any, covariance: Any) -> dict[str, Any]:
    """`coef` and `vcov` for a `Fit`. The covariances of a NaN coefficient are NaN."""
    index, coef = pd.Index(terms, name="term"), np.array(coef, float)
    missing = np.isnan(coef)
    covariance = np.where(missing[:, None] | missing, np.nan, np.array(covariance, float))
    return {
        "coef": pd.Series(coef, index, name="coef"),
        "vcov": pd.DataFrame(covariance, index, index),
    }


def sample_fields(formula: str, frame: ModelFrame, event: np.ndarray) -> dict[str, Any]:
    """The fields of a `Fit` that describe its data. `event` marks the rows to count as events."""
    frequency = frame.frequency
    return {
        "formula": formula,
        "n": len(event) if frequency is None else int(frequency.sum()),
        "n_events": int(np.count_nonzero(event) if frequency is None else frequency @ event),
        "n_dropped": frame.n_dropped,
        "_design": frame.design,
        "_frame": frame,
    }
