"""The log-rank test of one sample against a known hazard."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval

from jaxsurv.core.curves.logrank import Weighting, check_weighting
from jaxsurv.errors import DataError
from jaxsurv.frames import ModelFrame, model_frame
from jaxsurv.models.curves.samples import describe, is_robust
from jaxsurv.results.hypothesis import HypothesisTest, chi_square_test
from jaxsurv.runner.precision import precision


def _weight_integral(low: np.ndarray, high: np.ndarray, p: float, q: float) -> np.ndarray:
    """The integral of `S^p (1 - S)^q` over the cumulative hazard `H = -log S`."""
    from scipy import special

    if p > 0:
        to_infinity = [special.betainc(p, q + 1, np.exp(-hazard)) for hazard in (low, high)]
        return special.beta(p, q + 1) * (to_infinity[0] - to_infinity[1])
    if q == 0:
        return high - low

    # Power series in 1 - S while that is below 0.8, and in S from there on.
    def from_zero(hazard: np.ndarray) -> np.ndarray:
        failed, k = -np.expm1(-hazard), np.arange(1, 60)
        near = failed ** (q + 1) * polyval(failed, 1 / (q + np.arange(1, 170)))
        rest = polyval(-np.exp(-hazard), np.r_[0, special.binom(q, k) / k])
        far = hazard - special.digamma(q + 1) - np.euler_gamma - rest
        return np.where(failed < 0.8, near, far)

    return from_zero(high) - from_zero(low)


def _null_hazards(frame: ModelFrame, null: Any) -> tuple[np.ndarray, np.ndarray]:
    """The null cumulative hazard at each row's entry and at its end."""

    def evaluate(times: np.ndarray) -> np.ndarray:
        with precision():
            values = np.asarray(null(times.copy()), float)
        if values.shape != times.shape:
            raise ValueError(
                f"cumulative_hazard must return a value for each time; got shape {values.shape}."
            )
        # Catches a survival function passed by mistake.
        if values[times.argmax()] < values[times.argmin()]:
            raise DataError("cumulative_hazard must never fall. For a survival S, pass -log S.")
        return values

    low = np.zeros(frame.n)
    if isinstance(null, str):
        high = frame.columns[null]
        if not isinstance(high, np.ndarray):
            raise DataError(f"The column {null!r} must hold cumulative hazards, not text.")
    else:
        high = evaluate(frame.time)
        low = low if frame.entry is None else evaluate(frame.entry)
    if len(bad := frame.rows[~((low >= 0) & (high >= low) & (high < np.inf))]):
        raise DataError(
            "cumulative_hazard must be finite, not negative and never fall; it is not so in row"
            f" {bad[0]}."
        )
    return low, high


def logrank_one_sample(
    formula: str,
    data: Any,
    *,
    cumulative_hazard: Callable[[np.ndarray], Any] | str,
    weighting: Weighting = "logrank",
    weights: str | None = None,
    frequency: str | None = None,
    robust: bool | None = None,
    missing: str = "drop",
    time_tolerance: float | None = None,
) -> HypothesisTest:
    """Tests whether one sample has a given hazard.

    O events are observed and E, the sum of `H0(time) - H0(entry)`, are expected; `(O - E)² / E` is
    chi-square on 1 df. The table has `n`, `observed`, `expected`, the `variance` of their
    difference, and their `ratio`: the standardised mortality ratio.

    Args:
        formula: `Surv(time, event) ~ 1` or `Surv(start, stop, event) ~ 1`; or `~ cluster(id)`.
        data: A pandas, Polars or Arrow frame. It is never changed.
        cumulative_hazard: H0, as a function of an array of times. Or a column with each row's own
            expected events, `H0(time) - H0(entry)`, as from a life table.
        weighting: "logrank", or a pair `(p, q)` for the weights `Y S0^p (1 - S0)^q`.
        weights: A column of case weights, which multiply each row's O and E.
        frequency: A column that says how many identical rows each row stands for.
        robust: Whether the variance is the sum of the squares of each row's or cluster's `O - E`.
            By default it is with `cluster()` or fractional weights.
        missing: "drop" or "raise", for rows with a missing value.
        time_tolerance: Times this close, relative to their size, are tied. 0 switches that off.

    References:
        Breslow (1975), International Statistical Review 43, 45-57. Harrington and Fleming (1982),
        Biometrika 69, 553-566.
    """
    weighting = check_weighting(weighting)
    if isinstance(weighting, str) and weighting != "logrank":
        raise ValueError(
            f"The weighting {weighting!r} is for two or more groups. For one sample use 'logrank',"
            " or a pair (p, q): (1, 0) stresses early times, as Peto's does."
        )
    by_column = isinstance(cumulative_hazard, str)
    if not by_column and not callable(cumulative_hazard):
        raise ValueError("cumulative_hazard must be a function of time, or the name of a column.")
    frame = model_frame(
        formula,
        data,
        weights=weights,
        frequency=frequency,
        missing=missing,
        time_tolerance=time_tolerance,
        groups=True,
        specials=("cluster",),
        require_events=False,
        columns=[str(cumulative_hazard)] if by_column else [],
    )
    if frame.group is not None:
        raise ValueError("A one-sample test takes `~ 1`. To compare groups, use logrank.")
    p, q = (0.0, 0.0) if isinstance(weighting, str) else weighting
    if by_column and frame.entry is not None and (p or q):
        raise ValueError(
            "Under delayed entry the weights need H0 itself: give cumulative_hazard as a function."
        )

    low, high = _null_hazards(frame, cumulative_hazard)
    events = frame.event * np.exp(-p * high) * (-np.expm1(-high)) ** q
    hazards, spreads = (_weight_integral(low, high, k * p, k * q) for k in (1, 2))
    observed, expected, variance = (frame.row_weights @ x for x in (events, hazards, spreads))
    if not variance > 0:
        raise DataError("cumulative_hazard expects no events at all, so there is nothing to test.")
    robust = is_robust(robust, frame, 1)
    if robust:
        shares = frame.row_weights * (events - hazards)
        squares = (
            shares**2 / frame.copies
            if frame.cluster is None
            else np.bincount(frame.cluster, shares) ** 2
        )
        variance = squares.sum()
        if not frame.event.any() or variance == 0:
            raise DataError("A robust variance comes from the events, and there are too few.")
    row = {
        "n": int(frame.copies.sum()),
        "observed": observed,
        "expected": expected,
        "variance": variance,
    }
    table = pd.DataFrame(row | {"ratio": observed / expected}, ["all"])
    statistic, notes = (observed - expected) ** 2 / variance, describe(frame, weighting, robust)
    return chi_square_test("One-sample log-rank test", statistic, 1, table, notes)
