"""A fitted Cox model."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jaxsurv.analyses.profile import profile_limits
from jaxsurv.analyses.scoring import HazardSlope
from jaxsurv.core.cox.exact import EXACT_TIES
from jaxsurv.core.numerics.arrays import pad_rows
from jaxsurv.core.risk.concordance import harrell
from jaxsurv.frames import ModelFrame
from jaxsurv.models.cox import diagnostics
from jaxsurv.models.cox.likelihood import CoxLikelihood
from jaxsurv.models.cox.predictor import CoxPredictor
from jaxsurv.models.cox.proportional_hazards import Transform, time_scale, trend_tests
from jaxsurv.models.cox.refitters import CoxEstimate, CoxRefitter, CoxSimulator
from jaxsurv.results.contract import Refitter
from jaxsurv.results.hypothesis import HypothesisTest, chi_square_test
from jaxsurv.results.likelihood import Peak, Reclimber


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxFit(CoxPredictor):
    """A Cox proportional-hazards model, from `coxph`. It has all that a `Fit` has.

    Attributes:
        ties: The method for tied event times.
        solver: "newton" or "mm".
        firth: Whether the likelihoods include Firth's penalty.
        null_log_likelihood: At the starting point `init`, which is zero by default.
    """

    solver: str
    firth: bool = False
    null_log_likelihood: float
    _init: np.ndarray
    _score_statistic: float
    _saved_concordance: tuple[float, float] | None = None
    _saved_profile: pd.DataFrame | None = None  # at the level 0.95
    _saved_robust_score: float | None = None

    _BOOTSTRAP_METHODS: ClassVar[tuple[str, ...]] = ("nonparametric", "parametric")
    _NAME: ClassVar[str] = "Cox proportional hazards"
    _HAS_CONCORDANCE: ClassVar[bool] = True
    _IS_STREAMED: ClassVar[bool] = False
    _LIKELIHOOD: ClassVar[type[CoxLikelihood]] = CoxLikelihood

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The table of `Fit.summary`.

        Under Firth's correction its limits and p-values come from the penalised likelihood, unless
        the errors are robust.
        """
        table = super().summary(level=level)
        if self._is_profiled:
            found = self._profile if level == 0.95 else profile_limits(self, level, p_values=True)
            table[found.columns] = found
            with np.errstate(over="ignore"):
                table[["exp_lower", "exp_upper"]] = np.exp(found[["lower", "upper"]])
        return table

    def robust_score_test(self) -> HypothesisTest:
        """The score test of `init`, with a variance that allows for clusters and sampling weights.

        Unlike the robust Wald test it is not too ready to reject when the clusters are few.

        References:
            Lin and Wei (1989), JASA 84, 1074-1078.
        """
        if self.ties in EXACT_TIES or not self.coef.count():
            raise ValueError(
                "The robust score test needs a coefficient, and a likelihood that splits into rows,"
                " as it does under ties='efron' and not under exact ties."
            )
        return chi_square_test("Robust score test", self._robust_score, self.coef.count())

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
        vcov = self._covariance(model=True)
        return diagnostics.residuals(self._rows("residuals()"), kind, self.coef, vcov)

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
        return trend_tests(self, self._rows("test_proportional_hazards()"), transform, terms)

    def plot_residuals(
        self,
        kind: str = "scaled-schoenfeld",
        *,
        terms: str | Sequence[str] | None = None,
        transform: Transform = "km",
        **options: Any,
    ) -> Any:
        """Draws residuals with a smooth; see `jaxsurv.plot.residuals`."""
        from jaxsurv.plot._residuals import Panel, chosen_terms, draw_residuals

        values, rows = self.residuals(kind), self._rows("This plot")
        frame, known = rows.frame, list(self.coef.dropna().index)
        if isinstance(values, pd.Series):
            columns = {"Linear predictor": rows.log_hazard[: frame.n]}
            if terms is not None:
                columns = {
                    term: frame.x[:, frame.terms.index(term)] for term in chosen_terms(known, terms)
                }
            panels = [
                Panel(x, values.to_numpy(), name, weights=frame.row_weights)
                for name, x in columns.items()
            ]
            return draw_residuals(panels, kind, **options)
        panel = Panel(frame.rows, np.empty(0), "Row")
        if kind.endswith("schoenfeld"):
            order = diagnostics.event_order(frame)
            times, weights = frame.time[order], frame.row_weights[order]
            panel = Panel(time_scale(frame, transform, times), np.empty(0), "Time", weights=weights)
            panel = panel if transform == "identity" else panel._replace(times=times)
        levels = self.coef * (kind == "scaled-schoenfeld")
        panels = [
            panel._replace(y=values[term].to_numpy(), title=term, reference=levels[term])
            for term in chosen_terms(known, terms)
        ]
        return draw_residuals(panels, kind, **options)

    def _for_storage(self) -> Self:
        return dataclasses.replace(
            self,
            _saved_reference=self._reference,
            _saved_baselines={method: self._baseline(method) for method in self._BASELINES},
            _saved_concordance=self._concordance if self._HAS_CONCORDANCE else None,
            _saved_profile=self._profile if self._is_profiled else None,
            _saved_robust_score=self._robust_score if self._has_robust_score else None,
        )

    @property
    def _is_profiled(self) -> bool:
        return self.firth and self.converged and not self.robust

    @functools.cached_property
    def _profile(self) -> pd.DataFrame:
        saved = self._saved_profile
        return profile_limits(self, 0.95, p_values=True) if saved is None else saved

    @property
    def _has_robust_score(self) -> bool:
        """Whether the report shows it. A file from release 0.1 may have neither it nor the rows."""
        is_known = self._frame is not None or self._saved_robust_score is not None
        return self.robust and is_known and self.coef.count() > 0

    @functools.cached_property
    def _robust_score(self) -> float:
        if self._saved_robust_score is not None:
            return self._saved_robust_score
        frame, null = self._working(self._training_frame("The robust score test")), self._init
        null = null if self._mixing is None else np.linalg.solve(self._mixing.matrix, null)
        return diagnostics.robust_score(
            self._rows_at(frame, np.where(self._estimated, null, np.nan))
        )

    @functools.cached_property
    def _concordance(self) -> tuple[float, float]:
        if self._saved_concordance is not None:
            return self._saved_concordance
        rows = self._rows("The concordance")
        frame, data, log_hazard = rows.frame, rows.data, rows.log_hazard
        cluster = pad_rows(frame.cluster, len(log_hazard))
        result = harrell(
            log_hazard, data.sets, weights=data.weights, frequency=data.frequency, cluster=cluster
        )
        return float(result.estimate), float(result.se)

    def _refitter(self, frame: ModelFrame, method: str) -> Refitter:
        if self.firth or not self._IS_PROPORTIONAL:
            if method == "parametric":
                raise ValueError(
                    "The parametric bootstrap draws from and refits the plain Cox model, so it"
                    " takes no firth=True, tt() or frailty(). Use the default method."
                )
            return Reclimber.of(self._likelihood(frame).peak(self))
        fit = CoxEstimate.of(self, self.ties, self._bounds)
        return CoxSimulator.of(fit, frame) if method == "parametric" else CoxRefitter.of(fit, frame)

    def _likelihood(self, frame: ModelFrame) -> CoxLikelihood:
        return self._LIKELIHOOD.of(frame, self._estimated, self.ties, self.firth, self._dtype)

    def _peak(self, frame: ModelFrame) -> Peak | None:
        return self._likelihood(frame).peak(self) if self._bounds is None else None

    @property
    def _has_unit_slope(self) -> bool:
        return self._bounds is None and self.converged and not self.firth

    def _recalibration(self, frame: ModelFrame, dtype: str) -> HazardSlope:
        return HazardSlope.of(frame, self.ties, dtype)

    def _why_not_within(self, larger: Self) -> str | None:
        if self.firth or larger.firth:
            return "each has a penalty of its own. The larger fit's test_terms() keeps one for both"
        if self.ties == larger.ties and (self._IS_STREAMED or larger._IS_STREAMED):
            rounding = 1e-9 if self._dtype == larger._dtype == "float64" else 1e-4
            if not math.isclose(
                self.null_log_likelihood, larger.null_log_likelihood, rel_tol=rounding
            ):
                return (
                    "their null likelihoods show other outcomes, weights, offsets, strata or init"
                )
        return None if self.ties == larger.ties else "they treat ties differently"

    @property
    def _title(self) -> str:
        return f"{self._NAME}, {self.ties.capitalize()} ties" + ", Firth's correction" * self.firth

    def _coefficient_table(self) -> pd.DataFrame:
        return self.summary()

    def _findings(self) -> list[str | pd.DataFrame]:
        if not len(self.coef):
            return super()._findings()
        name = "Penalised log likelihood" if self.firth else "Log likelihood"
        lines = ["They and the p-values come from the profile likelihood."] * self._is_profiled
        lines += [
            f"{name} {self.log_likelihood:.3f}, from {self.null_log_likelihood:.3f} at the start",
            f"R² {self.r_squared:.4f}, of a possible {self.max_r_squared:.4f}",
        ]
        if self._HAS_CONCORDANCE:
            lines += [
                f"Concordance {self.concordance:.4f}, standard error {self.concordance_se:.4f}"
            ]
        if not self._has_robust_score:
            return [*lines, self.tests]
        robust = self.robust_score_test().table.set_axis(["robust_score"])
        return [*lines, pd.concat([self.tests, robust])]
