"""Parametric bootstrap replicates of a Cox fit."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from jaxsurv.core.cox.redraw import fitted_model, refit_redrawn
from jaxsurv.errors import warn
from jaxsurv.frames import ModelFrame
from jaxsurv.models.cox.data import frame_data
from jaxsurv.models.replicates import Replicator
from jaxsurv.runner.hardware import require_memory
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import start

if TYPE_CHECKING:
    from jaxsurv.models.cox.predictor import CoxPredictor


def _one_row_each(frame: ModelFrame) -> ModelFrame:
    """Repeats the rows by their frequencies, since each copy draws an outcome of its own."""
    if frame.frequency is None:
        return frame
    total = frame.frequency.sum()
    require_memory(total * (3 * frame.x[0].nbytes + 128), f"Redrawing {total:,.0f} rows")
    rows = np.repeat(np.arange(frame.n), frame.frequency.astype(np.intp))
    names = ("x", "time", "event", "entry", "strata", "weights", "offset", "rows")
    columns = {name: getattr(frame, name) for name in names}
    repeated = {name: column[rows] for name, column in columns.items() if column is not None}
    return dataclasses.replace(frame, frequency=None, **repeated)


def redrawn_times(fit: "CoxPredictor", frame: ModelFrame) -> Replicator:
    """Replicates that refit the frame's covariates to outcomes drawn from the fitted model."""
    if frame.cluster is not None:
        warn(
            "The parametric bootstrap draws every row's outcome independently, so it ignores"
            " cluster(). The default method resamples whole clusters."
        )
    present = fit.coef.notna().to_numpy()
    with precision(fit._dtype):
        data = frame_data(_one_row_each(frame), fit._dtype, columns=present)
    # Replicates have ties even if the data have none. All methods then gave the same fit, and
    # Efron's is the one that those ties disturb least.
    untied = np.count_nonzero(data.sets.event) == np.isfinite(data.sets.time).sum()
    ties = "efron" if untied else fit.ties
    bounds = None if fit._bounds is None else fit._bounds[:, present].astype(fit._dtype)
    with precision(fit._dtype):
        model = start(fitted_model, data, np.asarray(fit.coef[present], fit._dtype), ties)
    return Replicator(
        fit.coef, refit_redrawn, (model, ties, bounds), None, None, fit._dtype, cost=1
    )
