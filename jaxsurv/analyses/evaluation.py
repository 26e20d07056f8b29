"""`evaluate`: a model's measures on other data, alone or beside another model's."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsurv.analyses.scoring import Scorer, checked_horizon, describe_horizon, status_of
from jaxsurv.analyses.subject import Subject
from jaxsurv.errors import DataError, DataWarning, check_choice, warn
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import row_count
from jaxsurv.results.bootstrap import Bootstrap, run_bootstrap
from jaxsurv.results.conclusion import describe_sample
from jaxsurv.results.contract import Refitter, Replicator, derived
from jaxsurv.results.report import Report, Reported
from jaxsurv.results.tables import percentile_table
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(Reported):
    """A fixed model's measures on other data. The limits allow for the sampling of those data.

    Attributes:
        table: For each measure, its `estimate`, `se`, and percentile limits `lower` and `upper`.
        comparison: With `against`, that model's value as `other`; then the same columns for this
            model's less that, from replicates that both share. Otherwise None.
        horizon: Of the Brier score and the AUC, or None.
        replicates: Each replicate's values, by model and measure; or None if there are none.
    """

    table: pd.DataFrame
    comparison: pd.DataFrame | None
    horizon: float | None
    replicates: Bootstrap | None
    _notes: tuple[str, ...]
    _legend: tuple[str, ...]
    _other: tuple[str, ...]

    def _report(self) -> Report:
        parts: list[str | pd.DataFrame] = [*self._notes, self.table]
        if self.comparison is not None:
            parts += [*self._other, self.comparison]
        at = describe_horizon(self.horizon)
        return Report("External validation", [*parts, *self._legend, *at])


class _Rescorer(Refitter):
    """Scores fixed predictions on the rows that a replicate drew."""

    scorers: tuple[Scorer, ...]
    predicted: tuple[Any, ...] = derived()
    defined: Any = derived()

    def one(self, frequency: Array) -> Array:
        pairs = zip(self.scorers, self.predicted, strict=True)
        measures = [scorer.measures(values, frequency[None])[0] for scorer, values in pairs]
        return jnp.hstack(measures)[self.defined]


def read_other_data(models: Sequence[Subject], data: Any, **options: Any) -> list[ModelFrame]:
    """For each model, the rows that all can score, with its log risk as the one column of `x`."""
    encoded = [model._encode(data) for model in models]
    among = np.flatnonzero(np.all([rows.complete for rows in encoded], axis=0))
    if not len(among):
        raise DataError("No rows are left: each lacks a value that the model needs.")
    frames = []
    for model, rows in zip(models, encoded, strict=True):
        frame = model._read_outcomes(data, among=among, **options)
        rows = rows.take(frame.rows)
        x = model._log_risk(rows)[:, None]
        frames.append(dataclasses.replace(frame, x=x, offset=rows.offset, strata=rows.strata))
    for name in ("rows", "time", "event", "entry"):
        if not np.array_equal(getattr(frames[0], name), getattr(frames[-1], name)):
            raise ValueError(
                "The two models must predict the same outcome, from the same left side."
            )
    if not np.array_equal(status_of(frames[0]), status_of(frames[-1])):
        raise ValueError(
            "The two models must predict the same outcome, but one has competing risks where the"
            " other has censoring."
        )
    return frames


def _compare(estimate: pd.Series, draws: pd.DataFrame, level: float) -> pd.DataFrame:
    differences = estimate["this"] - estimate["other"], draws["this"] - draws["other"]
    table = percentile_table(*differences, level)
    table.insert(0, "other", estimate["other"])
    return table


def _count_the_same_pairs(*frames: ModelFrame) -> bool:
    strata = [pd.factorize(np.zeros(f.n) if f.strata is None else f.strata)[0] for f in frames]
    return np.array_equal(*strata)


def survival_at(model: Subject, data: Any, frame: ModelFrame, horizon: float) -> np.ndarray:
    """The model's prediction for the rows of `data` that are in `frame`."""
    return model.predict_survival(data, horizon).to_numpy()[frame.rows, 0]


def evaluate(
    models: Sequence[Subject],
    data: Any,
    horizon: Any,
    replicates: int,
    level: float,
    reading: dict[str, Any],
    method: str | None = None,
    **options: Any,
) -> Evaluation:
    """See `Analyses.evaluate`. The second of the `models`, if there is one, is for comparison."""
    check_choice("method", method, (None, "nonparametric"))
    frames, scorers, predicted = read_other_data(models, data, **reading), [], []
    frame = frames[0]
    if models[0].n_clusters is not None and frame.cluster is None:
        warn("The data lack the column of cluster(), so rows are resampled singly.", DataWarning)
    horizon = None if horizon is None else checked_horizon(horizon, models[0]._scored(frame))
    with precision():
        for model, own in zip(models, frames, strict=True):
            scorers.append(
                Scorer.of(model._scored(own), model._recalibration(own, "float64"), horizon)
            )
            survival = [] if horizon is None else [survival_at(model, data, own, horizon)]
            predicted.append(np.column_stack([own.x, *survival]))
        names = scorers[0].names
        rescorer = _Rescorer(tuple(scorers), tuple(predicted), np.arange(len(models) * len(names)))
        values = run(_Rescorer.one, rescorer, padded(frame.copies, row_count(frame), "int32"))
    index = pd.MultiIndex.from_product(
        [["this", "other"][: len(models)], names], names=["model", "measure"]
    )
    estimate = pd.Series(values, index, name="estimate")
    rescorer = dataclasses.replace(rescorer, defined=np.flatnonzero(estimate.notna()))
    job = Replicator(rescorer), estimate, frame, "float64", replicates, "nonparametric", predicted
    found = run_bootstrap(*job, **options) if replicates else None
    draws = pd.DataFrame(columns=index, dtype=float) if found is None else found.estimates
    comparison, other = None, []
    if len(models) > 1:
        comparison = _compare(estimate, draws, level)
        other = [f"Less the same measures of {models[1].formula}", *models[1]._details]
        if not _count_the_same_pairs(*(m._scored(f) for m, f in zip(models, frames, strict=True))):
            comparison.iloc[0, 1:] = np.nan
            other += ["The strata differ, so the concordances count different pairs."]
    return Evaluation(
        table=percentile_table(estimate["this"], draws["this"], level),
        comparison=comparison,
        horizon=horizon,
        replicates=found,
        _notes=(*describe_sample(frame), *models[0]._details),
        _legend=() if found is None else (found._legend(level),),
        _other=tuple(other),
    )
