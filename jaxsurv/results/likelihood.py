"""A model's likelihood, and its maximum within a subspace.

One program then serves a fit, its likelihood-ratio tests and its profile limits.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.core.numerics.platforms import map_unevenly
from jaxsurv.core.solvers.newton import Evaluation, Solution, maximize
from jaxsurv.core.solvers.status import estimate_or_nan
from jaxsurv.results.arguments import stopping_rule
from jaxsurv.results.contract import Part, Refitter, derived
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run

_THOROUGH = stopping_rule(100, 11.0)


class Likelihood(Part):
    """A log likelihood of k parameters, some of which may be padding."""

    @property
    def cost(self) -> float:
        """The time of a fit, in Cox fits to the same arrays."""
        return 1.0

    @property
    def is_penalised(self) -> bool:
        """Whether `evaluate` adds a penalty whose curvature is not in its information."""
        return False

    def evaluate(self, parameters: Array, /) -> Evaluation:
        raise NotImplementedError

    def prepared(self) -> tuple[Self, Array, Array]:
        """Its form for solving; the parameters' scales (k,); about the information at those."""
        raise NotImplementedError

    def reweighted(self, frequency: Array, /) -> Self:
        """For a replicate. Only a model whose refitter is a `Reclimber` needs this."""
        raise NotImplementedError

    def start(self, parameters: np.ndarray, /) -> np.ndarray:
        """Where to begin a search near `parameters`."""
        return parameters


def _climb(
    likelihood: Likelihood, origin: Array, basis: Array, detect: Any, iterations: Any, lre_min: Any
) -> Solution:
    likelihood, scale, curvature = likelihood.prepared()
    origin, basis = origin.astype(scale.dtype), basis.astype(scale.dtype)
    lengths = jnp.linalg.norm(scale[:, None] * basis, axis=0)
    basis = basis / jnp.where(lengths > 0, lengths, 1)[None]

    def along(point: Array, _: None) -> Evaluation:
        value, score, information = likelihood.evaluate(origin + matmul(basis, point))
        return Evaluation(value, matmul(score, basis), matmul(basis.T, matmul(information, basis)))

    found = maximize(
        along,
        None,
        jnp.zeros_like(origin),
        aliased=lengths == 0,
        detect=detect,
        secant=likelihood.is_penalised,
        curvature=curvature,
        max_iterations=iterations,
        lre_min=lre_min,
    )
    covariance = matmul(basis, matmul(found.covariance, basis.T))
    return found._replace(coef=origin + matmul(basis, found.coef), covariance=covariance)


def climb(
    likelihood: Likelihood,
    origin: np.ndarray,
    basis: np.ndarray,
    dtype: str,
    stopping: tuple = _THOROUGH,
    detect: bool = False,
) -> Solution:
    """The maximum over `origin` (k,) plus any combination of the columns of `basis` (k, k).

    A column of zeros is `aliased`, and with `detect` so is one that the earlier ones determine.
    The result's `coef` and `covariance` are those of the parameters; the rest go by the columns.
    """
    arguments = np.asarray(origin, float), np.asarray(basis, float), np.bool_(detect), *stopping
    with precision(dtype):
        return run(_climb, likelihood, *arguments, cost=likelihood.cost)


class Peak(NamedTuple):
    """A likelihood with a fit's estimate, in the parameters that the solver worked in."""

    likelihood: Likelihood
    point: np.ndarray  # (k,)
    covariance: np.ndarray  # (k, k) the inverse information, or near it; zero for what is fixed
    matrix: np.ndarray  # (p, k) gives the coefficients that have an estimate
    dtype: str

    def maximum(self, start: np.ndarray, held: Any) -> Solution:
        """With the coefficients at the positions `held` kept at their values in `start`."""
        basis = np.diag(np.sqrt(np.diagonal(self.covariance)))
        for row in self.matrix[held]:
            effect = row @ basis
            pivot = np.argmax(np.abs(effect))
            basis = basis - np.outer(basis[:, pivot], effect / effect[pivot])
        return climb(self.likelihood, self.likelihood.start(start), basis, self.dtype)

    def directions(self, held: Any) -> np.ndarray:
        """How the maximum moves, to first order, with each of those coefficients. Shape (k, q)."""
        cross = self.matrix[held] @ self.covariance
        return np.linalg.solve(cross @ self.matrix[held].T, cross).T


class Reclimber(Refitter):
    """Refits any `Likelihood` by Newton's method, from the full data's estimate."""

    likelihood: Likelihood
    origin: Any = derived()  # (k,)
    free: Any = derived()  # (k,)

    @classmethod
    def of(cls, peak: Peak) -> Self:
        free = np.diagonal(peak.covariance) > 0
        return cls(peak.likelihood, peak.likelihood.start(peak.point), free)

    @property
    def cost(self) -> float:
        return self.likelihood.cost

    @property
    def batch_is_final(self) -> bool:
        return True

    def one(self, frequency: Array) -> Array:
        likelihood, basis = self.likelihood.reweighted(frequency), jnp.diag(self.free)
        found = _climb(likelihood, self.origin, basis, True, 100, 9.0)
        return estimate_or_nan(found, ~self.free) + jnp.where(self.free, 0, found.coef)

    def batch(self, frequency: Array) -> Array:
        return map_unevenly(self.one, frequency.T)
