"""The analyses as methods of a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.analyses.calibration import Calibration, calibrate
from jaxsurv.analyses.effects import Effect, effect
from jaxsurv.analyses.evaluation import Evaluation, evaluate
from jaxsurv.analyses.population import read_population
from jaxsurv.analyses.profile import profile_limits, term_tests
from jaxsurv.analyses.resampling import Prediction
from jaxsurv.analyses.standardization import (
    Request,
    StandardizedCurves,
    checked_values,
    standardize,
)
from jaxsurv.analyses.subject import Subject
from jaxsurv.analyses.validation import Validation, validate
from jaxsurv.errors import check_choice
from jaxsurv.frames import NewRows
from jaxsurv.results.contract import Replicator, Statistic
from jaxsurv.results.fit import Fit
from jaxsurv.runner.precision import precision


class Analyses(Subject):
    """What can be done with any model that predicts.

    Further `options` are those of `Fit.bootstrap`, and a seed draws the same rows as it does there.
    """

    def validate(
        self, replicates: int = 1000, *, seed: int = 0, horizon: Any = None, **options: Any
    ) -> Validation:
        """Estimates how well the model will do on new rows, by correcting for optimism.

        Each replicate's model is scored on its own rows and on the original ones. The measures are
        Harrell's concordance and the calibration slope, and at a `horizon` the Brier score and the
        AUC. Clusters are resampled whole.

        Example:
            >>> import jaxsurv as js
            >>> fit = js.coxph("Surv(time, status == 2) ~ age + sex", js.datasets.lung())
            >>> fit.validate(200).table["corrected"].round(1).to_dict()
            {'concordance': 0.6, 'slope': 1.0}

        References:
            Efron (1983), JASA 78, 316-331. Harrell, Lee and Mark (1996), Statistics in Medicine 15,
            361-387.
        """
        return validate(self, replicates, horizon, seed=seed, **options)

    def evaluate(
        self,
        data: Any,
        horizon: Any = None,
        *,
        against: Any = None,
        replicates: int = 1000,
        seed: int = 0,
        level: float = 0.95,
        weights: str | None = None,
        frequency: str | None = None,
        **options: Any,
    ) -> Evaluation:
        """Scores the model, as it is, on other data. The measures are those of `validate`.

        Args:
            data: Rows with the columns of both sides of the formula. They are resampled for the
                limits, by the formula's `cluster()` if they have it.
            horizon: The time of the Brier score and the AUC.
            against: Another model of the same outcome, to compare on the rows that both can use.
                For a path at another penalty than its last, pass `(path, penalty)`.
            replicates: How many to draw for the limits, or 0 for none.
            level: Of the limits.
            weights: A column of case weights in `data`, and so for `frequency`.
        """
        other, penalty = against if isinstance(against, tuple) else (against, None)
        other = other._at(penalty) if hasattr(other, "_at") else against
        models = [self] if against is None else [self, other]
        if not isinstance(models[-1], Subject):
            raise ValueError(
                f"against must be a fit that predicts a risk; got {type(against).__name__}."
            )
        reading = {"weights": weights, "frequency": frequency}
        return evaluate(models, data, horizon, replicates, level, reading, seed=seed, **options)

    def calibration(
        self,
        horizon: Any,
        data: Any = None,
        *,
        groups: int = 10,
        weights: str | None = None,
        frequency: str | None = None,
    ) -> Calibration:
        """Compares predicted and observed risk at `horizon`, in `data` or in the fit's own rows.

        The smooth estimate is from a Cox or Fine-Gray regression on a spline of the predicted risk.

        Args:
            groups: How many groups of predicted risk the table has, at most.
            weights: A column of case weights in `data`, and so for `frequency`.

        References:
            Austin, Harrell and van Klaveren (2020), Statistics in Medicine 39, 2714-2742.
        """
        return calibrate(self, horizon, data, groups, weights=weights, frequency=frequency)

    def standardized_survival(
        self,
        exposure: str,
        values: Any,
        times: Any,
        replicates: int = 1000,
        *,
        seed: int = 0,
        population: Any = None,
        level: float = 0.95,
        **options: Any,
    ) -> StandardizedCurves:
        """The population's mean survival, were `exposure` set to each of `values` in every row.

        Every term that uses the exposure changes with it, strata included. This is not the curve at
        the mean covariates.

        Args:
            exposure: A column that the formula uses.
            replicates: How many to draw for the limits, or 0 for none.
            population: By default the rows that were fitted; or a boolean for each row of the data,
                to choose some. A replicate averages over those that it drew. Or else a data frame,
                which every replicate averages over as it is.
            level: Of the limits.

        Example:
            >>> import jaxsurv as js
            >>> fit = js.coxph("Surv(time, status == 2) ~ age + sex", js.datasets.lung())
            >>> fit.standardized_survival("sex", [1, 2], 365, 0).table["survival"].round(4).tolist()
            [0.3402, 0.5227]

        References:
            Makuch (1982), Journal of Chronic Diseases 35, 437-443.
        """
        request = self._request(exposure, values, replicates, population, seed=seed, **options)
        return standardize(request, times, level)

    def _request(
        self, exposure: str, values: Any, replicates: int, population: Any, /, **options: Any
    ) -> Request:
        values = checked_values(values)
        rows = read_population([self], exposure, values, population)
        return Request(
            "survival",
            self._survival_of,
            self._quadrature,
            rows,
            exposure,
            values,
            replicates,
            options,
        )

    def _survival_of(self, new: pd.DataFrame, times: np.ndarray, **options: Any) -> Prediction:
        """The prediction of survival for complete rows. The `options` are those of `_predictor`."""
        rows = self._encode(new)
        with precision(self._dtype):
            return self._prediction(self._predictor(rows, times, **options), rows, times)


class AnalysedFit(Fit, Analyses):
    """A `Fit` with the analyses."""

    def confint(self, level: float = 0.95, *, method: str | None = None) -> pd.DataFrame:
        """Confidence limits for the coefficients, in the columns `lower` and `upper`.

        Args:
            level: The confidence level.
            method: "wald", or "profile": where twice the fall in the likelihood, maximised over
                the other parameters, reaches the chi-square quantile. A profile limit may be
                infinite. The default is that of `summary`: Wald's, except under Firth's correction.

        References:
            Venzon and Moolgavkar (1988), Applied Statistics 37, 87-94.
        """
        check_choice("method", method, (None, "wald", "profile"))
        if method == "profile":
            return profile_limits(self, level)
        return super().confint(level) if method else self.summary(level=level)[["lower", "upper"]]

    def test_terms(self) -> pd.DataFrame:
        """Tests that each term's coefficients are 0, with all the other columns left in the model.

        Returns:
            By term: `df`, `wald`, `wald_p_value`, `likelihood_ratio` and
            `likelihood_ratio_p_value`. The last two are NaN for a model that has no such test.

        Example:
            >>> import jaxsurv as js
            >>> fit = js.coxph("Surv(time, status) ~ karno + celltype", js.datasets.veteran())
            >>> fit.test_terms()["df"].to_dict()
            {'karno': 1, 'celltype': 3}
        """
        return term_tests(self)

    def effect(
        self,
        variable: str,
        values: Any = None,
        *,
        reference: Any = None,
        at: Mapping[str, Any] | None = None,
        times: Any = None,
        level: float = 0.95,
    ) -> Effect:
        """The ratio between each of `values` and `reference`, through splines and interactions.

        Args:
            variable: A column that the terms use.
            values: By default its levels, or points from its 1st to its 99th percentile. Over
                several `times`, a number is by default one more than the reference.
            reference: By default a factor's first level, or the median.
            at: Values for the other columns, which matter where they interact with this one.
                Several give a curve each. By default the medians, and the commonest levels.
            times: For a variable in `tt()`. By default from the first event to the last.
            level: Of the limits, which are Wald's.

        Example:
            >>> import jaxsurv as js
            >>> fit = js.coxph("Surv(time, status == 2) ~ age + sex", js.datasets.lung())
            >>> fit.effect("age", [50, 70], reference=60).table["ratio"].round(3).tolist()
            [0.843, 1.186]
        """
        return effect(self, variable, values, reference, at, times, level)

    @property
    def _refitted_parameters(self) -> np.ndarray:
        return self._replicated.dropna().to_numpy()

    def _resampler(
        self, statistic: Statistic, rows: NewRows, method: str | None
    ) -> tuple[str, Replicator]:
        method = self._resampling_method(method)
        return method, self._replicator(self._bootstrap_frame(), method, statistic, rows)
