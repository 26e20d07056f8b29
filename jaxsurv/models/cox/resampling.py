"""Bootstrap replicates of a Cox fit."""

from typing import TYPE_CHECKING

import numpy as np

from jaxsurv.core.cox.refit import refit, refit_one, warm_start
from jaxsurv.frames import ModelFrame
from jaxsurv.models.cox.data import frame_data
from jaxsurv.models.replicates import Replicator
from jaxsurv.models.runtime import precision

if TYPE_CHECKING:
    from jaxsurv.models.cox.result import CoxFit


def resampled_rows(fit: "CoxFit", frame: ModelFrame) -> Replicator:
    """Replicates that refit the frame's rows with new frequencies."""
    present = fit.coef.notna().to_numpy()
    data = frame_data(frame, fit._dtype)
    data = data._replace(x=data.x[:, present])
    with precision(fit._dtype):
        start = warm_start(data, np.asarray(fit.coef[present], fit._dtype), fit.ties)
    return Replicator(fit.coef, refit, (start, fit.ties), len(data.x), refit_one, fit._dtype)
