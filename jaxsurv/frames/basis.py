"""Several columns made from one, such as a polynomial's or a spline's."""

from typing import Any, NamedTuple

import numpy as np

from jaxsurv.frames.limits import MOST_BASIS_COLUMNS

# The name of a fixed function, and its parameters.
Learnt = tuple[str, dict[str, Any]]


class Basis(NamedTuple):
    """Several columns made from one."""

    values: np.ndarray  # (n, k)
    labels: tuple[int, ...]
    sums_to_one: bool = False
    extrapolated: bool = False


def check_width(columns: float) -> None:
    if columns > MOST_BASIS_COLUMNS:
        raise ValueError(
            f"it asks for {columns:,.0f} columns, and the limit is {MOST_BASIS_COLUMNS:,}"
        )
