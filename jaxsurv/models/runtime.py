"""What every model does around a call to the core: precision, padding and statuses."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.core.solvers.status import Status
from jaxsurv.errors import DataError, warn


def quoted(names: Iterable[Any], most: int = 10) -> str:
    """Lists names for a message."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(str(name)) for name in names[:most]) + more


def check_stopping(max_iterations: Any, lre_min: Any) -> None:
    """Raises unless the two options make a stopping rule."""
    if not isinstance(max_iterations, numbers.Integral) or max_iterations < 0:
        raise ValueError(
            f"max_iterations must be a whole number from 0 up; got {max_iterations!r}."
        )
    if not isinstance(lre_min, numbers.Real) or not float(lre_min) > 0:
        raise ValueError(f"lre_min must be a positive number of digits; got {lre_min!r}.")


def stopping_rule(max_iterations: Any, lre_min: Any) -> tuple[np.int32, np.float64]:
    """The checked options as arrays, so that other values need no other program."""
    check_stopping(max_iterations, lre_min)
    return np.int32(min(max_iterations, 2**31 - 1)), np.float64(lre_min)


def by_term(option: str, values: Any, terms: Sequence[str], default: float = 0.0) -> np.ndarray:
    """An option with a finite number for each term: a scalar, a sequence, or a mapping by name."""
    if isinstance(values, Mapping | pd.Series):
        values = dict(values)
        if unknown := [name for name in values if name not in terms]:
            raise ValueError(f"{option} names {quoted(unknown)}; the terms are {quoted(terms)}.")
        # A fit's own coefficients can be passed back, with NaN for the aliased ones.
        values = [default if pd.isna(values.get(term)) else values[term] for term in terms]
    array = np.asarray(values, float)
    if array.shape not in ((), (len(terms),)) or not np.isfinite(array).all():
        raise ValueError(f"{option} needs a finite number for each of {quoted(terms)}.")
    return np.broadcast_to(array, len(terms)).copy()


def report_status(solution: Any, terms: Sequence[str], max_iterations: int) -> bool:
    """Turns a core result's status and masks into warnings or an error. True if it converged."""
    status, names = Status(int(solution.status)), np.asarray(terms, object)
    if status == Status.NO_EVENTS:
        raise DataError("There are no events among the rows that the model can use.")
    if status == Status.NOT_FINITE:
        raise DataError(
            "The likelihood is not finite at the starting point. Look for extreme values in the"
            " covariates, the weights, the offset and `init`."
        )
    if len(aliased := names[np.asarray(solution.aliased)]):
        warn(
            f"The coefficient of {quoted(aliased)} is NaN: the column is constant (overall or"
            " within strata), or a combination of earlier columns. The others are fitted as if it"
            " were absent."
        )
    if len(infinite := names[np.asarray(solution.infinite)]):
        warn(
            f"The coefficient of {quoted(infinite)} is infinite: the likelihood keeps rising as it"
            " grows, as when a level has no events or a covariate orders the events perfectly. Its"
            " estimate and standard error mean nothing. Merge levels, drop the term or penalise it."
        )
    # With no iterations the caller wants the likelihood at `init`, and expects no maximum.
    if status == Status.MAX_ITERATIONS and max_iterations > 0:
        warn(
            f"The fit did not converge in {int(solution.iterations)} iterations. Raise"
            " max_iterations, or give a better `init`."
        )
    return status == Status.CONVERGED
