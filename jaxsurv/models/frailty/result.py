"""A fitted frailty model."""

import dataclasses
import numbers
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jaxsurv.analyses.scoring import Recalibration
from jaxsurv.core.numerics.distributions import chi_square_tail
from jaxsurv.frames import ModelFrame, NewRows
from jaxsurv.frames.paths import read_groups
from jaxsurv.models.cox import prediction
from jaxsurv.models.cox.result import CoxFit
from jaxsurv.models.cox.training import TrainingRows
from jaxsurv.models.frailty.likelihood import (
    FrailtyLikelihood,
    FrailtyRefitter,
    MarginalSurvival,
    groups_of,
)
from jaxsurv.results.arguments import as_times
from jaxsurv.results.contract import Refitter
from jaxsurv.results.hazards import Hazards
from jaxsurv.results.hypothesis import HypothesisTest
from jaxsurv.results.report import format_number


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FrailtyFit(CoxFit):
    """A Cox model whose groups each multiply the hazard by a gamma variable of mean 1.

    It comes from `coxph` with `frailty(id)`. Coefficients and risks compare rows within a group,
    and the baseline is for a frailty of 1. Residuals, the concordance and the test of proportional
    hazards take the groups' effects as known. `log_likelihood` is the marginal one.

    Predicted curves are by default those of a row from a new group. They have no analytic errors,
    so their `se` and limits are NaN: use `bootstrap_survival`, which draws whole groups.

    Attributes:
        frailty_variance: Its estimate, or the value at which it was fixed.
        frailties: By group: `cases`, `events`, and the estimates `log_frailty` and `frailty`.
    """

    frailty_variance: float
    frailties: pd.DataFrame
    _plain_log_likelihood: float  # without the frailty

    _NAME: ClassVar[str] = "Cox model with a shared gamma frailty"
    _LIKELIHOOD: ClassVar[type[FrailtyLikelihood]] = FrailtyLikelihood
    _IS_PROPORTIONAL: ClassVar[bool] = False

    @property
    def tests(self) -> pd.DataFrame:
        """The Wald test that the coefficients equal `init`. `test_terms` has likelihood ratios."""
        return super().tests.loc[["wald"]]

    def test_frailty(self) -> HypothesisTest:
        """The likelihood-ratio test of no frailty. That is on the boundary, so p is halved.

        References:
            Self and Liang (1987), JASA 82, 605-610.
        """
        if self._fixed_variance is not None:
            raise ValueError("The variance was fixed, so it has no test. Leave out variance=.")
        likelihoods = {"without": self._plain_log_likelihood, "with": self.log_likelihood}
        statistic = 2 * (self.log_likelihood - self._plain_log_likelihood)
        return HypothesisTest(
            name="Likelihood-ratio test of no frailty",
            statistic=statistic,
            df=1,
            p_value=float(chi_square_tail(statistic, 1)) / 2,
            table=pd.DataFrame({"log_likelihood": likelihoods}).rename_axis("frailty"),
            _notes=("The p-value is half the chi-square's.",),
        )

    def robust_score_test(self) -> HypothesisTest:
        """Not defined: the frailty is itself the model of how the rows depend on each other."""
        raise ValueError("A frailty model has no robust score test. Fit cluster() in its place.")

    def predict_survival(
        self,
        new: Any,
        times: Any,
        *,
        frailty: str | float = "marginal",
        baseline: str | None = None,
        given: Any = None,
        id: str | None = None,
    ) -> pd.DataFrame:
        """As `CoxFit.predict_survival`.

        Args:
            frailty: "marginal" averages over it, which gives `(1 + variance H) ** (-1 / variance)`.
                "conditional" takes the estimate for the group that each row names. A number is the
                frailty itself, such as 1 for an average group.
        """
        hazards = self._hazards(new, baseline, frailty=frailty)
        return hazards.asked(new, self._design, given, id).survival(as_times(times))

    @property
    def _fixed_variance(self) -> float | None:
        assert self._design.frailty is not None
        return self._design.frailty.variance

    def _hazards(
        self, new: Any, baseline: str | None = None, errors: bool = False, frailty: Any = "marginal"
    ) -> Hazards:
        table, rows, variance = self._baseline(baseline), self._relative(new), self.frailty_variance
        if isinstance(frailty, numbers.Real) and 0 < float(frailty) < np.inf:
            effects = np.log(float(frailty))
        elif isinstance(frailty, str) and frailty == "conditional":
            group = read_groups(new, self._design.frailty.group, self.frailties.index)  # type: ignore[union-attr]
            effects = np.append(self.frailties["log_frailty"], np.nan)[group]
        elif isinstance(frailty, str) and frailty == "marginal":
            link = (lambda total: np.log1p(variance * total) / variance) if variance else None
            return prediction.hazards(table, rows)._replace(link=link)
        else:
            raise ValueError(
                f"frailty must be 'marginal', 'conditional' or a positive number; got {frailty!r}."
            )
        return prediction.hazards(table, rows._replace(log_hazard=rows.log_hazard + effects))

    def _rows_at(self, frame: ModelFrame, coef: np.ndarray) -> TrainingRows:
        effects = self.frailties["log_frailty"].to_numpy()[frame.cluster]
        return TrainingRows(frame, coef, self.ties, self._dtype, effects=effects)

    @property
    def _replicated(self) -> pd.Series:
        variance = pd.Series([self.frailty_variance], ["frailty variance"])
        return pd.concat([self.coef, variance]).rename_axis("term").rename("coef")

    def _refitter(self, frame: ModelFrame, method: str) -> Refitter:
        return FrailtyRefitter(
            **vars(super()._refitter(frame, method)), count=int(self.coef.count())
        )

    def _predictor(
        self, rows: NewRows, times: np.ndarray, baseline: str | None = None
    ) -> MarginalSurvival:
        groups = groups_of(self._training_frame("A bootstrap"), self._dtype)
        return MarginalSurvival(super()._predictor(rows, times, baseline), groups, self.ties)

    @property
    def _has_unit_slope(self) -> bool:
        return False

    def _recalibration(self, frame: ModelFrame, dtype: str) -> Any:
        return Recalibration()  # across groups, even the true risks have a slope below 1

    def _why_not_within(self, larger: Self) -> str | None:
        if self._design.frailty != larger._design.frailty:
            return "their frailty() terms differ"
        return super()._why_not_within(larger)

    def _findings(self) -> list[str | pd.DataFrame]:
        variance = format_number(self.frailty_variance)
        line = f"Frailty variance fixed at {variance}"
        if self._fixed_variance is None:
            p_value = format_number(self.test_frailty().p_value, "p_value")
            line = f"Frailty variance {variance}; the p-value of no frailty is {p_value}"
        lines = [line, f"Marginal log likelihood {self.log_likelihood:.3f}"]
        return [*lines, self.tests] if self.coef.count() else [*lines]
