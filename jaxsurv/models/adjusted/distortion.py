"""One covariate's distortion: estimated from a model frame, checked, and kept for new rows."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jaxsurv.core.distortion.adjustment import Adjustment, Method, adjust_points
from jaxsurv.core.distortion.points import Points, find_points
from jaxsurv.core.numerics.arrays import pad_rows
from jaxsurv.errors import DataError, listing, warn
from jaxsurv.frames import Column, Factor, ModelFrame
from jaxsurv.frames.columns import as_factor, as_numbers, recode
from jaxsurv.frames.padded import row_count
from jaxsurv.results.storage import Storable
from jaxsurv.runner.padding import padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Distortion(Storable):
    """The estimate at each distinct value of the confounder, and how it was made."""

    confounder: str
    values: np.ndarray  # positive; one for each knot or level
    knots: np.ndarray | None  # ascending, if the confounder is continuous
    levels: tuple[Any, ...] | None  # if it is not
    kernel: str | None  # None for group means
    degree: int
    scale: str
    bandwidth: float
    rule: str | None
    degrees_of_freedom: float

    @property
    def method(self) -> Method:
        return Method(self.kernel, self.degree, self.scale)

    def at(self, column: Column) -> np.ndarray:
        """Linear between the knots and level beyond them, so never zero. NaN where missing."""
        if self.knots is not None:
            return np.interp(as_numbers(column, self.confounder), self.knots, self.values)
        codes = recode(as_factor(column), self.levels or (), repr(self.confounder))
        return np.append(self.values, np.nan)[codes]

    def resampled(self, by_row: np.ndarray, point: np.ndarray) -> Self:
        """A replicate's estimate, from its value in each row, or 0 in rows it did not draw."""
        drawn = by_row > 0
        values = np.full(len(self.values), np.nan)
        values[point[drawn]] = by_row[drawn]
        if self.knots is None:
            return dataclasses.replace(self, values=values)
        return dataclasses.replace(self, values=values[values > 0], knots=self.knots[values > 0])

    def describe(self) -> dict[str, Any]:
        """A row of the report."""
        row = {"confounder": self.confounder, "smoother": "group means", "bandwidth": ""}
        if self.kernel is not None:
            row["smoother"] = f"{self.kernel}, degree {self.degree}, {self.scale} scale"
            row["bandwidth"] = f"{self.bandwidth:.4g}" + (f" ({self.rule})" if self.rule else "")
        extent = {"lowest": self.values.min(), "highest": self.values.max()}
        return {**row, "df": self.degrees_of_freedom, **extent}


class Inputs(NamedTuple):
    """The padded arguments of `adjust_points` that come before the frequencies."""

    observed: np.ndarray
    points: Points
    weights: np.ndarray | None


def core_inputs(frame: ModelFrame, observed: np.ndarray, confounder: str, dtype: str) -> Inputs:
    column, size = frame.columns[confounder], row_count(frame)
    points = find_points(column.codes if isinstance(column, Factor) else column)
    points = points._replace(of_row=pad_rows(points.of_row, size))
    return Inputs(padded(observed, size, dtype), points, padded(frame.weights, size, dtype))


def estimate_distortion(
    frame: ModelFrame, name: str, confounder: str, method: Method, bandwidth: Any, dtype: str
) -> tuple[Distortion, np.ndarray]:
    """The distortion of the covariate `name`, and its value in each row."""
    column, observed = frame.columns[confounder], as_numbers(frame.variables[name], name)
    inputs = core_inputs(frame, observed, confounder, dtype)
    index = np.asarray(inputs.points.of_row)[: frame.n]
    count = int(index.max()) + 1
    if count == 1:
        raise DataError(
            f"The confounder {confounder!r} is constant, so it can say nothing of a distortion of"
            f" {name!r}. Leave {name!r} out of `distorted`, or name another confounder."
        )
    knots, levels = None, None
    if isinstance(column, Factor) or count == 2:
        levels, method, bandwidth = as_factor(column).levels, method._replace(kernel=None), math.nan
    else:
        knots = _by_point(column, index, count)

    width, rule = (math.nan, bandwidth) if isinstance(bandwidth, str) else (float(bandwidth), None)
    with precision(dtype):
        copies = padded(frame.copies, row_count(frame), dtype)
        result = run(adjust_points, *inputs, copies, np.float64(width), method, rule, cost=8)
    by_row = np.array(result.distortion[: frame.n], float)
    distortion = Distortion(
        confounder=confounder,
        values=_by_point(by_row, index, count),
        knots=knots,
        levels=levels,
        bandwidth=float(result.bandwidth),
        rule=rule,
        degrees_of_freedom=float(result.degrees_of_freedom),
        **method._asdict(),
    )
    _refuse_invalid(result, distortion, name, observed)
    _warn_of_doubts(result, distortion, name, frame.copies.sum())
    return distortion, by_row


