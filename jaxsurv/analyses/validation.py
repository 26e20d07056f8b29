"""`validate`: how well a model will do on new rows, by the bootstrap's estimate of optimism."""

import dataclasses
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsurv.analyses.resampling import frequency_in
from jaxsurv.analyses.scoring import Scorer, checked_horizon, describe_horizon
from jaxsurv.analyses.subject import Subject
from jaxsurv.core.numerics.linalg import matmul
from jaxsurv.frames.padded import row_count
from jaxsurv.results.bootstrap import Bootstrap
from jaxsurv.results.conclusion import describe_sample
from jaxsurv.results.contract import Statistic, derived
from jaxsurv.results.report import Report, Reported
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation(Reported):
    """A model's measures, corrected for having been fitted to the rows that score it.

    Attributes:
        table: For each measure: its `apparent` value; the replicates' mean on their own rows,
            `training`, and on the original ones, `test`; their difference, the `optimism`; and the
            apparent value less that, `corrected`.
        horizon: Of the Brier score and the AUC, or None.
        replicates: Each replicate's values, by sample and measure.
    """

    table: pd.DataFrame
    horizon: float | None
    replicates: Bootstrap
    _notes: tuple[str, ...]

    @property
    def n_failed(self) -> int:
        """The number of replicates that lack a measure, and are left out of its means."""
        return self.replicates.n_failed

    def _report(self) -> Report:
        counts = f"{len(self.replicates.estimates):,} replicates, {self.n_failed:,} failed"
        legend = "Corrected values estimate those on new data. A slope below 1 shows overfitting."
        at = describe_horizon(self.horizon)
        return Report("Internal validation", [*self._notes, counts, self.table, legend, *at])


class _Predicted(Statistic):
    """The training rows' log risk and any survival, as the columns of one array."""

    x: Any = derived()  # (n, p) what multiplies the coefficients
    offset: Any = derived()
    survival: Any  # a `Statistic`, or None

    def with_offsets(self, training: Array, new: Array) -> Self:
        survival = self.survival and self.survival.with_offsets(training, new)
        return dataclasses.replace(self, offset=self.offset + new, survival=survival)

    def compute(self, parameters: Array, frequency: Array) -> Array:
        log_risk = (matmul(self.x, parameters[: self.x.shape[1]]) + self.offset)[:, None]
        if self.survival is None:
            return log_risk
        return jnp.hstack([log_risk, self.survival.compute(parameters, frequency)])


class _Scored(Statistic):
    """A replicate's measures on its own rows, and then on the original ones."""

    predicted: Statistic
    scorer: Scorer
    copies: Any = derived()
    twin: Any = derived()  # (n, 1 or 2) the first row that has the same risk, and survival
    has_unit_slope: bool = derived()

    @property
    def is_uneven(self) -> bool:
        return True

    def compute(self, parameters: Array, draw: Any) -> Array:
        # A matrix product may round equal rows differently, and their risks must tie.
        predicted = jnp.take_along_axis(self.predicted.compute(parameters, draw), self.twin, 0)
        frequencies = jnp.stack([frequency_in(draw), self.copies])
        return self.scorer.measures(predicted, frequencies, int(self.has_unit_slope))


def _twins(*arrays: np.ndarray | None) -> np.ndarray:
    columns = np.column_stack([array for array in arrays if array is not None]) + 0.0
    rows = np.ascontiguousarray(columns).view(f"V{columns[0].nbytes}")[:, 0]
    _, first, which = np.unique(rows, return_index=True, return_inverse=True)
    return first[which].astype(np.int32)


def validate(
    model: Subject, replicates: int, horizon: Any, notes: tuple[str, ...] = (), **options: Any
) -> Validation:
    """See `Analyses.validate`."""
    frame = model._training_frame("Validation")
    if not model._estimated[model._design.intercept :].any():
        raise ValueError("The model has no coefficient, so there is nothing to validate.")
    outcomes, rows = model._scored(frame), frame.as_new_rows()
    horizon = None if horizon is None else checked_horizon(horizon, outcomes)
    sign, x = model._RISK_SIGN, (frame.x - frame.column_means)[:, model._estimated]
    with precision(model._dtype):
        survival = None if horizon is None else model._predictor(rows, np.array([horizon]))
        scorer = Scorer.of(outcomes, model._recalibration(frame, model._dtype), horizon)
    offset = np.zeros(frame.n) if frame.offset is None else frame.offset
    prediction = model._prediction(_Predicted(sign * x, sign * offset, survival), rows, horizon)
    twins = [_twins(frame.x, offset)]
    twins += [] if horizon is None else [_twins(twins[0], frame.strata)]
    copies = padded(frame.copies, row_count(frame), "int32")

    def scored(predicted: Statistic) -> Statistic:
        return _Scored(predicted, scorer, copies, np.transpose(twins), model._has_unit_slope)

    apparent = prediction.value(scored)[0]
    index = pd.MultiIndex.from_product(
        [["training", "test"], scorer.names], names=["sample", "measure"]
    )
    found = prediction.replicate(
        pd.Series(np.tile(apparent, 2), index), replicates, summary=scored, **options
    )
    training, test = found.estimates["training"], found.estimates["test"]
    both = training.notna() & test.notna()
    table = pd.DataFrame(
        {"apparent": apparent, "training": training[both].mean(), "test": test[both].mean()}
    )
    table["optimism"] = table["training"] - table["test"]
    table["corrected"] = table["apparent"] - table["optimism"]
    return Validation(
        table=table, horizon=horizon, replicates=found, _notes=(*describe_sample(frame), *notes)
    )
