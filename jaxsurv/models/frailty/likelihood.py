"""The marginal likelihood of a frailty model, and its replicates."""

from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.cox import frailty
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.numerics.arrays import bucket
from jaxsurv.core.solvers.newton import Evaluation
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import row_count
from jaxsurv.models.cox.likelihood import CoxLikelihood
from jaxsurv.models.cox.refitters import CoxSurvival
from jaxsurv.results.contract import Statistic, derived
from jaxsurv.results.fit import Fit
from jaxsurv.results.likelihood import Peak, Reclimber
from jaxsurv.runner.padding import padded

# A spread of 0 is stationary whatever the data, so no search begins closer to it than this.
_LEAST_START = 0.3


def groups_of(frame: ModelFrame, dtype: Any) -> frailty.Groups:
    assert frame.cluster is not None
    size = np.bincount(frame.cluster, frame.copies)
    code = padded(frame.cluster, row_count(frame), "int32")
    return frailty.Groups(code, padded(size, bucket(len(size)), dtype))


class FrailtyLikelihood(CoxLikelihood):
    """Of the coefficients, their padding, and last the square root of the variance."""

    groups: frailty.Groups = derived()
    variance: Any  # where it is fixed, and NaN otherwise

    @staticmethod
    def _more(frame: ModelFrame, columns: np.ndarray, data: CoxData) -> tuple:
        assert frame.design.frailty is not None
        fixed = frame.design.frailty.variance
        return groups_of(frame, data.x.dtype), np.float64(np.nan if fixed is None else fixed)

    @property
    def size(self) -> int:
        return super().size + 1

    @property
    def cost(self) -> float:
        return 12.0

    @property
    def is_free(self) -> bool:
        return bool(np.isnan(self.variance))

    def plain(self, parameters: Array) -> Evaluation:
        return frailty.evaluate(parameters, self.data, self.groups, self.ties)

    def log_frailties(self, parameters: Array) -> Array:
        centred = self.prepared()[0]
        return frailty.log_frailties(parameters, centred.data, self.groups, self.ties)

    def prepared(self) -> tuple[Self, Array, Array]:
        likelihood, scale, events = super().prepared()
        return likelihood, jnp.append(scale, 1), events

    def start(self, parameters: np.ndarray) -> np.ndarray:
        spread = max(abs(parameters[-1]), _LEAST_START) if self.is_free else self.variance**0.5
        return np.append(parameters[:-1], spread)

    def peak(self, fit: Fit) -> Peak:
        peak = super().peak(fit)
        peak.point[-1], peak.covariance[-1, -1] = fit._replicated.iloc[-1] ** 0.5, self.is_free
        return peak


class FrailtyRefitter(Reclimber):
    """Gives the coefficients, and then the variance. Each copy of a group has its own frailty."""

    count: int = derived()  # of the coefficients

    def one(self, frequency: Array) -> Array:
        parameters = super().one(frequency)
        return jnp.append(parameters[: self.count], parameters[-1] ** 2)


class MarginalSurvival(Statistic):
    """The survival of new rows, averaged over the frailty."""

    cox: CoxSurvival
    groups: frailty.Groups = derived()
    ties: str

    def by_rows(self, parameters: Array, frequency: Array) -> Callable[[Any], Array]:
        data, p = self.cox.data._replace(frequency=frequency), self.cox.data.x.shape[1]
        coef, variance = parameters[:p], parameters[p]
        effects = frailty.log_frailties(
            jnp.append(coef, variance**0.5), data, self.groups, self.ties
        )
        cox = self.cox.with_offsets(effects[self.groups.code], jnp.zeros_like(variance))
        log_cumulative, variance = cox.log_cumulative(coef, frequency), jnp.maximum(variance, 1e-20)
        return lambda rows: jnp.exp(-jnp.log1p(variance * jnp.exp(log_cumulative(rows))) / variance)
