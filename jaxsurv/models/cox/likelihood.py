"""The partial likelihood as a `Likelihood`, with or without Firth's penalty."""

import dataclasses
from typing import Any, Self

import numpy as np
from jax import Array

from jaxsurv.core.cox.fit import standardise, total_events
from jaxsurv.core.cox.likelihood import CoxData, evaluate
from jaxsurv.core.solvers.firth import penalise
from jaxsurv.core.solvers.newton import Evaluation, Solution
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import padding_of
from jaxsurv.models.cox.data import cost_of, frame_data
from jaxsurv.models.cox.refitters import CoxEstimate
from jaxsurv.results.contract import derived
from jaxsurv.results.fit import Fit
from jaxsurv.results.likelihood import Likelihood, Peak, climb
from jaxsurv.runner.precision import precision


class CoxLikelihood(Likelihood):
    """Of the coefficients of the columns of `data`."""

    data: CoxData = derived()
    unpenalised: Any = derived()  # (p,) the columns that Firth's penalty leaves out
    ties: str
    firth: bool

    @classmethod
    def of(cls, frame: ModelFrame, columns: np.ndarray, ties: str, firth: bool, dtype: str) -> Self:
        """For the `columns` of the frame that a mask selects, which padding then follows."""
        p = int(columns.sum())
        padding = padding_of(frame, max(p, 1), 4 * cost_of(ties))
        with precision(dtype):
            data = frame_data(frame, dtype, padding, columns)
        return cls(
            data, np.arange(padding.columns) >= p, ties, firth, *cls._more(frame, columns, data)
        )

    @staticmethod
    def _more(frame: ModelFrame, columns: np.ndarray, data: CoxData) -> tuple:
        """The further fields of a subclass."""
        return ()

    @property
    def size(self) -> int:
        """The number of parameters, padding included."""
        return len(self.unpenalised)

    @property
    def cost(self) -> float:
        return cost_of(self.ties) * (8 if self.firth else 2)

    @property
    def is_penalised(self) -> bool:
        return self.firth

    def plain(self, coef: Array) -> Evaluation:
        """Without the penalty."""
        return evaluate(coef, self.data, self.ties)

    def evaluate(self, coef: Array) -> Evaluation:
        return penalise(self.plain, coef, self.unpenalised) if self.firth else self.plain(coef)

    def prepared(self) -> tuple[Self, Array, Array]:
        data, scale = standardise(self.data)
        centred = data._replace(x=data.x * scale[None])
        return dataclasses.replace(self, data=centred), scale, total_events(data)

    def reweighted(self, frequency: Array) -> Self:
        return dataclasses.replace(self, data=self.data._replace(frequency=frequency))

    def solve(self, start: np.ndarray, dtype: str, stopping: tuple) -> Solution:
        """The fit from `start`, which has no padding."""
        zeros, basis = np.zeros(self.size), np.eye(self.size)
        # Far from the maximum the information can vanish in columns that are not aliased.
        aliased = climb(self, zeros, basis, dtype, (np.int32(0), stopping[1]), detect=True).aliased
        origin = np.where(aliased, 0, np.pad(start, (0, self.size - len(start))))
        likelihood = dataclasses.replace(self, unpenalised=aliased)
        return climb(likelihood, origin, basis * ~aliased, dtype, stopping)

    def peak(self, fit: Fit) -> Peak:
        """At the estimate of a fit, whose columns without one have been left out."""
        kept, point, covariance, *_ = CoxEstimate.of(fit, self.ties)
        matrix = np.eye(len(point)) if fit._mixing is None else fit._mixing.only(kept).matrix
        spare = 0, self.size - len(point)
        widened = np.pad(point, spare), np.pad(covariance, spare), np.pad(matrix, [(0, 0), spare])
        return Peak(self, *widened, fit._dtype)
