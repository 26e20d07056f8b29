"""A fitted parametric model."""

import dataclasses
import functools
import math
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jaxsurv.core.numerics.arrays import bucket
from jaxsurv.core.parametric.families import ExtremeValue
from jaxsurv.core.parametric.outcomes import earliest
from jaxsurv.core.parametric.refit import warm_start
from jaxsurv.core.parametric.regression import ParametricData
from jaxsurv.core.parametric.simulate import schedule
from jaxsurv.core.parametric.solver import move_origin
from jaxsurv.frames import ModelFrame, NewRows
from jaxsurv.frames.padded import row_count
from jaxsurv.models.parametric.data import (
    centred_rows,
    reading,
    regression_data,
)
from jaxsurv.models.parametric.diagnostics import ParametricDiagnostics
from jaxsurv.models.parametric.refitters import (
    ParametricLikelihood,
    ParametricRefitter,
    ParametricSimulator,
    ParametricSlope,
    ParametricSurvival,
    Uncentred,
)
from jaxsurv.models.parametric.solve import Model, solve
from jaxsurv.results.contract import Replicator, Statistic
from jaxsurv.results.hypothesis import chi_square_table
from jaxsurv.results.likelihood import Peak
from jaxsurv.results.report import format_number
from jaxsurv.results.tables import wald_table
from jaxsurv.runner.padding import padded
from jaxsurv.runner.programs import start

