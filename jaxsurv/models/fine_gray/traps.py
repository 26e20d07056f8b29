"""Warns of follow-up for which Fine and Gray's weights give a result, but a doubtful one."""

import numpy as np

from jaxsurv.core.competing.censoring import Rivals
from jaxsurv.core.risk.sets import RiskSets
from jaxsurv.errors import DataWarning, warn
from jaxsurv.frames import ModelFrame


def _warn_of_gaps(frame: ModelFrame, sets: RiskSets, rivals: Rivals) -> None:
    """Warns if all who are at risk fail before others enter, which leaves the weights undefined."""
    size, stratum, failed = sets.slots + 1, np.cumsum(sets.start), np.asarray(frame.cause) != 0
    for group in range(rivals.groups):
        own = np.flatnonzero(rivals.group[: frame.n] == group)
        first, last = sets.first[own], sets.last[own]
        at_risk = np.cumsum(np.bincount(first, None, size) - np.bincount(last + 1, None, size))
        slots = np.flatnonzero(at_risk)
        emptied = (at_risk == np.bincount(last, failed[own], size))[slots[:-1]]
        if (gaps := slots[:-1][emptied & (np.diff(stratum[slots]) == 0)]).size:
            warn(
                f"Everyone at risk{' in a censoring group' * (rivals.groups > 1)} fails at time"
                f" {sets.time[gaps[0]]:g}, before later rows enter, so the data do not identify the"
                " incidence. The weights pass over that time. Leave out the rows that end by then.",
                DataWarning,
            )
            return


def _warn_of_pieces(frame: ModelFrame, entry: np.ndarray) -> None:
    """Warns if most late rows can continue a censored one, as a subject's pieces do."""
    starts, entering = np.unique(entry[entry >= frame.time.min()], return_counts=True)
    stops = np.sort(frame.time[frame.cause == 0])
    leaving = np.searchsorted(stops, starts, "right") - np.searchsorted(stops, starts)
    if 2 * np.minimum(entering, leaving).sum() > entering.sum():
        warn(
            "Many rows start just as others are censored. If a subject has several rows, add"
            " cluster(id) to the formula: without it the standard errors take each for a subject.",
            DataWarning,
        )


def _warn_of_early_ends(frame: ModelFrame, rivals: Rivals) -> None:
    """Warns if a censoring group ends in a failure while many events are still to come."""
    strata = np.zeros(frame.n, int) if frame.strata is None else frame.strata
    for group in range(rivals.groups):
        own, ends = rivals.group[: frame.n] == group, np.zeros((2, strata.max() + 1))
        for end, rows in zip(
            ends, (own & (frame.cause == 0), own & (frame.cause != 0)), strict=True
        ):
            np.maximum.at(end, strata[rows], frame.time[rows])
        lingering = np.bincount(strata, own & rivals.failed[: frame.n]) > 0
        later = (lingering & (ends[1] > ends[0]))[strata] & (frame.time > ends[1, strata])
        if (share := np.average(later, weights=frame.copies * frame.event)) > 0.1:
            return warn(
                f"A censoring group ends in a failure before {share:.0%} of the events. As in crr,"
                " its rows that failed from other causes then leave the risk sets, which biases"
                " the estimate. Censor all rows at the earliest of the groups' last times.",
                DataWarning,
            )


def warn_of_follow_up(frame: ModelFrame, sets: RiskSets, rivals: Rivals) -> None:
    if frame.entry is not None:
        _warn_of_gaps(frame, sets, rivals)
        if frame.cluster is None:
            _warn_of_pieces(frame, frame.entry)
    elif rivals.groups > 1:
        _warn_of_early_ends(frame, rivals)
