"""The one place that turns a solver's status into a warning or an error."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxsurv.core.solvers.status import Status
from jaxsurv.errors import DataError, quoted, warn


class Solution(NamedTuple):
    """The fields that every solver's result has, under these names. There may be padding."""

    coef: Any  # (k,)
    covariance: Any  # (k, k)
    log_likelihood: Any
    iterations: Any
    status: Any
    aliased: Any  # (k,)
    infinite: Any  # (k,)

    @classmethod
    def of(cls, result: Any, **others: Any) -> Self:
        """From a solver's own result, with `others` for the fields that it lacks."""
        return cls(
            *(others[name] if name in others else getattr(result, name) for name in cls._fields)
        )

    def among(self, solved: np.ndarray) -> Self:
        """Without padding, and spread over the places `solved`. The others are aliased."""
        k, size = int(solved.sum()), len(solved)
        coef, covariance = np.full(size, np.nan), np.zeros((size, size))
        aliased, infinite = np.ones(size, bool), np.zeros(size, bool)
        coef[solved], covariance[np.ix_(solved, solved)] = self.coef[:k], self.covariance[:k, :k]
        aliased[solved], infinite[solved] = self.aliased[:k], self.infinite[:k]
        return self._replace(coef=coef, covariance=covariance, aliased=aliased, infinite=infinite)


def report_status(
    solution: Solution,
    terms: Sequence[str],
    max_iterations: int,
    advice: str = "",
    if_aliased: str = "",
) -> bool:
    """Warns or raises as the solution calls for, and returns whether it converged.

    `advice` is added to the warning that it ran out of iterations, and `if_aliased` to the one
    about aliased columns.
    """
    status, names = Status(int(solution.status)), np.asarray(terms, object)
    if status == Status.NO_EVENTS:
        raise DataError("There are no events among the rows that the model can use.")
    if status == Status.NOT_FINITE:
        raise DataError(
            "The likelihood is not finite at the starting point. Look for extreme values in the"
            " covariates, the weights, the offset and `init`."
        )
    if len(aliased := names[solution.aliased[: len(names)]]):
        warn(
            f"The coefficient of {quoted(aliased)} is NaN: the column is constant (overall or"
            " within strata), or a combination of earlier columns. The others are fitted as if it"
            f" were absent.{if_aliased}"
        )
    if len(infinite := names[solution.infinite[: len(names)]]):
        warn(
            f"The coefficient of {quoted(infinite)} is infinite: the likelihood keeps rising as it"
            " grows, as when a level has no events or a covariate orders the events perfectly. Its"
            " estimate and standard error mean nothing. confint(method='profile') gives the limit"
            " that is finite, and coxph with firth=True a finite estimate. Or merge levels, drop"
            " the term, or penalise it with coxnet."
        )
    # With no iterations the caller wants the likelihood at `init`, and expects no maximum.
    if status == Status.MAX_ITERATIONS and max_iterations > 0:
        warn(
            f"The fit did not converge in {int(solution.iterations)} iterations. Raise"
            f" max_iterations, or give a better `init`.{advice}"
        )
    return status == Status.CONVERGED
