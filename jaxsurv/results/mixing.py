"""A fit's estimate in its working columns, where variances can be computed without cancellation."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.numerics.linalg import matmul, quadratic_form
from jaxsurv.results.contract import Statistic, derived
from jaxsurv.results.storage import Storable


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mixing(Storable):
    """The k parameters are `matrix @ estimate`. Those that are aliased have zeros throughout."""

    matrix: np.ndarray  # (k, k) upper triangular
    estimate: np.ndarray
    vcov: np.ndarray
    model_vcov: np.ndarray

    def only(self, parameters: np.ndarray) -> Self:
        """For the parameters that a mask selects."""
        block = np.ix_(parameters, parameters)
        return type(self)(
            matrix=self.matrix[block],
            estimate=self.estimate[parameters],
            vcov=self.vcov[block],
            model_vcov=self.model_vcov[block],
        )

    def wald(self, combinations: np.ndarray, distance: np.ndarray) -> float:
        """The statistic for independent `combinations` (q, k) that lie `distance` from the null."""
        se = np.sqrt(np.diagonal(self.vcov))
        directions, triangle = np.linalg.qr((combinations @ self.matrix * se).T)
        directions /= np.where(se > 0, se, 1)[:, None]
        along = np.linalg.solve(triangle.T, distance)
        return quadratic_form(along, directions.T @ self.vcov @ directions)


class Unmixed(Statistic):
    """A replicate that was fitted in the working columns, restated in the formula's."""

    matrix: Any = derived()
    statistic: Statistic | None

    def by_rows(self, parameters: Array, frequency: Any) -> Callable[[Any], Array]:
        k = len(self.matrix)
        parameters = jnp.asarray(parameters).at[:k].set(matmul(self.matrix, parameters[:k]))
        if self.statistic is None:
            return parameters.__getitem__
        return self.statistic.by_rows(parameters, frequency)
