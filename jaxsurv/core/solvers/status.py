"""How a solver ended. Compiled code cannot raise, so results carry one of these."""

from enum import IntEnum


class Status(IntEnum):
    """The `status` of a core result. Zero is success.

    Attributes:
        CONVERGED: The maximum was found. Some columns may still be aliased.
        MAX_ITERATIONS: The solver ran out of iterations.
        INFINITE: The likelihood rises for ever along some coefficient.
        NO_EVENTS: There is nothing to fit.
        NOT_FINITE: The likelihood is NaN or infinite, as when the data hold a NaN.
    """

    CONVERGED = 0
    MAX_ITERATIONS = 1
    INFINITE = 2
    NO_EVENTS = 3
    NOT_FINITE = 4
