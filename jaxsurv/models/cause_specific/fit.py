"""`cause_specific_coxph`: a Cox model for each cause, on the same rows."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxsurv.errors import DataError, listing, prefixed_warnings
from jaxsurv.frames import ModelFrame, model_frame
from jaxsurv.frames.causes import Competing, cause_number
from jaxsurv.models.cause_specific.result import CauseSpecificFit
from jaxsurv.models.cox.fit import CoxOptions, fit_frame


def _on_shared_rows(
    formulas: Mapping[Any, str], read: Callable[..., ModelFrame]
) -> dict[int, ModelFrame]:
    """A frame for each cause, by number, of the rows that every formula can use."""
    if not formulas:
        raise ValueError("formula must be one formula, or a mapping from each cause to its own.")
    frames = {text: read(text) for text in dict.fromkeys(formulas.values())}
    shared = functools.reduce(np.intersect1d, [frame.rows for frame in frames.values()])
    if not len(shared):
        raise DataError("No rows are left: each lacks a value that one of the formulas needs.")
    frames = {
        text: f if f.n == len(shared) else read(text, among=shared) for text, f in frames.items()
    }
    first, *others = frames.values()
    for name in ("time", "entry", "cause", "cluster"):
        if not all(np.array_equal(getattr(first, name), getattr(other, name)) for other in others):
            raise ValueError("The causes' formulas must have the same left side and cluster().")
    return {cause_number(cause, first.causes): frames[text] for cause, text in formulas.items()}


def cause_specific_coxph(
    formula: str | Mapping[Any, str],
    data: Any,
    *,
    censored: Any = 0,
    weights: str | None = None,
    frequency: str | None = None,
    ties: str = "efron",
    max_iterations: int | None = None,
    lre_min: float = 9.0,
    robust: bool | None = None,
    missing: str = "drop",
    time_tolerance: float | None = None,
    dtype: Any = "float64",
) -> CauseSpecificFit:
    """Fits a Cox model to the hazard of each cause, in which the other causes censor.

    Together they predict cumulative incidence. The other arguments are those of `coxph`.

    Args:
        formula: As for `fine_gray`; or a mapping from each cause to a formula of its own. A row
            that any of them cannot use is dropped from all.
        censored: The code or label of a censored row, or None if there is none.

    Example:
        >>> import jaxsurv as js
        >>> formula = "Surv(ptime, np.where(pstat == 1, 1, 2 * death)) ~ age"
        >>> fit = js.cause_specific_coxph(formula, js.datasets.mgus2())
        >>> fit.predict_incidence({"age": [50, 80]}, 240, cause=1)[240].round(2).tolist()
        [0.14, 0.08]

    References:
        Prentice, Kalbfleisch, Peterson, Flournoy, Farewell and Breslow (1978), Biometrics 34,
        541-554.
    """
    read = functools.partial(
        model_frame,
        data=data,
        weights=weights,
        frequency=frequency,
        missing=missing,
        time_tolerance=time_tolerance,
        competing=Competing(censored),
    )
    frames = _on_shared_rows(formula, read) if isinstance(formula, Mapping) else {0: read(formula)}
    first = next(iter(frames.values()))
    seen = {
        k: first.causes[k - 1] for k in np.unique(np.asarray(first.cause)[first.event]).tolist()
    }
    if 0 not in frames and (lacking := [cause for k, cause in seen.items() if k not in frames]):
        raise ValueError(
            f"The cause {listing(lacking)} has no formula, and each incidence depends on all."
            " Use ~ 1 for one without covariates."
        )
    options, fits = (
        CoxOptions(ties, "newton", None, max_iterations, lre_min, robust, None, dtype),
        {},
    )
    for k, cause in seen.items():
        frame = dataclasses.replace(
            frames.get(k, first), event=first.cause == k, cause=None, causes=()
        )
        with prefixed_warnings(f"Cause {cause}: "):
            fits[cause] = fit_frame(frame, options)
    return CauseSpecificFit(fits=fits)
