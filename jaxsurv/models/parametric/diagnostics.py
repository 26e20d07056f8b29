"""The half of a parametric fit that looks back at its rows: residuals and influence."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.core.parametric.outcomes import Outcomes, earliest
from jaxsurv.core.parametric.regression import ParametricData, row_derivatives
from jaxsurv.core.parametric.residuals import saturated
from jaxsurv.core.parametric.solver import move_origin
from jaxsurv.errors import check_choice
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import row_count
from jaxsurv.models.parametric.data import Windows, read_windows, regression_data
from jaxsurv.models.parametric.predictor import ParametricPredictor
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run

RESIDUALS = (
    "response",
    "deviance",
    "dfbeta",
    "dfbetas",
    "working",
    "ldcase",
    "ldresp",
    "ldshape",
    "matrix",
)

_NO_BEST_FIT = "a truncated row's likelihood need not have a maximum in its location"
_NOT_UNDER_TRUNCATION = {
    "response": f"the times seen are not centred on the fitted ones, and {_NO_BEST_FIT}",
    "deviance": _NO_BEST_FIT,
    "ldresp": "a time that is moved may leave the window in which it could be seen",
}


class _Terms(NamedTuple):
    """Each row's log likelihood g, and its derivatives in the location and the log scale s."""

    g: np.ndarray
    dg: np.ndarray
    ds: np.ndarray
    ddg: np.ndarray
    dsg: np.ndarray
    dds: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParametricDiagnostics(ParametricPredictor):
    """The residuals of a `ParametricFit`."""

    _entry: str | None
    _right_truncation: str | None

    def residuals(
        self, kind: str = "response", *, weighted: bool = False
    ) -> pd.Series | pd.DataFrame:
        """The residuals of the rows that the fit used, labelled as in the data.

        A row with a frequency has the residual of each of its copies.

        Args:
            kind: As a Series, "response" (the time less the fitted one), "deviance", "working"
                (Newton's step in the row's own location), or the likelihood displacement from a
                change in the row's weight, response or scale: "ldcase", "ldresp" or "ldshape". As
                rows by parameters, "dfbeta" (about their fall were the row left out) or "dfbetas"
                (the same in model-based standard errors). "matrix" has each row's log likelihood
                `g`, its derivatives `dg` and `ddg` in the location, `ds` and `dds` in the log
                scale, and `dsg` in both.
            weighted: Whether to multiply by the case weights. As in R, the default is not to.

        References:
            Escobar and Meeker (1992), Biometrics 48, 507-528.
        """
        check_choice("kind", kind, RESIDUALS)
        frame = self._training_frame("residuals()")
        if kind in _NOT_UNDER_TRUNCATION and self._is_truncated(frame):
            raise ValueError(
                f"{kind} residuals have no definition under truncation:"
                f" {_NOT_UNDER_TRUNCATION[kind]}. Try 'dfbeta' or 'ldcase'."
            )
        found = self._residuals(frame, kind)
        return found.mul(frame.case_weights, axis=0) if weighted else found

    def _residuals(self, frame: ModelFrame, kind: str) -> pd.Series | pd.DataFrame:
        rows, size = frame.as_new_rows(), row_count(frame)
        location, log_scale = self._location(rows), self._log_scale(rows)
        outcomes: Outcomes = self._data(np.empty((size, 0)), frame, frame.row_weights).outcomes

        def by_row(function: Any, *columns: np.ndarray) -> list[np.ndarray]:
            arrays = (padded(column, size) for column in columns)
            with precision():
                found = run(function, *arrays, outcomes, self._distribution())
            return [np.array(column[: frame.n]) for column in found]

        if kind == "response":
            response = by_row(saturated, log_scale)[0]
            values = np.exp(response) - np.exp(location) if self._log_time else response - location
            return pd.Series(values, frame.index, name=kind)
        terms = _Terms(*by_row(row_derivatives, location, log_scale))
        if kind == "matrix":
            return pd.DataFrame(
                terms._asdict(), frame.index, ["g", "dg", "ddg", "ds", "dds", "dsg"]
            )
        if kind == "deviance":
            shortfall = by_row(saturated, log_scale)[1] - terms.g
            values = np.sign(terms.dg) * np.sqrt(2 * shortfall.clip(0))
        elif kind == "working":
            with np.errstate(divide="ignore", invalid="ignore"):
                values = -terms.dg / terms.ddg
        else:
            return self._influence(frame, kind, terms, np.exp(log_scale))
        return pd.Series(values, frame.index, name=kind)

    def _influence(
        self, frame: ModelFrame, kind: str, terms: _Terms, scale: np.ndarray
    ) -> pd.Series | pd.DataFrame:
        """In the solver's columns, since the formula's may be nearly collinear."""
        if not self.converged:
            raise ValueError(
                f"The fit did not converge, and {kind} residuals measure how a maximum moves."
            )
        p, kept = len(self.coef), ~np.isnan(self._centred)
        mixing = np.eye(len(kept)) if self._mixing is None else self._mixing.matrix
        x = ((frame.x - self._centre) @ mixing[:p, :p])[:, kept[:p]]
        scales = self._scales(frame.as_new_rows())[:, None] == np.flatnonzero(kept[p:]) + p

        def by_parameter(by_location: np.ndarray, by_log_scale: np.ndarray) -> np.ndarray:
            return np.hstack([by_location[:, None] * x, by_log_scale[:, None] * scales])

        # These say how a row's score changes with its location, and with its log scale.
        moved, stretched = by_parameter(terms.ddg, terms.dsg), by_parameter(terms.dsg, terms.dds)
        weights = frame.row_weights[:, None]
        information = -np.vstack([x.T @ (weights * moved), scales.T @ (weights * stretched)])
        others = {"ldresp": scale[:, None] * moved, "ldshape": stretched}
        change = others.get(kind, by_parameter(terms.dg, terms.ds))
        size = np.sqrt(np.diagonal(information))
        steps = np.linalg.solve(information / size / size[:, None], (change / size).T).T / size
        if kind.startswith("ld"):
            return pd.Series(np.sum(steps * change, axis=1), frame.index, name=kind)
        values = np.where(kept, move_origin(mixing[:, kept] @ steps.T, self._centre).T, np.nan)
        if kind == "dfbetas":
            values /= np.sqrt(np.diagonal(np.asarray(self.model_vcov)))
        return pd.DataFrame(values, frame.index, self.vcov.index)

    def _is_truncated(self, frame: ModelFrame) -> bool:
        _, _, entry, limit = self._outcomes(frame)
        late = entry is not None and entry.max() > earliest(self._log_time)
        return late or (limit is not None and limit.min() < np.inf)

    def _outcomes(self, frame: ModelFrame) -> Windows:
        return read_windows(frame, self._entry, self._right_truncation, self._log_time)

    def _data(self, x: np.ndarray, frame: ModelFrame, weights: np.ndarray) -> ParametricData:
        """The frame's rows, with the padded columns `x`."""
        rest = weights, frame.offset, frame.strata, self._fixed_scale, self._log_time
        return regression_data(x, self._outcomes(frame), *rest)
