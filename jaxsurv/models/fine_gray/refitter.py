"""Replicates of a Fine-Gray fit, and of its predictions. Each estimates the censoring again."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

from jax import Array

from jaxsurv.core.competing.censoring import Rivals, subdistribution
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.cox.refit import WarmStart, refit, refit_one, warm_start
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import rivals_of
from jaxsurv.models.cox.refitters import CoxEstimate, CoxSurvival
from jaxsurv.results.contract import Refitter, Statistic, derived
from jaxsurv.runner.programs import start


def _warm_start(rivals: Rivals, data: CoxData, coef: Array, covariance: Array) -> WarmStart:
    return warm_start(subdistribution(data, rivals), coef, covariance)


class FineGrayRefitter(Refitter):
    """Refits the rows, starting from the full data's estimate."""

    start: WarmStart = derived()
    rivals: Rivals = derived()

    @classmethod
    def of(cls, fit: CoxEstimate, frame: ModelFrame) -> Self:
        rivals = rivals_of(frame)
        return cls(start(_warm_start, rivals, *fit.arguments(frame)), rivals)

    @property
    def cost(self) -> float:
        return 1 / 4

    def _reweighted(self, frequency: Array) -> WarmStart:
        data = subdistribution(self.start.data._replace(frequency=frequency), self.rivals)
        return self.start._replace(data=data)

    def one(self, frequency: Array) -> Array:
        return refit_one(frequency, self._reweighted(frequency), "breslow")

    def batch(self, frequency: Array) -> Array:
        return refit(frequency, self._reweighted(frequency), "breslow")


class FineGrayPrediction(Statistic):
    """The incidence of new rows, or one less that."""

    cox: CoxSurvival
    rivals: Rivals = derived()
    is_incidence: bool

    def by_rows(self, coef: Array, frequency: Array) -> Callable[[Any], Array]:
        data = subdistribution(self.cox.data._replace(frequency=frequency), self.rivals)
        free = dataclasses.replace(self.cox, data=data).by_rows(coef, frequency)
        return (lambda rows: 1 - free(rows)) if self.is_incidence else free
