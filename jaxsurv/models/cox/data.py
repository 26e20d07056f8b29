"""A model frame as the arrays that the Cox core takes."""

import numpy as np

from jaxsurv.core.arrays import bucket, pad_rows
from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.risk_sets import RiskSets, build_sets
from jaxsurv.frames import ModelFrame
from jaxsurv.models.runtime import padded


def padded_risk_sets(frame: ModelFrame, *, once: bool = False) -> RiskSets:
    """The frame's risk sets, with masked rows added up to a bucket size.

    A small fit that runs only `once` takes a slot for every row. The spare slots cost it nothing
    beside a further compilation for data with a few more event times.
    """
    n = len(frame.rows)
    size = bucket(n)
    # Padding repeats a real row, which leaves the range of the times as it is.
    time, event, entry, strata = (
        None if column is None else pad_rows(column, size, column[0])
        for column in (frame.time, frame.event, frame.entry, frame.strata)
    )
    slots = size if once and size <= 2**14 else None
    return build_sets(time, event, entry, strata, np.arange(size) < n, slots)


def frame_data(frame: ModelFrame, dtype: str = "float64", *, once: bool = False) -> CoxData:
    """The padded arrays. Under float32 the columns are centred first, to keep their digits."""
    sets, x, offset = padded_risk_sets(frame, once=once), frame.x, frame.offset
    if dtype != "float64":
        x, offset = x - x.mean(axis=0), None if offset is None else offset - offset.mean()
    x, weights, frequency, offset = (
        padded(column, len(sets.last), dtype)
        for column in (x, frame.weights, frame.frequency, offset)
    )
    return CoxData(x, sets, weights, frequency, offset)
