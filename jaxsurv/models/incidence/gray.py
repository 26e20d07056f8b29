"""`gray_test`: whether groups have the same cumulative incidence of a cause."""

import math
import numbers
from typing import Any

import numpy as np

from jaxsurv.core.competing.gray import compare_incidence
from jaxsurv.core.numerics.arrays import bucket, pad_rows
from jaxsurv.errors import DataError
from jaxsurv.frames.causes import Competing, cause_number, events_of
from jaxsurv.frames.limits import MOST_PAIRED_GROUPS, check_groups
from jaxsurv.models.curves.samples import Samples
from jaxsurv.results.hypothesis import HypothesisTest, chi_square_test
from jaxsurv.runner.hardware import require_memory


def gray_test(
    formula: str,
    data: Any,
    *,
    cause: Any = 1,
    censored: Any = 0,
    rho: float = 0.0,
    frequency: str | None = None,
    missing: str = "drop",
    time_tolerance: float | None = None,
) -> HypothesisTest:
    """Tests whether the groups have the same cumulative incidence of `cause`.

    The result's table, and the other arguments, are those of `logrank`.

    Args:
        formula: `Surv(time, cause) ~` and the columns that make the groups, and any `strata()`.
        cause: The code or label of the cause to compare.
        censored: That of a censored row, or None if there is none.
        rho: Each time has the weight `(1 - F(t-))^rho`, for the pooled incidence F. A positive
            value stresses early differences, and a negative one late ones.

    Example:
        >>> import jaxsurv as js
        >>> formula = "Surv(time, status * (1 + age % 2)) ~ celltype"
        >>> round(js.gray_test(formula, js.datasets.veteran()).statistic, 4)
        6.5905

    References:
        Gray (1988), Annals of Statistics 16, 1141-1154.
    """
    if not (isinstance(rho, numbers.Real) and math.isfinite(rho)):
        raise ValueError(f"rho must be a finite number; got {rho!r}.")
    samples = Samples.read(
        formula,
        data,
        "logrank",
        specials=("strata",),
        frequency=frequency,
        missing=missing,
        time_tolerance=time_tolerance,
        competing=Competing(censored),
    )
    frame, groups = samples.frame, len(samples.labels)
    if frame.entry is not None:
        raise ValueError(
            "Gray's test has no form for delayed entry, and takes Surv(time, cause). For"
            " start-stop rows, test the groups' coefficients in fine_gray."
        )
    check_groups(groups, MOST_PAIRED_GROUPS)
    require_memory(64 * frame.n * groups, f"Gray's test of {groups:,} groups")
    number = cause_number(cause, frame.causes)
    of_cause = pad_rows(events_of(cause, frame.causes, frame.cause), bucket(frame.n))
    result = samples.compare(compare_incidence, of_cause, np.float64(rho))
    if np.isnan(result.statistic):
        raise DataError(f"The pooled incidence reaches 1, so rho={rho:g} gives no weight. Use 0.")
    notes = samples.notes
    notes += (f"Cause {frame.causes[number - 1]}" + f", rho = {rho:g}" * (rho != 0),)
    return chi_square_test("Gray's test", result.statistic, result.df, samples.table(result), notes)
