"""Replicates of a parametric fit, and of its predictions. The columns are centred throughout."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.analyses.scoring import Recalibration
from jaxsurv.core.parametric.families import Family
from jaxsurv.core.parametric.outcomes import Outcomes
from jaxsurv.core.parametric.prediction import cumulative_hazard, error
from jaxsurv.core.parametric.refit import WarmStart, refit, refit_batch, refit_by_newton
from jaxsurv.core.parametric.regression import ParametricData, evaluate, row_parameters
from jaxsurv.core.parametric.simulate import Schedule, draw_outcomes
from jaxsurv.core.parametric.solver import move_origin, solve_parametric
from jaxsurv.core.solvers.newton import Evaluation
from jaxsurv.core.solvers.status import Status
from jaxsurv.results.contract import Refitter, Statistic, derived
from jaxsurv.results.likelihood import Likelihood


class ParametricRefitter(Refitter):
    """Refits the rows, starting from the full data's estimate."""

    start: WarmStart = derived()
    distribution: Family = derived()
    intercept: bool
    # These options are already in `start`. They are here to tell checkpoints apart.
    family: str
    scale: Any  # where it is fixed
    truncation: tuple[str | None, str | None]  # the columns of entry and of right truncation

    @property
    def cost(self) -> float:
        return 1 / 8

    def _by_newton(self, **changes: Any) -> Array:
        data = self.start.data._replace(**changes)
        return refit_by_newton(data, self.start, self.distribution, self.intercept)

    def one(self, frequency: Array) -> Array:
        weights = self.start.data.weights
        return self._by_newton(weights=weights * frequency.astype(weights.dtype))

    def batch(self, frequency: Array) -> Array:
        return refit(frequency, self.start, self.distribution)


class ParametricSimulator(ParametricRefitter):
    """Refits the covariates to times that are drawn from the fitted model."""

    simulates: ClassVar[bool] = True
    schedule: Schedule = derived()

    def _draw(self, key: Array) -> Outcomes:
        return draw_outcomes(key, self.start, self.distribution, self.schedule)

    def one(self, key: Array) -> Array:
        return self._by_newton(outcomes=self._draw(key))

    def batch(self, keys: Array) -> Array:
        drawn, weights = jax.vmap(self._draw, out_axes=1)(keys), self.start.data.weights[:, None]
        start = self.start._replace(sensitivity=None)  # the outcomes change, and not the weights
        return refit_batch(weights, drawn, start, self.distribution)


class ParametricLikelihood(Likelihood):
    """Of the coefficients, and then of any free log scales."""

    data: ParametricData = derived()
    scale: Any = derived()
    family: Family = derived()

    def evaluate(self, parameters: Array) -> Evaluation:
        return evaluate(parameters, self.data, self.family)

    def prepared(self) -> tuple[Self, Array, Array]:
        return self, self.scale, jnp.zeros((), self.scale.dtype)


class Uncentred(Statistic):
    """The parameters for the columns as the user gave them."""

    centre: Any = derived()

    def compute(self, parameters: Array, _: Any) -> Array:
        return move_origin(parameters, self.centre)


class ParametricSurvival(Statistic):
    """The survival of m new rows at k times."""

    rows: ParametricData = derived()  # without outcomes or weights
    times: Any = derived()
    family: Family = derived()

    def by_rows(self, parameters: Array, _: Any) -> Callable[[Any], Array]:
        location, log_scale = jnp.broadcast_arrays(*row_parameters(parameters, self.rows))

        def survival(rows: Any) -> Array:
            z = error(location[rows, None], log_scale[rows, None], self.times[None], self.family)
            return jnp.exp(-cumulative_hazard(z, self.family)[0])

        return survival


class ParametricSlope(Recalibration):
    """The coefficient of the linear predictor in a fit of the same family."""

    data: ParametricData = derived()  # its one column is the intercept
    family: Family = derived()
    scales: int = derived()

    def slope(self, log_risk: Array, frequency: Array) -> Array:
        data = self.data
        location = -log_risk - (0 if data.offset is None else data.offset)
        data = data._replace(
            x=jnp.column_stack([data.x, location]), weights=data.weights * frequency
        )
        fit = solve_parametric(data, self.family, True, self.scales)
        return jnp.where(fit.status == Status.CONVERGED.value, fit.coef[1], jnp.nan)
