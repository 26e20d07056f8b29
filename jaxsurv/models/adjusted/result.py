"""A Cox fit to restored covariates."""

import dataclasses
import functools
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxsurv.errors import check_choice
from jaxsurv.frames import ModelFrame, NewRows
from jaxsurv.frames.columns import as_factor, as_numbers
from jaxsurv.models.adjusted.distortion import Distortion, as_column, restore
from jaxsurv.models.adjusted.refitter import readjusting
from jaxsurv.models.cox.result import CoxFit
from jaxsurv.results.contract import Replicator, Statistic


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdjustedCoxFit(CoxFit):
    """A Cox model on restored covariates, from `adjusted_coxph`. It has all that a `CoxFit` has.

    Predictions take new rows as observed, with their confounders, and adjust them. The methods of
    `bootstrap` are "readjust" (the default), which estimates the distortion again in each
    replicate; "fixed-adjustment", which resamples the restored rows; and "parametric".
    The first two serve `bootstrap_survival` and `bootstrap_risk` as well.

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
        from jaxsurv.plot._distortion import draw_distortion

        name = (
            next(iter(self._distortions)) if name is None and len(self._distortions) == 1 else name
        )
        check_choice("name", name, self._distortions)
        found, rows = self._distortions[str(name)], None
        if (frame := self._frame) is not None:
            observed, column = (
                as_numbers(frame.columns[str(name)], str(name)),
                frame.columns[found.confounder],
            )
            x = (
                as_factor(column).codes
                if found.knots is None
                else as_numbers(column, found.confounder)
            )
            rows = x, observed / np.average(observed, weights=frame.row_weights)
        curve = pd.Series(
            found.values, pd.Index(found.levels or found.knots, name=found.confounder), name=name
        )
        return draw_distortion(curve, found.knots is None, rows, **options)

    @property
    def _confounders(self) -> list[str]:
        return [each.confounder for each in self._distortions.values()]

    def _encode(self, new: Any, *, strata: bool = True) -> NewRows:
        adjust = functools.partial(restore, self._distortions)
        return self._design.encode(new, strata=strata, columns=self._confounders, adjust=adjust)

    def _replicator(
        self,
        frame: ModelFrame,
        method: str,
        statistic: Statistic | None = None,
        rows: NewRows | None = None,
    ) -> Replicator:
        if method != "readjust":
            return super()._replicator(frame, method, statistic, rows)
        # Each replicate moves the formula's own columns, so it cannot work in others.
        fixed = Replicator(
            dataclasses.replace(self, _mixing=None)._refitter(frame, method), statistic
        )
        return readjusting(fixed, frame, self._distortions, self._estimated, rows, self._dtype)

    @property
    def _title(self) -> str:
        return f"Covariate-adjusted {super()._title}"

    def _preamble(self) -> list[str | pd.DataFrame]:
        rows = [distortion.describe() for distortion in self._distortions.values()]
        adjusted = pd.concat([self.coef, self.se], axis=1).add_prefix("adjusted_")
        return [
            pd.DataFrame(rows, pd.Index(list(self._distortions), name="distortion of")),
            adjusted.join(self.unadjusted.add_prefix("unadjusted_")),
            "The model-based errors and tests ignore the adjustment; bootstrap() allows for it.",
        ]
