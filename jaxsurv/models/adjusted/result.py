"""A Cox fit to restored covariates."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxsurv.errors import check_choice
from jaxsurv.frames import Column, NewRows
from jaxsurv.frames.columns import as_numbers
from jaxsurv.models.adjusted.distortion import Distortion, as_column
from jaxsurv.models.adjusted.resampling import readjusted_rows
from jaxsurv.models.cox.result import CoxFit
from jaxsurv.models.replicates import Replicator
from jaxsurv.models.report import Report


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdjustedCoxFit(CoxFit):
    """A Cox model on restored covariates, from `adjusted_coxph`. It has all that a `CoxFit` has.

    Predictions take new rows as observed, with their confounders, and adjust them. The methods of
    `bootstrap` are "readjust" (the default), which estimates the distortion again in each
    replicate; "fixed-adjustment", which resamples the restored rows; and "parametric".

    Attributes:
        unadjusted: `coef` and `se` by term, of the same model on the covariates as observed.
    """

    unadjusted: pd.DataFrame
    _distortions: dict[str, Distortion]

    _BOOTSTRAP_METHODS: ClassVar[tuple[str, ...]] = ("readjust", "fixed-adjustment", "parametric")

    @property
    def adjusted(self) -> pd.DataFrame:
        """The restored covariates in the rows that the fit used, labelled as in the data."""
        frame = self._training_frame("`adjusted`")
        return pd.DataFrame(
            {name: frame.variables[name] for name in self._distortions}, frame.index
        )

    @property
    def bandwidths(self) -> pd.Series:
        """Each covariate's bandwidth, on the scale that was smoothed; NaN for group means."""
        widths = {name: distortion.bandwidth for name, distortion in self._distortions.items()}
        return pd.Series(widths, name="bandwidth")

    def distortion(self, name: str, u: Any) -> np.ndarray:
        """The estimated factor on the covariate `name` at the confounder's values `u`.

        It has the shape of `u`. It is linear between the values that the fit saw, and level
        beyond them.
        """
        check_choice("name", name, self._distortions)
        return self._distortions[name].at(as_column(u)).reshape(np.shape(u))[()]

    def plot_distortion(self, name: str | None = None, **options: Any) -> Any:
        """Draws a distortion over its data; see `jaxsurv.plot.distortion`."""
        from jaxsurv import plot

        return plot.distortion(self, name, **options)

    def _observed(self, name: str) -> np.ndarray:
        """A distorted covariate in the training rows, before its adjustment."""
        return as_numbers(self._training_frame("The observed values").columns[name], name)

    def _encode(self, new: Any, *, strata: bool = True) -> NewRows:
        def adjust(columns: Mapping[str, Column]) -> dict[str, np.ndarray]:
            return {
                name: as_numbers(columns[name], name) / each.at(columns[each.confounder])
                for name, each in self._distortions.items()
            }

        confounders = [each.confounder for each in self._distortions.values()]
        return self._design.encode(new, strata=strata, columns=confounders, adjust=adjust)

    def _replicator(self, method: str) -> Replicator:
        if method == "readjust":
            return readjusted_rows(self, self._training_frame("A bootstrap"))
        return super()._replicator("parametric" if method == "parametric" else "nonparametric")

    def _report(self) -> Report:
        report, opening = super()._report(), len(self._sample_lines())
        rows = [distortion.describe() for distortion in self._distortions.values()]
        comparison = pd.concat(
            [self.coef, self.se, self.unadjusted.add_prefix("unadjusted_")], axis=1
        )
        parts = [
            *report.parts[:opening],
            pd.DataFrame(rows, pd.Index(list(self._distortions), name="distortion of")),
            comparison.rename(columns={"coef": "adjusted_coef", "se": "adjusted_se"}),
            "The model-based errors and tests ignore the adjustment; bootstrap() allows for it.",
            *report.parts[opening:],
        ]
        return Report(f"Covariate-adjusted {report.title}", parts)
