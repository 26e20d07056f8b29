"""Restates a fit under Efron's ties as one under Breslow's, which takes about half the time."""

from typing import Any

import numpy as np

from jaxsurv.core.cox.likelihood import CoxData
from jaxsurv.core.numerics.arrays import is_traced, pad_rows
from jaxsurv.core.risk.ranks import NO_STRATUM
from jaxsurv.core.risk.sets import RiskSets

# Up to this many rows, a second compilation would cost more than it saves.
_FEW_ROWS = 2**14
_ROWS_PER_COPY = 64


def is_untied(sets: RiskSets) -> bool:
    """Whether each event of concrete risk sets has a time of its own."""
    return bool(np.count_nonzero(sets.event) == np.isfinite(sets.time).sum())


def _may_simplify(data: CoxData) -> bool:
    sets = data.sets
    is_known = data.frequency is None and not is_traced(sets.event, sets.time)
    return is_known and len(sets.last) > _FEW_ROWS


def simplest_ties(data: CoxData, ties: str) -> str:
    """Breslow's method if nothing is tied, since all methods then agree."""
    return "breslow" if _may_simplify(data) and is_untied(data.sets) else ties


def _split_ties(data: CoxData, tied: np.ndarray, spare: int) -> CoxData:
    """With `spare` more rows and slots, where `tied` (T,) counts each slot's events.

    Efron's method takes d tied events in d steps, each with one d-th less of their risk. So does
    Breslow's, if each of them is d rows of that share of its weight, which fail at d times in turn.
    """
    sets, n = data.sets, len(data.x)
    steps, slots = np.maximum(tied, 1), sets.slots + spare
    # The last entry is for the rows that are never at risk.
    begins, ends = (
        np.append(np.cumsum(steps) - back, slots).astype(np.int32) for back in (steps, 1)
    )
    share = np.where(sets.event, steps.take(sets.last, mode="clip"), 1)
    copied = np.repeat(np.arange(n), share - 1)
    turn = 1 + np.arange(len(copied)) - np.searchsorted(copied, copied)

    def rows(values: Any, fill: int = 0) -> Any:
        if values is None:
            return None
        longer = pad_rows(np.asarray(values), n + spare, fill)
        longer[n : n + len(copied)] = longer[copied]
        return longer

    def by_slot(values: Any, fill: float) -> Any:
        return None if values is None else pad_rows(np.repeat(values, steps), slots, fill)

    last, start = rows(ends[sets.last], slots), by_slot(np.zeros(sets.slots, bool), False)
    last[n : n + len(copied)] -= turn
    start[begins[:-1]] = sets.start
    sets = sets._replace(
        event=rows(sets.event),
        first=rows(begins[sets.first], slots),
        last=last,
        mask=rows(sets.mask),
        time=by_slot(sets.time, np.inf),
        stratum=by_slot(sets.stratum, NO_STRATUM),
        start=start,
    )
    weights = (1 if data.weights is None else data.weights) / share
    return CoxData(rows(data.x), sets, rows(weights), None, rows(data.offset))


def simplest_problem(data: CoxData, ties: str) -> tuple[CoxData, str]:
    """Data and a method with the same likelihood: Breslow's, where few events are tied."""
    sets, ties = data.sets, simplest_ties(data, ties)
    if ties != "efron" or not _may_simplify(data) or sets.chains is not None:
        return data, ties
    if not all(isinstance(each, np.ndarray | None) for each in (data.x, data.weights, data.offset)):
        return data, ties
    counted = sets.event if data.weights is None else sets.event & (data.weights != 0)
    tied = np.bincount(sets.last[counted], minlength=sets.slots)
    spare = len(data.x) // _ROWS_PER_COPY
    if np.sum(tied * (tied - 1)) > spare:
        return data, ties
    return _split_ties(data._replace(sets=sets._replace(event=counted)), tied, spare), "breslow"