def _by_point(rows: np.ndarray, index: np.ndarray, count: int) -> np.ndarray:
    values = np.empty(count)
    values[index] = rows
    return values


def _remedies(distortion: Distortion) -> str:
    remedies = ["a wider bandwidth"]
    remedies += ["scale='rank'"] * (distortion.scale == "raw")
    remedies += ["kernel='epanechnikov'"] * (distortion.kernel == "fourth-order")
    remedies += ["degree=0"] * (distortion.degree == 1)
    return f"Try {' or '.join(remedies)}."


def _refuse_invalid(
    result: Adjustment, distortion: Distortion, name: str, observed: np.ndarray
) -> None:
    if not result.identifiable:
        raise DataError(
            f"The distortion of {name!r} is not identifiable, because its mean"
            f" ({observed.mean():.3g}) is near zero beside its standard deviation"
            f" ({observed.std():.3g}). Give the covariate as it was measured, and centre or"
            " transform it in the formula, which comes after the adjustment."
        )
    if result.valid:
        return
    # NaN, for a denominator that is not positive, counts as the worst.
    worst, confounder = int(np.argmin(distortion.values)), distortion.confounder
    if distortion.knots is None:
        raise DataError(
            f"The distortion of {name!r} is not positive where {confounder!r} is"
            f" {listing((distortion.levels or ())[worst : worst + 1])}: the mean there is zero, or"
            " differs in sign from the overall mean. Merge that level with another."
        )
    cause = "the smoother's denominator" if np.isnan(distortion.values[worst]) else "the distortion"
    problem = (
        f"bandwidth {distortion.bandwidth:.4g} makes {cause} non-positive at {confounder!r} ="
        f" {distortion.knots[worst]:.4g}"
    )
    if distortion.rule is None:
        raise DataError(f"Cannot adjust {name!r}: {problem}. {_remedies(distortion)}")
    raise DataError(
        f"Cannot adjust {name!r}: no bandwidth is eligible. For one, {problem}. Its mean must keep"
        f" one sign over the whole range of {confounder!r}."
    )


def _warn_of_doubts(result: Adjustment, distortion: Distortion, name: str, n: float) -> None:
    if distortion.bandwidth > 3 * result.preferred_bandwidth:
        remedies = _remedies(distortion).replace("a wider", "another")
        warn(
            f"For {name!r}, {distortion.rule} prefers the bandwidth"
            f" {result.preferred_bandwidth:.4g}, which makes a denominator or the distortion"
            f" non-positive. The best eligible one, {distortion.bandwidth:.4g}, may leave much of"
            f" the distortion in place. {remedies}"
        )
    if distortion.degrees_of_freedom > n / 4:
        remedy = "Merge levels" if distortion.knots is None else "Widen the bandwidth"
        warn(
            f"The distortion of {name!r} has {distortion.degrees_of_freedom:.0f} degrees of freedom"
            f" for {n:.0f} rows, so it absorbs much of the covariate's own variation. {remedy}."
        )


def as_column(values: Any) -> Column:
    """A user's values of a confounder, flattened."""
    series = pd.Series(np.asarray(values, object).ravel()).infer_objects()
    if pd.api.types.is_numeric_dtype(series):
        return series.to_numpy(float)
    codes, levels = pd.factorize(series)
    return Factor(codes, tuple(levels))


def restore(
    distortions: Mapping[str, Distortion], columns: Mapping[str, Column]
) -> dict[str, np.ndarray]:
    """Each distorted covariate among the raw `columns`, over its distortion."""
    return {
        name: as_numbers(columns[name], name) / each.at(columns[each.confounder])
        for name, each in distortions.items()
    }
