"""Replicates that estimate the distortion again, at the fit's bandwidths."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.cox.refit import ColumnShifts, refit
from jaxsurv.core.distortion.adjustment import Method, adjust_points
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.errors import DataError
from jaxsurv.frames import Column, ModelFrame, NewRows
from jaxsurv.frames.columns import as_numbers
from jaxsurv.frames.padded import row_count
from jaxsurv.models.adjusted.distortion import Distortion, Inputs, core_inputs, restore
from jaxsurv.models.cox.refitters import CoxRefitter
from jaxsurv.results.contract import Refitter, Replicator, Statistic, derived
from jaxsurv.runner.padding import padded

# A replicate's frequencies (n,), with what it adds to the columns that it moves (q, n or more).
Draw = tuple[Array, Array]


class Covariate(NamedTuple):
    inputs: Inputs
    restored: Any  # (n,) in the full data
    bandwidth: Any


class ReadjustingRefitter(Refitter):
    """Adjusts the observed rows that a replicate drew, and refits them.

    If the formula uses the covariates as they are, it takes frequencies alone. Otherwise the host
    has to evaluate the formula, and it takes a `Draw`.
    """

    cox: CoxRefitter
    covariates: tuple[Covariate, ...] = derived()
    columns: Any = derived()  # (q,) those of the refit that depend on a distorted covariate
    smoothers: tuple[tuple[Method, Any], ...]  # each with its bandwidth, rounded for the checkpoint

    @property
    def cost(self) -> float:
        return max(self.cox.cost, 1 / 2)

    @property
    def batch_is_final(self) -> bool:
        return self.cox.batch_is_final or self.cox.bounds is not None

    def prepare(self, frequency: Array) -> Array:
        """Each covariate's distortion (B, k, n): 0 in rows not drawn, and NaN if not valid."""

        def distortion(frequency: Array, covariate: Covariate, method: Method) -> Array:
            # Under a kernel with negative lobes, resampling often tips one denominator below zero.
            found = adjust_points(
                *covariate.inputs, frequency, covariate.bandwidth, method, "nearest"
            )
            return jnp.where(found.valid, jnp.where(frequency > 0, found.distortion, 0), jnp.nan)

        pairs = [
            (each, method)
            for each, (method, _) in zip(self.covariates, self.smoothers, strict=True)
        ]
        return jax.vmap(lambda f: jnp.stack([distortion(f, *pair) for pair in pairs]), 1)(frequency)

    def _shifts(self, draws: Array | Draw) -> Draw:
        """The frequencies (n, B) and the standardised shifts (q, n, B)."""
        if isinstance(draws, tuple):
            frequency, shift = draws[0], draws[1][:, : len(draws[0])]
        else:
            frequency, factor = draws, jnp.moveaxis(self.prepare(draws), 0, -1)
            observed = jnp.stack([each.inputs.observed for each in self.covariates])[..., None]
            restored = jnp.stack([each.restored for each in self.covariates])[..., None]
            shift = jnp.where(factor == 0, 0, observed / factor - restored)
        return frequency, shift / self.cox.start.scale[self.columns, None, None]

    def _one(self, frequency: Array, shift: Array) -> Array:
        return self.cox.one(frequency, ColumnShifts(self.columns, shift))

    def one(self, draw: Array | Draw) -> Array:
        frequency, shift = self._shifts(jax.tree.map(lambda part: part[..., None], draw))
        return self._one(frequency[..., 0], shift[..., 0])

    def batch(self, draws: Array | Draw) -> Array:
        frequency, shift = self._shifts(draws)
        if self.batch_is_final:
            return jax.vmap(self._one, -1)(frequency, shift)
        return refit(frequency, self.cox.start, self.cox.ties, ColumnShifts(self.columns, shift))


class ReadjustedStatistic(Statistic):
    """A Cox prediction, in which the replicate's distortion adjusts the new rows too."""

    plain: Any  # a `Statistic` that has `with_offsets`
    columns: Any = derived()

    def by_rows(self, coef: Array, draw: Draw) -> Callable[[Any], Array]:
        frequency, shift = draw
        training, new = jnp.split(matmul(coef[self.columns], shift), [len(frequency)])
        return self.plain.with_offsets(training, new).by_rows(coef, frequency)


@dataclasses.dataclass(frozen=True)
class _ThroughFormula:
    """The host's part: from distortions to shifts of the design's `columns`, with fixed knots."""

    frame: ModelFrame
    distortions: Mapping[str, Distortion]
    covariates: tuple[Covariate, ...]
    columns: list[int]
    new: NewRows | None

    def __call__(self, factors: np.ndarray) -> np.ndarray:
        rows, n = factors.shape[2], self.frame.n
        added = 0 if self.new is None else len(self.new.x)
        shifts = np.zeros((len(factors), len(self.columns), rows + added), factors.dtype)
        for factor, shift in zip(factors[:, :, :n], shifts, strict=True):
            shift[:, :n] = np.nan
            # A new level, or a value outside a spline's range, fails just this replicate.
            with contextlib.suppress(DataError), np.errstate(all="ignore"):
                if np.isfinite(factor).all():
                    if self.new is not None:
                        shift[:, rows:] = self._new_rows(factor, self.new)
                    shift[:, :n] = self._training_rows(factor)
        return shifts

    def _shift(self, variables: Mapping[str, Column], x: np.ndarray) -> np.ndarray:
        return (self.frame.design.matrix(variables)[:, self.columns] - x[:, self.columns]).T

    def _training_rows(self, factors: np.ndarray) -> np.ndarray:
        frame, variables = self.frame, dict(self.frame.variables)
        for name, factor in zip(self.distortions, factors, strict=True):
            restored = as_numbers(frame.columns[name], name) / factor
            variables[name] = np.where(factor == 0, variables[name], restored)
        return self._shift(variables, frame.x)

    def _new_rows(self, factors: np.ndarray, new: NewRows) -> np.ndarray:
        found = {
            name: distortion.resampled(factor, covariate.inputs.points.of_row[: len(factor)])
            for (name, distortion), factor, covariate in zip(
                self.distortions.items(), factors, self.covariates, strict=True
            )
        }
        return self._shift({**new.columns, **restore(found, new.columns)}, new.x)


def readjusting(
    fixed: Replicator,
    frame: ModelFrame,
    distortions: Mapping[str, Distortion],
    estimated: np.ndarray,
    new: NewRows | None,
    dtype: str,
) -> Replicator:
    """Turns replicates of the restored rows into replicates that adjust the observed ones."""
    design, (cox, statistic, _) = frame.design, cast(tuple, fixed)
    used = [j for name in distortions for j in design.columns_using(name) if estimated[j]]
    if not (columns := list(dict.fromkeys(used))):
        return fixed
    covariates = tuple(
        Covariate(
            core_inputs(frame, as_numbers(frame.columns[name], name), each.confounder, dtype),
            padded(np.asarray(frame.variables[name]), row_count(frame), dtype),
            np.float64(each.bandwidth),
        )
        for name, each in distortions.items()
    )
    positions = np.cumsum(estimated, dtype=np.int32)[columns] - 1
    smoothers = tuple((each.method, np.float32(each.bandwidth)) for each in distortions.values())
    refitter = ReadjustingRefitter(cox, covariates, positions, smoothers)
    if statistic is None and columns == [design.plain_column(name) for name in distortions]:
        return Replicator(refitter)
    stage = _ThroughFormula(frame, distortions, covariates, columns, new)
    return Replicator(refitter, statistic and ReadjustedStatistic(statistic, positions), stage)
