"""`cumulative_incidence`: curves for competing risks, from a formula and a data frame."""

from typing import Any

from jaxsurv.frames.causes import Competing
from jaxsurv.models.curves.fit import fit_curves
from jaxsurv.models.incidence.estimate import from_rows
from jaxsurv.models.incidence.result import IncidenceCurves


def cumulative_incidence(
    formula: str,
    data: Any,
    *,
    censored: Any = 0,
    weights: str | None = None,
    frequency: str | None = None,
    interval: str = "log-log",
    level: float = 0.95,
    start_time: float | None = None,
    robust: bool | None = None,
    missing: str = "drop",
    time_tolerance: float | None = None,
) -> IncidenceCurves:
    """Estimates each group's chance of having failed from each cause: the sum of `S(t-) d_k / Y`.

    The other arguments are those of `kaplan_meier`. The `interval` is for 1 - incidence.

    Args:
        formula: `Surv(time, cause)` or `Surv(start, stop, cause)`, where `cause` holds codes or
            labels; then `~ 1`, or `~` and the columns that make the groups, and any `cluster()`.
        censored: The code or label of a censored row, or None if there is none.

    Example:
        >>> import jaxsurv as js
        >>> data = {"time": [2, 2, 2, 5, 5, 7, 9], "cause": [1, 2, 0, 1, 2, 1, 0]}
        >>> curves = js.cumulative_incidence("Surv(time, cause) ~ 1", data)
        >>> curves.at([2, 7], cause=1)["incidence"].round(3).tolist()
        [0.143, 0.5]

    References:
        Aalen and Johansen (1978), Scandinavian Journal of Statistics 5, 141-150.
    """
    survival = fit_curves(
        formula,
        data,
        "kaplan-meier",
        weights=weights,
        frequency=frequency,
        interval=interval,
        level=level,
        tail="constant",
        start_time=start_time,
        robust=robust,
        missing=missing,
        time_tolerance=time_tolerance,
        competing=Competing(censored),
    )
    causes = survival._training_frame("The incidence").causes
    return IncidenceCurves(survival=survival, causes=causes, _columns=from_rows(survival))
