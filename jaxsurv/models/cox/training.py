"""A Cox fit's training rows at its estimate: what baselines and diagnostics are computed from."""

import functools

import numpy as np

from jaxsurv.core.cox.baseline import default_baseline, estimate_baseline
from jaxsurv.core.cox.exact import EXACT_TIES
from jaxsurv.core.cox.residuals import Diagnostics, diagnose
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import padding_of
from jaxsurv.models.cox.baseline import BaselineTable
from jaxsurv.models.cox.data import cost_of, cox_rows, reference_row, relative
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


class TrainingRows:
    """The rows of `frame` at the coefficients `coef`, which are NaN where aliased.

    They are padded for a model whose fit has that `cost` in Cox fits. Any `effects` are added
    to their log hazards.

    Attributes:
        data: Padded, relative to the reference row, and without the aliased columns.
        log_hazard: Padded too.
        columns: How many of the columns of `data` are not padding.
    """

    def __init__(
        self,
        frame: ModelFrame,
        coef: np.ndarray,
        ties: str,
        dtype: str,
        cost: float = 1.0,
        effects: np.ndarray | None = None,
    ) -> None:
        x, offset, log_hazard = relative(frame.x, frame.offset, reference_row(frame), coef)
        self.frame, self.ties, self.dtype, self.columns = frame, ties, dtype, x.shape[1]
        self.effects, log_hazard = effects, log_hazard if effects is None else log_hazard + effects
        padding = padding_of(frame, self.columns, cost * cost_of(ties))
        with precision(dtype):
            self.data = cox_rows(frame, x, offset, padding, dtype)
        self.log_hazard = padded(log_hazard, padding.rows, dtype)
        # On small data, computing every diagnostic costs less than compiling each.
        self._all_at_once = padding.shared and ties not in EXACT_TIES

    def diagnose(self, *wanted: str, emphasis: np.ndarray | None = None) -> Diagnostics:
        """The `wanted` fields, with their padding. `emphasis` has shape (2, T)."""
        if self._all_at_once and emphasis is None:
            return self._everything
        return self._run(Diagnostics._fields if self._all_at_once else wanted, emphasis)

    def by_row(self, field: str) -> np.ndarray:
        """One of the fields that have a value, or a row of values, for each row."""
        values = getattr(self.diagnose(field), field)[: self.frame.n]
        return np.asarray(values[:, : self.columns] if values.ndim > 1 else values, float)

    def baseline(self, method: str) -> BaselineTable:
        """The baseline hazard of the reference row."""
        if method == default_baseline(self.ties):
            baseline = self.diagnose("baseline").baseline
        else:
            with precision(self.dtype):
                baseline = run(estimate_baseline, self.log_hazard, self.data, method)
        baseline = baseline._replace(mean=baseline.mean[:, : self.columns])
        return BaselineTable.at_slots(self.data.sets, self.frame, **baseline._asdict())

    @functools.cached_property
    def _everything(self) -> Diagnostics:
        return self._run(Diagnostics._fields, None)

    def _run(self, wanted: tuple[str, ...], emphasis: np.ndarray | None) -> Diagnostics:
        if emphasis is None:
            emphasis = np.ones((1 if self.ties in EXACT_TIES else 2, self.data.sets.slots))
        arguments = self.log_hazard, self.data, emphasis.astype(self.dtype), self.ties, wanted
        with precision(self.dtype):
            return run(diagnose, *arguments, cost=cost_of(self.ties) / 2)
