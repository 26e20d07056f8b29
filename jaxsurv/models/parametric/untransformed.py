"""What differs in a parametric fit whose model is of time itself, and not of its logarithm."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxsurv.models.parametric.result import ParametricFit
from jaxsurv.results.report import Report
from jaxsurv.results.tables import wald_table

_RATIOS = ["exp_coef", "exp_lower", "exp_upper"]
_MOST_PANELS = 4096


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UntransformedFit(ParametricFit):
    """The model `T = x'coef + offset + scale * e`, whose coefficients are differences in time."""

    ratio_name: ClassVar[str] = ""  # the exponential of a coefficient means nothing

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The coefficient table: `coef`, `se`, `z`, `p_value`, `lower` and `upper`."""
        return super().summary(level=level).drop(columns=_RATIOS)

    def predict_risk(self, new: Any, *, log: bool = False, level: float | None = None) -> pd.Series:
        """Refused: the model has no ratio of hazards or of times."""
        raise ValueError(
            f"Covariates shift the time in the {self.family} family, so no ratio of risks or speeds"
            " holds at all times. To rank rows by risk, use -predict_median(new)."
        )

    def predict_mean(self, new: Any, *, level: float = 0.95) -> pd.DataFrame:
        """The mean time, which is the median: `estimate`, `se`, `lower` and `upper`, by row."""
        if self._df == 1:
            raise ValueError("The t family has no mean at df=1. Use predict_quantile(new, 0.5).")
        return (
            self.predict_quantile(new, 0.5, level=level).droplevel(1).set_axis(self._new(new).index)
        )

    def _quadrature(self, tau: float) -> tuple[np.ndarray, np.ndarray]:
        """Gauss's rule on panels that are narrow where curves fall, however far from 0 that is."""
        rows = self._training_frame("A restricted mean").as_new_rows()
        location, width = self._location(rows), 2 * np.min(self.scale)
        # The margin is for exposures and populations that go beyond the fitted rows.
        margin = 2 * np.ptp(location) + 32 * np.max(self.scale)
        low, high = np.clip([location.min() - margin, location.max() + margin], 0, tau)
        if not (panels := (high - low) / width) <= _MOST_PANELS:
            raise ValueError(
                "The scale is so small beside the range of the predicted times that the curves are"
                " nearly steps, and their area cannot be found accurately."
            )
        outward = width * 2.0 ** np.arange(64)
        inner = np.linspace(low, high, int(panels) + 2)
        edges = np.unique(np.r_[0, low - outward, inner, high + outward, tau].clip(0, tau))
        nodes, weights = np.polynomial.legendre.leggauss(10)
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()

    @property
    def _title(self) -> str:
        return f"Linear model of time, {self._family_label} family"

    def _report(self) -> Report:
        title, parts = super()._report()
        at = next(k for k, part in enumerate(parts) if isinstance(part, pd.DataFrame))
        table = wald_table(self.vcov.index, self.parameters, self.vcov, 0.95).drop(columns=_RATIOS)
        legend = "The limits are 95% intervals. A term's coefficient is a difference in time."
        return Report(title, [*parts[:at], table, legend, *parts[at + 2 :]])
