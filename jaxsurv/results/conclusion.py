"""How every fit ends: its status is reported, its errors made robust, and its fields filled."""

from collections.abc import Callable, Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from jaxsurv.frames import Design, ModelFrame
from jaxsurv.frames.working import WorkingColumns
from jaxsurv.results.mixing import Mixing
from jaxsurv.results.report import sample_line
from jaxsurv.results.robust import sandwich
from jaxsurv.results.status import Solution, report_status


class SampleFields(TypedDict):
    """The fields of a result that describe its data."""

    formula: str
    n: int
    n_events: int
    n_dropped: int
    n_clusters: int | None
    _design: Design
    _frame: ModelFrame


class FitFields(SampleFields):
    """The fields that every `Fit` has."""

    coef: pd.Series
    vcov: pd.DataFrame
    model_vcov: pd.DataFrame | None
    robust: bool
    log_likelihood: float
    converged: bool
    iterations: int
    _dtype: str
    _mixing: Mixing | None


def sample_fields(frame: ModelFrame) -> SampleFields:
    """A row that is known to have failed counts as an event, whether or not its time is exact."""
    failed = frame.event if frame.upper is None else frame.upper < np.inf
    copies = frame.copies
    return SampleFields(
        formula=frame.design.formula,
        n=int(copies.sum()),
        n_events=int(copies.sum(where=failed)),
        n_dropped=frame.n_dropped,
        n_clusters=frame.n_clusters,
        _design=frame.design,
        _frame=frame,
    )


def covariance_table(covariance: Any, coef: pd.Series) -> pd.DataFrame:
    """Labelled like `coef`. The covariances of a NaN coefficient are NaN."""
    missing = np.isnan(coef.to_numpy())
    return pd.DataFrame(
        np.where(missing[:, None] | missing, np.nan, covariance), coef.index, coef.index
    )


def conclude(
    frame: ModelFrame,
    result: Any,
    *,
    working: WorkingColumns | None = None,
    robust: bool = False,
    scores: Callable[[np.ndarray], np.ndarray] | None = None,
    score_variance: np.ndarray | None = None,
    names: Sequence[str] | None = None,
    dtype: str = "float64",
    max_iterations: int = 1,
    advice: str = "",
) -> FitFields:
    """The fields of a `Fit`, after any warning or error that the solver's status calls for.

    Args:
        frame: The rows that were fitted.
        result: The solver's, with the fields of a `Solution`.
        working: The columns that the solver and `scores` were given, if not the frame's own.
        robust: Whether to make the errors robust.
        scores: For robust errors. It maps the estimate, NaN where aliased, to each row's unweighted
            score in the parameters that are not. Further rows and columns are padding.
        score_variance: In place of `scores`, where the rows are not at hand. Shape (k, k).
        names: Of the parameters; by default the frame's terms.
        dtype: The precision in which the solver ran.
        max_iterations: The solver's limit. At 0, nobody expects it to converge.
        advice: What to add to the warning that it did not.
    """
    names, p = frame.terms if names is None else names, len(frame.terms)
    working = working or WorkingColumns(frame, np.ones(p, bool))
    solved = np.append(working.kept, np.ones(len(names) - p, bool))
    solution = Solution.of(result).among(solved)
    wide = f" There are {p:,} columns for {frame.n:,} rows: coxnet is for that." * (p >= frame.n)
    converged = report_status(solution, names, max_iterations, advice, wide)
    values = np.where(solution.aliased, np.nan, solution.coef)
    covariance, model = solution.covariance.copy(), solution.covariance
    if score_variance is not None:
        covariance = model @ score_variance @ model
    elif robust:
        assert scores is not None, "robust errors need scores"
        estimated = ~solution.aliased
        by_row = np.asarray(scores(values[solved])[: frame.n, : estimated.sum()], float)
        block = np.ix_(estimated, estimated)
        covariance[block] = sandwich(by_row, frame, covariance[block])
    mixing = None
    if working.mixing is not None:
        matrix, estimate = np.eye(len(names)), np.nan_to_num(values)
        matrix[:p, :p] = working.mixing
        mixing = Mixing(matrix=matrix, estimate=estimate, vcov=covariance, model_vcov=model)
        values = matrix @ estimate + 0 * values
        covariance, model = matrix @ covariance @ matrix.T, matrix @ model @ matrix.T
    coef = pd.Series(values, pd.Index(names, name="term"), name="coef")
    return {
        **sample_fields(frame),
        "coef": coef,
        "vcov": covariance_table(covariance, coef),
        "model_vcov": covariance_table(model, coef),
        "robust": robust,
        "log_likelihood": float(solution.log_likelihood),
        "converged": converged,
        "iterations": int(solution.iterations),
        "_dtype": dtype,
        "_mixing": mixing,
    }


def describe_sample(frame: ModelFrame) -> tuple[str, str]:
    """The lines with which a report on these rows opens."""
    sample = sample_fields(frame)
    counts = sample["n"], sample["n_events"], frame.n_dropped, frame.n_clusters
    return frame.design.formula, sample_line(*counts)