# Up to this many rows, the null model reuses the fit's compilation, with its columns zeroed.
_SMALL = 8192


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParametricFit(ParametricDiagnostics):
    """The model `log T = x'coef + offset + scale * e`, from `survreg`. It has all that a `Fit` has.

    With the Gaussian, logistic and t families the model is of `T` itself.

    As in R, `vcov` has the log scale after the coefficients. `n_events` counts every row that is
    known to have failed, whether or not its time is exact.

    Attributes:
        family: The name of the distribution.
    """

    _kinds: str  # how many rows there are of each kind of censoring and truncation
    _saved_null: float | None = None
    _constant: np.ndarray | None = None  # without an intercept, the columns' combination that is 1

    _BOOTSTRAP_METHODS: ClassVar[tuple[str, ...]] = ("nonparametric", "parametric")

    @property
    def parameters(self) -> pd.Series:
        """The coefficients, then `log(scale)` unless it is fixed: the rows of `vcov`."""
        values = np.append(self.coef, self._centred[len(self.coef) :])
        return pd.Series(values, self.vcov.index, name="coef")

    @property
    def scale(self) -> float | pd.Series:
        """The scale of the error; with `strata()`, a Series with one for each stratum."""
        if self._fixed_scale is not None:
            return self._fixed_scale
        with np.errstate(over="ignore"):
            scales, labels = np.exp(self._centred[len(self.coef) :]), self._design.strata_labels
        if labels is None:
            return float(scales[0])
        return pd.Series(scales, pd.Index(labels, name="stratum"), name="scale")

    @property
    def aic(self) -> float:
        """`2 k - 2 log_likelihood`, for k estimated parameters."""
        return 2 * int(self.parameters.count()) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """`k log(n) - 2 log_likelihood`, for k estimated parameters and n cases."""
        return int(self.parameters.count()) * math.log(self.n) - 2 * self.log_likelihood

    @functools.cached_property
    def null_log_likelihood(self) -> float:
        """The maximum with only the offset, the strata and any constant that the model spans."""
        intercept, p = self._design.intercept or self._constant is not None, len(self.coef)
        if self._saved_null is not None:
            return self._saved_null
        frame = self._training_frame("The null model")
        row = np.eye(1, p if frame.n <= _SMALL else 1) * intercept
        x = centred_rows(
            np.broadcast_to(row, (frame.n, row.size)), 0 * row, row_count(frame), self._dtype
        )
        model = Model(self._distribution(), intercept, len(self._centred) - p)
        return float(solve(self._data(x, frame, frame.row_weights), model).log_likelihood)

    @property
    def tests(self) -> pd.DataFrame:
        """The likelihood-ratio and Wald tests that the covariates have no effect."""
        effects = self._effects()
        wald, df = self._wald(effects, effects @ self.parameters.fillna(0).to_numpy()), len(effects)
        ratio = 2 * (self.log_likelihood - self.null_log_likelihood)
        return chi_square_table({"likelihood_ratio": (ratio, df), "wald": (wald, df)})

    def proportional_hazards(self, *, level: float = 0.95) -> pd.DataFrame:
        """A Weibull or exponential fit as `H(t) = (rate t) ** shape * exp(x'beta)`.

        With `shape = 1 / scale`, `rate = exp(-Intercept)` and `beta = -coef / scale`, and errors by
        the delta method.

        Returns:
            The columns of `summary`, for the rows `log(rate)`, each term, and `log(shape)` unless
            the scale is fixed. So `exp_coef` holds the rate, the hazard ratios and the shape.
        """
        if not isinstance(self._distribution(), ExtremeValue):
            raise ValueError(
                f"Only Weibull and exponential fits have proportional hazards, not {self.family}."
            )
        if isinstance(scale := self.scale, pd.Series):
            raise ValueError("With a scale for each stratum, the hazard ratios differ by stratum.")
        parameters, intercept = self.parameters, self._design.intercept
        position = np.arange(len(parameters))
        slope = (position >= intercept) & (position < len(self.coef))
        jacobian = np.diag(np.where(slope, -1 / scale, -1))
        estimate = parameters * np.diagonal(jacobian)
        if self._fixed_scale is None:
            jacobian[slope, -1] = -estimate.fillna(0).to_numpy()[slope]
        covariance = jacobian @ self.vcov.fillna(0).to_numpy() @ jacobian.T
        names = np.where(
            slope, parameters.index, np.where(position < intercept, "log(rate)", "log(shape)")
        )
        return wald_table(names, estimate, covariance, level)

    def _effects(self) -> np.ndarray:
        """The combinations of the parameters that are zero in the null model."""
        rows, p = np.eye(len(self.coef), len(self.vcov)), len(self.coef)
        tested = self._estimated & (np.arange(p) >= self._design.intercept)
        if self._constant is not None:  # the coefficients are then a multiple of it
            pivot = np.argmax(np.abs(self._constant) / self.se.fillna(np.inf).to_numpy())
            rows[:, pivot] -= self._constant / self._constant[pivot]
            tested[pivot] = False
        return rows[tested]

    def _for_storage(self) -> Self:
        if self._own_family is not None:
            raise ValueError(
                f"A file holds no code, so a fit of your own family {self.family!r} cannot be"
                " saved. It can be pickled, if its function is defined at the top of a module."
            )
        return dataclasses.replace(self, _saved_null=self.null_log_likelihood)

    def _refitter(self, frame: ModelFrame, method: str) -> ParametricRefitter:
        if not self.converged:
            raise ValueError("The fit did not converge, so there is no estimate to bootstrap.")
        rows, total, size = np.arange(frame.n), frame.row_weights, row_count(frame)
        if method == "parametric" and frame.frequency is not None:
            # Each copy of a row gets a time of its own.
            rows, total = np.repeat(rows, frame.frequency.astype(int)), frame.case_weights
            size = bucket(len(rows))
        family, intercept, dtype = self._distribution(), self._design.intercept, self._dtype
        x = centred_rows(
            frame.x[rows][:, self._estimated], self._centre[self._estimated], size, dtype
        )
        windows, weights = (
            self._outcomes(frame).take(rows),
            padded(frame.case_weights[rows], size, dtype),
        )
        offset, strata = (None if a is None else a[rows] for a in (frame.offset, frame.strata))
        data = regression_data(
            x, windows, total[rows], offset, strata, self._fixed_scale, family.log_time
        )
        estimate = self._centred if self._mixing is None else self._mixing.estimate
        warm = start(
            warm_start, data, weights, estimate[~np.isnan(self._centred)], family, intercept
        )
        fields = (
            warm,
            family,
            intercept,
            self._family_label,
            data.log_scale,
            (self._entry, self._right_truncation),
        )
        if method == "parametric":
            plan = schedule(*windows.padded(size, family.log_time), weights, family.log_time)
            return ParametricSimulator(*fields, plan)
        return ParametricRefitter(*fields)

    def _peak(self, frame: ModelFrame) -> Peak:
        kept, family, dtype = ~np.isnan(self._centred), self._distribution(), self._dtype
        x = centred_rows(frame.x, self._centre, row_count(frame), dtype)[:, self._estimated]
        rest = frame.row_weights, frame.offset, frame.strata, self._fixed_scale, family.log_time
        point, covariance, matrix = self._centred, self._centred_vcov, np.eye(len(kept))
        if (mixing := self._mixing) is not None:
            point, covariance, matrix = mixing.estimate, mixing.model_vcov, mixing.matrix
        covariance, matrix = covariance[kept][:, kept], move_origin(matrix, self._centre)
        scale = (np.diagonal(covariance) * frame.row_weights.sum()).astype(dtype) ** -0.5
        data = regression_data(x, self._outcomes(frame), *rest)
        coefficients = matrix[np.flatnonzero(self._estimated)][:, kept]
        likelihood = ParametricLikelihood(data, scale, family)
        return Peak(likelihood, point[kept], covariance, coefficients, dtype)

    def _replicator(
        self,
        frame: ModelFrame,
        method: str,
        statistic: Statistic | None = None,
        rows: NewRows | None = None,
    ) -> Replicator:
        return super()._replicator(
            frame, method, statistic or Uncentred(self._centre[self._estimated])
        )

    def _predictor(self, rows: NewRows, times: np.ndarray) -> ParametricSurvival:
        x, offset = self._new_rows(rows)
        log_scale = None if self._fixed_scale is None else np.log(self._fixed_scale)
        data = ParametricData._make([x, None, None, offset, rows.strata, log_scale])
        return ParametricSurvival(data, times, self._distribution())

    @property
    def _parameters(self) -> pd.Series:
        return self.parameters

    @property
    def _refitted_parameters(self) -> np.ndarray:
        return self._centred[~np.isnan(self._centred)]

    @property
    def _has_unit_slope(self) -> bool:
        return self._design.intercept and self.converged

    def _read_outcomes(self, data: Any, **options: Any) -> ModelFrame:
        options |= reading(self._entry, self._right_truncation, self._log_time)
        return super()._read_outcomes(data, **options)

    def _scored(self, frame: ModelFrame) -> ModelFrame:
        _, upper, entry, limit = self._outcomes(frame)
        if limit is not None or np.any(~frame.event & (upper < np.inf)):
            raise ValueError(
                "These measures need the order of the events, which left or interval censoring and"
                " right truncation hide. Compare such fits by their `aic`."
            )
        if entry is not None:  # a row that is not truncated enters before every time
            entry = np.where(
                entry > earliest(self._log_time), entry, 2 * min(frame.time.min(), 0) - 1
            )
        return dataclasses.replace(super()._scored(frame), entry=entry)

    def _recalibration(self, frame: ModelFrame, dtype: str) -> ParametricSlope:
        ones = padded(np.ones((frame.n, 1)), row_count(frame), dtype)
        data, scales = self._data(ones, frame, frame.case_weights), len(self.vcov) - len(self.coef)
        return ParametricSlope(data, self._distribution(), scales)

    def _why_not_within(self, larger: Self) -> str | None:
        if self._distribution().log_survival != larger._distribution().log_survival:
            return "the families differ. Compare their `aic` instead"
        if larger._fixed_scale not in (None, self._fixed_scale):
            return "the larger model fixes the scale at another value"
        return None

    @property
    def _family_label(self) -> str:
        return self.family if self._df is None else f"t({self._df:.15g})"

    @property
    def _title(self) -> str:
        return f"Accelerated failure time model, {self.family} family"

    def _preamble(self) -> list[str | pd.DataFrame]:
        return [self._kinds]

    def _findings(self) -> list[str | pd.DataFrame]:
        parts: list[str | pd.DataFrame] = []
        if self._fixed_scale is not None:
            parts.append(f"Scale fixed at {format_number(self._fixed_scale)}")
        elif self._design.strata_labels is None:
            parts.append(f"Scale {format_number(self.scale)}")
        parts.append(
            f"Log likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        )
        return [*parts, self.tests] if len(self._effects()) else parts
