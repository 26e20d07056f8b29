"""Checks that one fit is a special case of another, as a likelihood-ratio test needs."""

import numpy as np
import pandas as pd

from jaxsurv.frames import ModelFrame
from jaxsurv.models.base import Fit
from jaxsurv.models.parametric.result import ParametricFit
from jaxsurv.models.runtime import quoted

_SAME_ROWS = (
    "The fits must use the same rows, outcomes and weights. If a term has missing values, drop"
    " those rows before fitting either model."
)


def parameter_count(fit: Fit) -> int:
    """The number of parameters that were estimated."""
    return int(getattr(fit, "parameters", fit.coef).notna().sum())


def _refuse(small: Fit, large: Fit, reason: str) -> ValueError:
    return ValueError(f"{small.formula!r} is not nested in {large.formula!r}: {reason}.")


def _refines(fine: np.ndarray | None, coarse: np.ndarray | None) -> bool:
    """Whether each of the `fine` strata lies within one of the `coarse` ones."""
    if coarse is None or fine is None:
        return coarse is None or not coarse.any()
    return bool(pd.Series(coarse).groupby(fine).nunique().max() == 1)


def _outcomes(fit: Fit, frame: ModelFrame) -> np.ndarray:
    """What each row's likelihood depends on besides its covariates."""
    ones = np.ones(frame.n)
    columns = [frame.time, frame.event, frame.entry, frame.upper, frame.weights, frame.frequency]
    if isinstance(fit, ParametricFit):
        columns[:4] = fit._windows(frame)
    return np.array([ones if column is None else column for column in columns], float)


def _outside_span(small: ModelFrame, large: ModelFrame, has_baseline: bool) -> list[str]:
    """The parts of the small model's predictor that the large one's columns cannot make."""
    offsets = [
        np.zeros(small.n) if frame.offset is None else frame.offset for frame in (small, large)
    ]
    wanted, columns = np.column_stack([small.x, offsets[0] - offsets[1]]), large.x
    if has_baseline or large.design.intercept:
        groups = large.strata if has_baseline and large.strata is not None else np.zeros(large.n)
        wanted, columns = (
            matrix - pd.DataFrame(matrix).groupby(groups).transform("first").to_numpy()
            for matrix in (wanted, columns)
        )
        wanted, columns = (
            matrix - pd.DataFrame(matrix).groupby(groups).transform("mean").to_numpy()
            for matrix in (wanted, columns)
        )
    wanted, columns = (
        matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300) for matrix in (wanted, columns)
    )
    left = wanted - columns @ np.linalg.lstsq(columns, wanted, rcond=1e-10)[0]
    return list(np.array([*small.terms, "the offset"])[np.linalg.norm(left, axis=0) > 1e-6])


def _check_scales(small: ParametricFit, large: ParametricFit) -> None:
    if small._distribution().log_survival != large._distribution().log_survival:
        raise _refuse(small, large, "the families differ. Compare their `aic` instead")
    if large._fixed_scale not in (None, small._fixed_scale):
        raise _refuse(small, large, "the larger model fixes the scale at another value")


def check_nested(small: Fit, large: Fit) -> None:
    """Raises unless `small` is a special case of `large`, as far as the fits can show."""
    if type(small) is not type(large):
        raise ValueError("Only fits of one kind of model can be compared by their likelihoods.")
    if np.isnan(small.log_likelihood):
        raise ValueError(
            "These fits have no likelihood. Test their terms with contrast(fit, terms)."
        )
    if (small.n, small.n_events) != (large.n, large.n_events):
        raise ValueError(f"{_SAME_ROWS} They have {small.n:,} and {large.n:,} cases.")
    if getattr(small, "ties", None) != getattr(large, "ties", None):
        raise _refuse(small, large, "they treat ties differently")
    parametric = isinstance(small, ParametricFit)
    if isinstance(small, ParametricFit) and isinstance(large, ParametricFit):
        _check_scales(small, large)
    if parameter_count(small) == parameter_count(large):
        raise _refuse(small, large, "they have the same number of parameters")

    a, b = small._frame, large._frame
    if a is None or b is None:  # saved without their rows, so only the names can be checked
        if missing := [term for term in small.coef.dropna().index if term not in large.coef.index]:
            raise _refuse(small, large, f"the larger model lacks {quoted(missing)}")
        if not parametric and small._design.strata_labels != large._design.strata_labels:
            raise _refuse(small, large, "their strata differ")
        return
    if not np.array_equal(_outcomes(small, a), _outcomes(large, b)):
        raise ValueError(_SAME_ROWS)
    if not _refines(b.strata, a.strata) or not (parametric or _refines(a.strata, b.strata)):
        raise _refuse(small, large, "their strata differ")
    if missing := _outside_span(a, b, has_baseline=not parametric):
        raise _refuse(small, large, f"the larger model lacks {quoted(missing)}")
