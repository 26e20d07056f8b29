"""`compare`: likelihood-ratio tests, once one fit is shown to be a special case of another."""

import dataclasses
import itertools

import numpy as np
import pandas as pd

from jaxsurv.errors import quoted, warn
from jaxsurv.frames import ModelFrame
from jaxsurv.results.fit import Fit
from jaxsurv.results.hypothesis import HypothesisTest, chi_square_table, chi_square_test

_SAME_ROWS = (
    "The fits must use the same rows, outcomes and weights. If a term has missing values, drop"
    " those rows before fitting either model."
)


def _parameter_count(fit: Fit) -> int:
    """The number of parameters that were estimated."""
    return int(fit._parameters.count())


def _refuse(small: Fit, large: Fit, reason: str) -> ValueError:
    return ValueError(f"{small.formula!r} is not nested in {large.formula!r}: {reason}.")


def _refines(fine: np.ndarray | None, coarse: np.ndarray | None) -> bool:
    """Whether each of the `fine` strata lies within one of the `coarse` ones."""
    if coarse is None or fine is None:
        return coarse is None or not coarse.any()
    return bool(pd.Series(coarse).groupby(fine).nunique().max() == 1)


def _outcomes(fit: Fit, frame: ModelFrame) -> np.ndarray:
    """What each row's likelihood depends on besides its covariates."""
    ones, columns = np.ones(frame.n), [*fit._outcomes(frame), frame.weights, frame.frequency]
    return np.array([ones if column is None else column for column in columns], float)


def _outside_span(small: ModelFrame, large: ModelFrame, has_baseline: bool) -> list[str]:
    """The parts of the small model's predictor that the large one's columns cannot make."""
    offsets = [
        np.zeros(small.n) if frame.offset is None else frame.offset for frame in (small, large)
    ]
    wanted, columns = np.column_stack([small.x, offsets[0] - offsets[1]]), large.x
    if has_baseline or large.design.intercept:
        groups = large.strata if has_baseline and large.strata is not None else np.zeros(large.n)
        wanted, columns = (
            matrix - pd.DataFrame(matrix).groupby(groups).transform("first").to_numpy()
            for matrix in (wanted, columns)
        )
        wanted, columns = (
            matrix - pd.DataFrame(matrix).groupby(groups).transform("mean").to_numpy()
            for matrix in (wanted, columns)
        )
    wanted, columns = (
        matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300) for matrix in (wanted, columns)
    )
    left = wanted - columns @ np.linalg.lstsq(columns, wanted, rcond=1e-10)[0]
    return list(np.array([*small.terms, "the offset"])[np.linalg.norm(left, axis=0) > 1e-6])


def _at_event_times(frame: ModelFrame) -> ModelFrame:
    """Some rows at some event times, each of which is a stratum, with `tt()` multiplied out."""
    times = np.unique(frame.time[frame.event])
    times = times[np.unique(np.linspace(0, len(times) - 1, 64).astype(int))]
    strata = np.zeros(frame.n, int) if frame.strata is None else frame.strata
    rows = np.argsort(strata, kind="stable")[:2000]
    terms, ones = frame.design.time_terms, np.ones((len(times), 1))
    x = frame.x[rows, None] * (ones if terms is None else terms.factors(times))
    return dataclasses.replace(
        frame,
        x=x.reshape(len(rows) * len(times), -1),
        time=np.tile(times, len(rows)),
        strata=(strata[rows, None] * len(times) + np.arange(len(times))).ravel(),
        offset=None if frame.offset is None else frame.offset[rows].repeat(len(times)),
    )


def _check_nested(small: Fit, large: Fit) -> None:
    """Raises unless `small` is a special case of `large`, as far as the fits can show."""
    if small._kind is not large._kind:
        has_frailty = small._design.frailty or large._design.frailty
        advice = " To test a frailty, use its fit's test_frailty()." if has_frailty else ""
        raise ValueError(
            f"Only fits of one kind of model can be compared by their likelihoods.{advice}"
        )
    if np.isnan(small.log_likelihood):
        raise ValueError(
            "These fits have no likelihood. Test their terms with contrast(fit, terms)."
        )
    if (small.n, small.n_events) != (large.n, large.n_events):
        raise ValueError(f"{_SAME_ROWS} They have {small.n:,} and {large.n:,} cases.")
    if reason := small._why_not_within(large):
        raise _refuse(small, large, reason)
    has_baseline = small._HAS_BASELINE
    if _parameter_count(small) == _parameter_count(large):
        raise _refuse(small, large, "they have the same number of parameters")

    a, b = small._frame, large._frame
    if a is None or b is None:  # saved without their rows, so only the names can be checked
        if missing := [term for term in small.coef.dropna().index if term not in large.coef.index]:
            raise _refuse(small, large, f"the larger model lacks {quoted(missing)}")
        if has_baseline and small._design.strata_labels != large._design.strata_labels:
            raise _refuse(small, large, "their strata differ")
        return
    if not np.array_equal(_outcomes(small, a), _outcomes(large, b)):
        raise ValueError(_SAME_ROWS)
    if not _refines(b.strata, a.strata) or (has_baseline and not _refines(a.strata, b.strata)):
        raise _refuse(small, large, "their strata differ")
    missing = _outside_span(a, b, has_baseline)
    if not missing and (a.design.time_terms or b.design.time_terms):
        missing = _outside_span(_at_event_times(a), _at_event_times(b), has_baseline)
    if missing:
        raise _refuse(small, large, f"the larger model lacks {quoted(missing)}")


def compare(*fits: Fit) -> HypothesisTest:
    """Tests nested fits to the same rows against each other, by their likelihood ratios.

    Args:
        *fits: Two or more fits of one kind, in any order. An exponential fit is nested in a
            Weibull one, and a fixed scale in a free one.

    Returns:
        The test of the smallest model against the largest. Its `table` has a row for each fit,
        from the smallest up, with the test against the row before.

    Example:
        >>> import jaxsurv as js
        >>> lung = js.datasets.lung()
        >>> small = js.coxph("Surv(time, status == 2) ~ age", lung)
        >>> large = js.coxph("Surv(time, status == 2) ~ age + sex", lung)
        >>> round(js.compare(small, large).statistic, 2)
        9.88
    """
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        raise ValueError("compare needs two or more fitted models, as in compare(small, large).")
    ordered = sorted(fits, key=_parameter_count)
    for small, large in itertools.pairwise(ordered):
        _check_nested(small, large)
    if any(fit.robust for fit in fits):
        warn(
            "A likelihood ratio assumes independent rows, but these fits have robust errors."
            " contrast(fit, terms) gives a Wald test that uses them."
        )
    if not all(fit.converged for fit in fits):
        warn("A fit did not converge, so its likelihood may be short of its maximum.")
    sizes = np.array([_parameter_count(fit) for fit in ordered])
    likelihoods = np.array([fit.log_likelihood for fit in ordered])
    steps = zip(
        2 * np.diff(likelihoods, prepend=np.nan), np.diff(sizes, prepend=sizes[0]), strict=True
    )
    tests = chi_square_table({f"model {k}": step for k, step in enumerate(steps, 1)})
    table = pd.DataFrame({"parameters": sizes, "log_likelihood": likelihoods}, tests.index)
    notes = tuple(
        f"model {k}: {fit.formula}" + (f" ({fit.family})" if hasattr(fit, "family") else "")
        for k, fit in enumerate(ordered, 1)
    )
    statistic, df = 2 * (likelihoods[-1] - likelihoods[0]), sizes[-1] - sizes[0]
    return chi_square_test("Likelihood-ratio test", statistic, df, table.join(tests), notes)
