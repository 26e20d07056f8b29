"""A fitted Cox model."""

import dataclasses
import functools
import math
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jaxsurv.core.cox.baseline import BASELINES
from jaxsurv.core.numerics.arrays import pad_rows
from jaxsurv.core.risk.concordance import harrell
from jaxsurv.models.cox import diagnostics
from jaxsurv.models.cox.estimated import without_aliased
from jaxsurv.models.cox.predictor import CoxPredictor
from jaxsurv.models.cox.proportional_hazards import Transform, trend_tests
from jaxsurv.models.cox.redraw import redrawn_times
from jaxsurv.models.cox.resampling import resampled_rows
from jaxsurv.models.replicates import Replicator
from jaxsurv.models.report import Report


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxFit(CoxPredictor):
    """A Cox proportional-hazards model, from `coxph`. It has all that a `Fit` has.

    Attributes:
        ties: The method for tied event times.
        solver: "newton" or "mm".
        null_log_likelihood: At the starting point `init`, which is zero by default.
        robust: Whether `vcov`, and so the errors, intervals and Wald test, are robust.
        model_vcov: The inverse information, which is `vcov` unless that is robust.
    """

    solver: str
    robust: bool
    model_vcov: pd.DataFrame
    null_log_likelihood: float
    _init: np.ndarray
    _score_statistic: float
    _saved_concordance: tuple[float, float] | None = None

    _RATIO: ClassVar[str] = "Hazard ratio"
    _BOOTSTRAP_METHODS: ClassVar[tuple[str, ...]] = ("nonparametric", "parametric")

    @property
    def tests(self) -> pd.DataFrame:
        """The likelihood-ratio, Wald and score tests that the coefficients equal `init`."""
        return diagnostics.global_tests(
            self, self._init, self.null_log_likelihood, self._score_statistic
        )

    @property
    def r_squared(self) -> float:
        """Cox and Snell's `1 - exp(2 (l0 - l) / n)`."""
        return -math.expm1(2 * (self.null_log_likelihood - self.log_likelihood) / self.n)

    @property
    def max_r_squared(self) -> float:
        """The largest that `r_squared` could be: `1 - exp(2 l0 / n)`."""
        return -math.expm1(2 * self.null_log_likelihood / self.n)

    @property
    def concordance(self) -> float:
        """Harrell's concordance of the fitted risks, over pairs within a stratum."""
        return self._concordance[0]

    @property
    def concordance_se(self) -> float:
        """Its infinitesimal-jackknife standard error, which allows for any clusters."""
        return self._concordance[1]

    def residuals(self, kind: str = "martingale") -> pd.Series | pd.DataFrame:
        """The residuals of the rows that the fit used, labelled as in the data.

        A row with a frequency has the residual of each of its copies. As in R, only "dfbeta" and
        "dfbetas" are multiplied by the case weights.

        Args:
            kind: "martingale" (events less expected events) or "deviance", as a Series. "score",
                "dfbeta" (about the fall in the coefficients were the row left out) or "dfbetas"
                (the same in model-based standard errors), as rows by terms. "schoenfeld" or
                "scaled-schoenfeld" (a noisy reading of the coefficients at that time), as events
                by terms, in order of stratum and time.

        References:
            Therneau and Grambsch (2000), Modeling Survival Data, chapters 4, 6 and 7.
        """
        vcov = without_aliased(self.model_vcov, self.coef)
        return diagnostics.residuals(self._estimated("residuals()"), kind, self.coef, vcov)

    def test_proportional_hazards(
        self, transform: Transform = "km", *, terms: bool = True
    ) -> pd.DataFrame:
        """Score tests of `coef(t) = coef + slope * g(t)` against a slope of 0, as R's `cox.zph`.

        Args:
            transform: The function g: "km" (one less the Kaplan-Meier curve just before t),
                "rank", "identity", "log", or a function of an array of times.
            terms: Whether to test the columns of a factor or a spline together, or one by one.

        Returns:
            `statistic`, `df` and `p_value` for each term, and last for all of them, "global".

        References:
            Grambsch and Therneau (1994), Biometrika 81, 515-526.
        """
        present = self.coef.notna().to_numpy()
        if not present.any():
            raise ValueError("The model has no coefficient whose constancy could be tested.")
        groups = self._design.term_columns
        if not terms:
            groups = {name: (j,) for j, name in enumerate(self.coef.index)}
        position = np.cumsum(present) - 1
        columns = {name: [position[j] for j in js if present[j]] for name, js in groups.items()}
        return trend_tests(
            self._estimated("test_proportional_hazards()"),
            transform,
            {name: kept for name, kept in columns.items() if kept},
            without_aliased(self.model_vcov, self.coef),
        )

    def plot_residuals(self, kind: str = "scaled-schoenfeld", **options: Any) -> Any:
        """Draws residuals with a smooth; see `jaxsurv.plot.residuals`."""
        from jaxsurv import plot

        return plot.residuals(self, kind, **options)

    def _for_storage(self) -> Self:
        return dataclasses.replace(
            self,
            _saved_reference=self._reference,
            _saved_baselines={method: self._baseline(method) for method in BASELINES},
            _saved_concordance=self._concordance,
        )

    @functools.cached_property
    def _concordance(self) -> tuple[float, float]:
        if self._saved_concordance is not None:
            return self._saved_concordance
        rows = self._estimated("The concordance")
        frame, data, log_hazard = rows.frame, rows.data, rows.log_hazard
        cluster = pad_rows(frame.cluster, len(log_hazard))
        result = harrell(
            log_hazard, data.sets, weights=data.weights, frequency=data.frequency, cluster=cluster
        )
        return float(result.estimate), float(result.se)

    def _replicator(self, method: str) -> Replicator:
        draw = redrawn_times if method == "parametric" else resampled_rows
        return draw(self, self._training_frame("A bootstrap"))

    def _report(self) -> Report:
        likelihood = f"Log likelihood {self.log_likelihood:.3f}"
        parts: list[str | pd.DataFrame] = [*self._sample_lines()]
        if len(self.coef):
            parts += [
                self.summary().drop(columns=["lower", "upper"]),
                "The limits are 95% intervals for the hazard ratio, exp_coef.",
                f"{likelihood}, from {self.null_log_likelihood:.3f} at the start",
                f"R² {self.r_squared:.4f}, of a possible {self.max_r_squared:.4f}",
                f"Concordance {self.concordance:.4f}, standard error {self.concordance_se:.4f}",
                self.tests,
            ]
            if self.robust:
                parts.append(
                    "The errors and the Wald test are robust; the other two tests assume"
                    " independent rows."
                )
        else:
            parts.append(likelihood)
        return Report(f"Cox proportional hazards, {self.ties.capitalize()} ties", parts)
