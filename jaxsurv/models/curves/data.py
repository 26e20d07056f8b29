"""A model frame's rows, padded and ranked for the curves' core."""

from typing import Any, NamedTuple

import numpy as np

from jaxsurv.core.arrays import bucket, pad_rows
from jaxsurv.core.curves.estimators import exit_sets
from jaxsurv.core.risk_sets import RiskSets
from jaxsurv.frames import ModelFrame
from jaxsurv.models.runtime import padded


class CurveData(NamedTuple):
    sets: RiskSets
    event: np.ndarray
    weights: Any
    frequency: Any
    origin: np.ndarray


def group_codes(frame: ModelFrame) -> np.ndarray:
    """Each row's group; 0 for `~ 1`."""
    return np.zeros(frame.n, np.int32) if frame.group is None else frame.group


def curve_data(frame: ModelFrame, origin: float) -> CurveData:
    """The rows, of which those that end before `origin` are masked."""
    size = bucket(frame.n)
    event, mask = pad_rows(frame.event, size), pad_rows(frame.time >= origin, size)
    time, entry = padded(frame.time, size), padded(frame.entry, size)
    sets = exit_sets(time, event, entry, pad_rows(frame.group, size), mask)
    weights, frequency = padded(frame.weights, size), padded(frame.frequency, size)
    return CurveData(sets, event, weights, frequency, np.array(origin, float))
