"""Fits a Cox model that has `tt()` terms."""

import numpy as np

from jaxsurv.core.cox.exact import EXACT_TIES
from jaxsurv.frames import ModelFrame
from jaxsurv.models.cox.fit import CoxOptions, cox_fields, solve_likelihood
from jaxsurv.models.time_varying.likelihood import TimeVaryingLikelihood, TimeVaryingRows
from jaxsurv.models.time_varying.result import TimeVaryingCoxFit


def fit_time_varying(frame: ModelFrame, options: CoxOptions) -> TimeVaryingCoxFit:
    options = options.checked(frame)
    ties, dtype, every = options.ties, options.dtype, np.ones(len(frame.terms), bool)
    if ties in EXACT_TIES:
        raise ValueError(
            f"tt() does not combine with ties={ties!r}, which needs more of each risk set than its"
            " sums. Split the rows at the event times with episodes.split, and use an interaction."
        )
    likelihood = TimeVaryingLikelihood.of(frame, every, ties, options.firth, dtype)
    solution = solve_likelihood(likelihood, options.start(frame.terms), options)

    def scores(coef: np.ndarray) -> np.ndarray:
        return TimeVaryingRows(frame, coef, ties, dtype).by_row("scores")

    return TimeVaryingCoxFit(**cox_fields(frame, solution, options, scores=scores))
