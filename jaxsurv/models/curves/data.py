"""A model frame's rows, padded and ranked for the curves' core."""

from typing import Any, NamedTuple

import numpy as np

from jaxsurv.core.numerics.arrays import pad_rows
from jaxsurv.core.risk.sets import RiskSets, build_sets
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import padding_of
from jaxsurv.runner.padding import padded
from jaxsurv.runner.programs import run


class CurveData(NamedTuple):
    sets: RiskSets
    event: np.ndarray
    weights: Any
    frequency: Any
    origin: np.ndarray

    @property
    def mass(self) -> Any:
        """Weight times frequency; None if there is neither."""
        if self.weights is None or self.frequency is None:
            return self.frequency if self.weights is None else self.weights
        return self.weights * self.frequency

    def units(self, frame: ModelFrame) -> list[Any]:
        """The weights, frequencies and clusters that a robust variance takes."""
        size = len(self.event)
        columns = [np.ones(size) if x is None else x for x in (self.weights, self.frequency)]
        return [*columns, padded(frame.cluster, size, "int32")]


def group_codes(frame: ModelFrame) -> np.ndarray:
    """Each row's group; 0 for `~ 1`."""
    return np.zeros(frame.n, np.int32) if frame.group is None else frame.group


def curve_data(frame: ModelFrame, origin: float) -> CurveData:
    """The rows, of which those that end before `origin` are masked."""
    padding = padding_of(frame, 1)
    size = padding.rows
    event, mask = pad_rows(frame.event, size), pad_rows(frame.time >= origin, size)
    time, entry = padded(frame.time, size), padded(frame.entry, size)
    group = padding.optional(frame.group, 0, "int32")
    # Every time at which a row ends gets a slot, as if each were an event.
    sets = build_sets(
        time, np.ones(size, bool), entry, group, mask, size if padding.shared else None, call=run
    )
    weights, frequency = padding.optional(frame.weights, 1), padded(frame.frequency, size)
    return CurveData(sets, event, weights, frequency, np.array(origin, float))
