"""A fitted Cox model."""

import dataclasses
import math

import numpy as np
import pandas as pd
from scipy import special

from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.models.base import Fit
from jaxsurv.models.cox.data import frame_data
from jaxsurv.models.cox.resampling import resampled_rows
from jaxsurv.models.replicates import Replicator
from jaxsurv.models.report import Report


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxFit(Fit):
    """A Cox proportional-hazards model, from `coxph`. It has all that a `Fit` has.

    Attributes:
        ties: The method for tied event times.
        solver: "newton" or "mm".
        null_log_likelihood: At the starting point `init`, which is zero by default.
    """

    ties: str
    solver: str
    null_log_likelihood: float
    _init: np.ndarray
    _bounds: np.ndarray | None = None  # (2, p) lower and upper
    _score_statistic: float

    @property
    def tests(self) -> pd.DataFrame:
        """The likelihood-ratio, Wald and score tests that the coefficients equal `init`."""
        present = self.coef.notna().to_numpy()
        z = ((self.coef - self._init) / self.se).to_numpy()[present]
        se = self.se.to_numpy()[present]
        correlation = self.vcov.to_numpy()[np.ix_(present, present)] / np.outer(se, se)
        statistic = {
            "likelihood_ratio": 2 * (self.log_likelihood - self.null_log_likelihood),
            "wald": z @ np.linalg.pinv(correlation, hermitian=True) @ z if len(z) else 0.0,
            "score": self._score_statistic,
        }
        table = pd.DataFrame({"statistic": statistic, "df": len(z)})
        return table.assign(p_value=special.chdtrc(table["df"], table["statistic"].clip(0)))

    @property
    def r_squared(self) -> float:
        """Cox and Snell's `1 - exp(2 (l0 - l) / n)`."""
        return -math.expm1(2 * (self.null_log_likelihood - self.log_likelihood) / self.n)

    @property
    def max_r_squared(self) -> float:
        """The largest that `r_squared` could be: `1 - exp(2 l0 / n)`."""
        return -math.expm1(2 * self.null_log_likelihood / self.n)

    def _data(self, purpose: str) -> CoxData:
        return frame_data(self._training_frame(purpose), self._dtype)

    def _replicator(self, method: str) -> Replicator:
        return resampled_rows(self, self._training_frame("A bootstrap"))

    def _report(self) -> Report:
        likelihood = f"Log likelihood {self.log_likelihood:.3f}"
        parts: list[str | pd.DataFrame] = [*self._sample_lines()]
        if len(self.coef):
            parts += [
                self.summary().drop(columns=["lower", "upper"]),
                "The limits are 95% intervals for the hazard ratio, exp_coef.",
                f"{likelihood}, from {self.null_log_likelihood:.3f} at the start",
                f"R² {self.r_squared:.4f}, of a possible {self.max_r_squared:.4f}",
                self.tests,
            ]
        else:
            parts.append(likelihood)
        return Report(f"Cox proportional hazards, {self.ties.capitalize()} ties", parts)
