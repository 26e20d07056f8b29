"""The rows over which curves are standardised."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.analyses.subject import Subject
from jaxsurv.errors import DataError, quoted
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.columns import as_series
from jaxsurv.frames.dates import LocalTimes
from jaxsurv.frames.table import Table


class Population(NamedTuple):
    table: pd.DataFrame  # the columns that a prediction reads, in m complete rows
    weights: np.ndarray  # (m,)
    rows: np.ndarray | None  # (m,) their places among the training rows, if they are some of those
    frame: ModelFrame  # the training rows
    description: str


def _training_table(models: Sequence[Subject], frames: Sequence[ModelFrame]) -> pd.DataFrame:
    table = pd.concat([frame.as_given() for frame in frames], axis=1)
    table = table.loc[:, ~table.columns.duplicated()]
    for model, frame in zip(models, frames, strict=True):
        has_all = set(table).issuperset(model._design.inputs)
        if not has_all or not (frame.columns or np.allclose(model._encode(table).x, frame.x)):
            raise DataError("This fit cannot rebuild its own rows. Pass them as population=.")
    return table


def _other_table(data: Any, names: Sequence[str], tidy: bool) -> pd.DataFrame:
    table, columns = Table(data, tidy=tidy), {}
    for name, column in table.read(names).items():
        columns[name] = as_series(column)
        if isinstance(column, LocalTimes):
            columns[name] = pd.DatetimeIndex(np.asarray(column), tz="UTC").tz_convert(column.zone)
    return pd.DataFrame(columns, pd.RangeIndex(len(table.index)))


def read_population(
    models: Sequence[Subject], exposure: str, values: Sequence[Any], population: Any
) -> Population:
    """The option `population`, for one model or for one for each cause."""
    frames = [model._training_frame("Standardisation") for model in models]
    frame = frames[0]
    inputs = list(dict.fromkeys(name for model in models for name in model._design.inputs))
    if not isinstance(exposure, str) or exposure not in inputs:
        used = quoted(inputs) or "no column"
        raise DataError(f"The exposure {exposure!r} is not in the model, which uses {used}.")
    if population is None or _is_mask(population):
        chosen = _first_rows(frame)
        if population is not None:
            chosen &= frame.label_rows(population, "population").astype(bool)
        rows = np.flatnonzero(chosen).astype(np.int32)
        if not len(rows):
            raise DataError(
                "population selects none of the fitted rows that start a subject's follow-up."
            )
        table, count = _training_table(models, frames).iloc[rows], frame.copies[rows].sum()
        _check_values(models, table, exposure, values)
        description = f"Averaged over {count:,.0f} of these cases"
        return Population(table, frame.case_weights[rows], rows, frame, description)
    confounders = [name for model in models for name in model._confounders]
    names = [name for name in (*inputs, *confounders) if name != exposure]
    table = _other_table(population, names, models[0]._design._tidy)
    exposed = table.assign(**{exposure: values[0]})
    complete = np.all([model._encode(exposed).complete for model in models], axis=0)
    if not complete.any():
        raise DataError("No rows of population are left: each lacks a value that the model needs.")
    _check_values(models, table[complete], exposure, values)
    description = f"Averaged over {complete.sum():,} other rows, with {(~complete).sum():,} dropped"
    return Population(table[complete], np.ones(complete.sum()), None, frame, description)


def _check_values(
    models: Sequence[Subject], table: pd.DataFrame, exposure: str, values: Sequence[Any]
) -> None:
    """Raises unless every row can be predicted under each value."""
    for model, value in itertools.product(models, values):
        problem = f"The model cannot take {exposure} = {value!r}."
        try:
            rows = model._encode(table.assign(**{exposure: value}))
        except DataError as error:
            raise DataError(f"{problem} {error}") from None
        if not rows.complete.all():
            raise DataError(f"{problem} It leaves a term without a value.")


def _is_mask(population: Any) -> bool:
    if isinstance(population, Mapping) or hasattr(population, "columns"):
        return False
    values = np.asarray(population)
    if values.ndim != 1 or values.dtype.names or any(isinstance(v, Mapping) for v in values[:1]):
        return False
    if pd.api.types.infer_dtype(values) != "boolean":
        raise DataError("population must be a data frame, or booleans such as `data['arm'] == 1`.")
    return True


def _first_rows(frame: ModelFrame) -> np.ndarray:
    """Whether each row starts its subject's follow-up. One that another runs on into does not."""
    if frame.entry is None or frame.cluster is None:
        return np.ones(frame.n, bool)
    starts, stops = (
        pd.MultiIndex.from_arrays([frame.cluster, time]) for time in (frame.entry, frame.time)
    )
    return ~starts.isin(stops)
