"""The penalties of a path: the caller's, the default ones, and those solved on the way."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.results.arguments import by_term

# A solution is a good start for a penalty this much smaller, and keeps the working set small.
_LONGEST_STEP = 0.75
# Below this share of the largest penalty, what is left of the way to zero is one step.
_LOWEST_RUNG = 1e-4


def check_share(name: str, value: Any, *, ends: bool) -> None:
    """Raises unless `value` lies between 0 and 1, which it may equal only with `ends`."""
    real = isinstance(value, numbers.Real)
    if not (real and (0 < float(value) < 1 or (ends and value in (0, 1)))):
        between = "between" if ends else "strictly between"
        raise ValueError(f"{name} must be a number {between} 0 and 1; got {value!r}.")


def checked_penalties(penalties: Any) -> np.ndarray:
    """The caller's penalties, distinct and descending."""
    try:
        values = np.atleast_1d(np.asarray(penalties, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError(
            f"penalties must be one or more finite numbers of at least 0; got {penalties!r}."
        )
    return np.unique(values)[::-1]


def default_penalties(largest: float, ratio: float, count: int) -> np.ndarray:
    if largest == 0:
        raise DataError(
            "No penalty would let a column into the model: the penalised columns do not vary"
            " among the rows at risk at any event, or their scores are exactly zero."
        )
    return largest * np.geomspace(1, ratio, count)


def penalty_factors(factor: Any, terms: Sequence[str], groups: Mapping[str, Any]) -> np.ndarray:
    """A factor for each column, rescaled to a mean of 1 as in glmnet.

    A mapping may name a whole term of the formula, whose columns are listed in `groups`.
    """
    if factor is None:
        return np.ones(len(terms))
    if isinstance(factor, Mapping | pd.Series):
        given = dict(factor)
        whole = {terms[j]: given[name] for name in given for j in groups.get(name, ())}
        factor = whole | {name: given[name] for name in given if name not in groups}
    values = by_term("penalty_factor", factor, terms, default=1.0)
    if np.any(values < 0):
        raise ValueError(f"penalty_factor must not be negative; got {values.min():g}.")
    if not values.any():
        raise ValueError("penalty_factor is 0 for every term. Use coxph for a fit with no penalty.")
    return values / values.mean()


def ladder(penalties: np.ndarray, largest: float) -> tuple[np.ndarray, np.ndarray]:
    """Adds steps from `largest` down, wherever `penalties` leave a long gap.

    Returns:
        All the penalties to solve, and the positions of the given ones among them.
    """
    rungs: list[float] = []
    positions = []
    for penalty in penalties:
        top, bottom = min([largest, *rungs[-1:]]), max(penalty, _LOWEST_RUNG * largest)
        if top > bottom:
            steps = math.ceil(math.log(bottom / top) / math.log(_LONGEST_STEP))
            if not rungs:
                rungs.append(top)
            if steps > 1:
                rungs.extend(np.geomspace(top, bottom, steps + 1)[1:-1])
        positions.append(len(rungs))
        rungs.append(penalty)
    return np.array(rungs), np.array(positions)


def neighbours(penalties: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the one or two `penalties` around `penalty`, and their shares in it."""
    # An end of the path, as the report rounds it, is still that end.
    if not penalties[-1] * (1 - 1e-3) <= penalty <= penalties[0] * (1 + 1e-3):
        raise ValueError(
            f"penalty {penalty:g} is outside the path, which runs from {penalties[0]:.4g} to"
            f" {penalties[-1]:.4g}. Fit again with it among the penalties."
        )
    place = np.interp(-penalty, -penalties, np.arange(len(penalties)))
    positions = np.unique([math.floor(place), math.ceil(place)])
    return positions, 1 - np.abs(positions - place)
