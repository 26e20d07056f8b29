"""Kaplan and Meier's product, for curves of survival and of censoring alike."""

from typing import Any

import numpy as np

from jaxsurv.core.numerics.host import namespace, running_sum


def log_product_limit(hazard: Any, restart: Any = None, lowest: float = -1e4) -> Any:
    """The log of the running product of `1 - hazard` (T,), begun again wherever `restart` holds.

    No factor's log is below `lowest`. The default's exponential is exactly 0, and unlike -inf it
    lets the sum begin again.
    """
    xp, certain = namespace(hazard, restart), hazard >= 1
    steps = xp.where(certain, lowest, xp.log1p(-xp.where(certain, 0, hazard)))
    return running_sum(xp.maximum(steps, lowest), restart)


def hazard_table(
    time: np.ndarray, event: np.ndarray, entry: np.ndarray | None, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct event times of concrete rows, and the share of those at risk that then fail."""
    times, position = np.unique(time, return_inverse=True)
    leaving = np.bincount(position, weights)
    if entry is not None:
        leaving -= np.bincount(np.searchsorted(times, entry, "right"), weights, len(times) + 1)[1:]
    at_risk, failing = np.cumsum(leaving[::-1])[::-1], np.bincount(position, weights * event)
    kept = np.bincount(position, event) > 0
    return times[kept], failing[kept] / at_risk[kept]
