"""The second argument of `Surv` under competing risks, and the option that picks one cause."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.errors import DataError, listing
from jaxsurv.frames.columns import Column, Factor, as_factor, by_level, is_date, plain_level
from jaxsurv.frames.limits import MOST_CAUSES


class Competing(NamedTuple):
    """Asks `model_frame` for causes. `censored` is the code or label that is none, or None."""

    censored: Any


def read_causes(column: Column, label: str, censored: Any) -> tuple[np.ndarray, tuple[Any, ...]]:
    """Each row's number among the causes, 0 if censored or NaN if missing; and the causes."""
    if np.ndim(censored):
        raise ValueError(
            f"censored must be one code or label; got {censored!r}. Recode the others to it."
        )
    # A categorical's unused levels are causes too, which nobody had.
    factor = column if isinstance(column, Factor) else as_factor(column)
    seen, censored = factor.levels, None if censored is None else plain_level(censored)
    if is_date(column) or len(seen) > MOST_CAUSES or any(isinstance(v, float) for v in seen):
        raise DataError(
            f"The cause {label!r} must hold up to {MOST_CAUSES} labels or whole numbers, but has"
            f" the values {listing(seen)}. Are time and cause swapped?"
        )
    nobody_is = censored is None or (censored == 0 and not any(isinstance(v, str) for v in seen))
    if censored not in seen and not nobody_is:
        raise DataError(
            f"The cause {label!r} has the values {listing(seen, 12)}, and censored={censored!r} is"
            " not among them. Say which means censored, or pass censored=None if no row is."
        )
    causes = tuple(level for level in seen if level != censored)
    codes = [0 if level == censored else causes.index(level) + 1 for level in seen]
    return by_level(factor, codes, np.nan), causes


def cause_number(cause: Any, causes: Sequence[Any]) -> int:
    """The number of the option `cause`, from 1. None will do if there is only one."""
    if cause is None and len(causes) == 1:
        return 1
    if cause is None or np.ndim(cause) or plain_level(cause) not in causes:
        known = listing(causes, 12) or "which have none"
        raise DataError(f"cause must be one of those in the data, {known}; got {cause!r}.")
    return causes.index(plain_level(cause)) + 1


def events_of(cause: Any, causes: Sequence[Any], numbers: Any) -> np.ndarray:
    """Which of the rows, whose causes have these `numbers`, fail from `cause`. Some must."""
    events = np.asarray(numbers) == cause_number(cause, causes)
    if not events.any():
        raise DataError(f"There are no events of the cause {cause!r} among the usable rows.")
    return events
