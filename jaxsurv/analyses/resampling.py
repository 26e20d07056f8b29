"""A prediction at a fit's estimate, and in its replicates: what the analyses are computed from."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import row_count
from jaxsurv.results.bootstrap import Bootstrap, run_bootstrap
from jaxsurv.results.contract import Replicator, Statistic, derived
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


def frequency_in(draw: Any) -> Array:
    """A replicate's frequencies, without what a `stage` has paired them with."""
    return draw[0] if isinstance(draw, tuple) else draw


class _Defined(Statistic):
    """Only the values that the full data have."""

    statistic: Statistic
    positions: Any = derived()

    @property
    def is_uneven(self) -> bool:
        return self.statistic.is_uneven

    def compute(self, parameters: Array, draw: Any) -> Array:
        return jnp.ravel(self.statistic.compute(parameters, draw))[self.positions]


def _compute(statistic: Statistic, parameters: Array, frequency: Array) -> Array:
    return statistic.compute(parameters, frequency)


class Prediction(NamedTuple):
    """A model's `statistic` for some rows, with all that is needed to replicate it.

    Attributes:
        statistic: Takes the `parameters`.
        parameters: The estimate, in the form that the model's refitter gives.
        replicator: Maps the option `method` to the method meant, and to its replicator.
        frame: The training rows.
        dtype: The precision of the fit.
        request: The arrays that tell this prediction from another, for a checkpoint.
    """

    statistic: Statistic
    parameters: np.ndarray
    replicator: Callable[[str | None], tuple[str, Replicator]]
    frame: ModelFrame
    dtype: str
    request: Any

    def value(self, summary: Callable[[Any], Statistic] = lambda inner: inner) -> np.ndarray:
        """In the full data. `summary` wraps the prediction in a statistic of it."""
        copies = padded(self.frame.copies, row_count(self.frame), "int32")
        with precision(self.dtype):
            return np.asarray(
                run(_compute, summary(self.statistic), self.parameters, copies), float
            )

    def replicate(
        self,
        estimate: pd.Series,
        replicates: int,
        /,
        method: str | None = None,
        summary: Callable[[Any], Statistic] | None = None,
        **options: Any,
    ) -> Bootstrap:
        """Bootstraps `estimate`: the prediction itself, or `value(summary)`, with labels."""
        with precision(self.dtype):
            method, replicator = self.replicator(method)
        if summary is not None:
            defined = _Defined(summary(replicator.statistic), np.flatnonzero(estimate.notna()))
            replicator = replicator._replace(statistic=defined)
        job = replicator, estimate, self.frame, self.dtype, replicates, method, self.request
        return run_bootstrap(*job, **options)
