"""`coxnet`: the elastic-net path from a formula and a data frame."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.core.cox.likelihood import APPROXIMATE_TIES
from jaxsurv.core.coxnet.problem import point_at
from jaxsurv.errors import check_choice, check_count
from jaxsurv.frames import model_frame
from jaxsurv.frames.limits import MOST_PENALTIES
from jaxsurv.models.cox.baseline import EventTimes
from jaxsurv.models.cox.data import reference_row
from jaxsurv.models.coxnet.penalties import (
    check_share,
    checked_penalties,
    default_penalties,
    ladder,
    penalty_factors,
)
from jaxsurv.models.coxnet.result import CoxnetPath
from jaxsurv.models.coxnet.setup import CoxnetSettings, set_up
from jaxsurv.models.coxnet.solve import explain_end, fit_unpenalised, follow, largest_penalty
from jaxsurv.results.conclusion import sample_fields
from jaxsurv.runner.precision import dtype_name, precision
from jaxsurv.runner.programs import run


def coxnet(
    formula: str,
    data: Any,
    *,
    l1_ratio: float = 1.0,
    penalties: Any = None,
    n_penalties: int = 100,
    min_penalty_ratio: float | None = None,
    penalty_factor: Any = None,
    standardize: bool = True,
    ties: str = "efron",
    weights: str | None = None,
    frequency: str | None = None,
    tolerance: float = 1e-7,
    max_iterations: int = 100,
    missing: str = "drop",
    time_tolerance: float | None = None,
    dtype: Any = "float64",
) -> CoxnetPath:
    """Fits the Cox model with an elastic-net penalty, along a path of penalties.

    With `l` the log partial likelihood, `n` the summed weights, `a` the `l1_ratio` and `v` the
    penalty factors, each fit minimises `-l / n + penalty * sum(v (a |b| + (1 - a) b² / 2))`.

    Args:
        formula: As for `coxph`. `~ .` takes all other columns.
        data: A pandas, Polars or Arrow frame. It is never changed.
        l1_ratio: From 0 for a ridge to 1 for the lasso.
        penalties: One or more, in any order. By default they fall geometrically from the
            smallest at which all penalised coefficients are zero.
        n_penalties: How many the default has.
        min_penalty_ratio: The default's last penalty over its first: 0.0001, or 0.01 if there
            are more columns than rows.
        penalty_factor: A value for each column, or a mapping by name in which 1 may be left out.
            0 means no penalty. The factors are rescaled to a mean of 1, as in glmnet.
        standardize: Whether `b` is on columns of unit variance. `coef` is in the columns' own
            units either way.
        ties: "efron" or "breslow".
        weights: A column of case weights, as in R.
        frequency: A column that says how many identical rows each row stands for.
        tolerance: The largest error left in the optimality conditions, on standardised columns
            and relative to the events' share of the rows.
        max_iterations: The most quadratic models to minimise at each penalty.
        missing: "drop" or "raise", for rows with a missing value.
        time_tolerance: As for `coxph`.
        dtype: "float64", or "float32" for a GPU whose float64 is slow.

    Example:
        >>> import jaxsurv as js
        >>> lung = js.datasets.lung()
        >>> path = js.coxnet("Surv(time, status == 2) ~ age + sex", lung, penalties=[0.15, 0])
        >>> path.coef.round(3).to_numpy().tolist()
        [[0.0, -0.093], [0.017, -0.513]]

    References:
        Simon, Friedman, Hastie and Tibshirani (2011), Journal of Statistical Software 39(5).
    """
    check_share("l1_ratio", l1_ratio, ends=True)
    check_share("tolerance", tolerance, ends=False)
    if min_penalty_ratio is not None:
        check_share("min_penalty_ratio", min_penalty_ratio, ends=False)
    check_count("n_penalties", n_penalties)
    if n_penalties > MOST_PENALTIES:
        raise ValueError(f"n_penalties is {n_penalties:,}, and the limit is {MOST_PENALTIES:,}.")
    check_count("max_iterations", max_iterations)
    check_choice("ties", ties, APPROXIMATE_TIES)
    check_choice("standardize", standardize, (True, False))
    asked = None if penalties is None else checked_penalties(penalties)
    frame = model_frame(
        formula,
        data,
        weights=weights,
        frequency=frequency,
        missing=missing,
        time_tolerance=time_tolerance,
        penalised=True,
    )
    if not frame.terms:
        raise ValueError(f"coxnet needs at least one covariate; {formula!r} has none.")
    settings = CoxnetSettings(
        l1_ratio=float(l1_ratio),
        factor=penalty_factors(penalty_factor, frame.terms, frame.design.term_columns),
        standardize=bool(standardize),
        ties=ties,
        tolerance=float(tolerance),
        max_iterations=int(max_iterations),
        dtype=dtype_name(dtype),
    )
    sample, terms = sample_fields(frame), np.array(frame.terms, object)

    with precision(settings.dtype):
        setup = set_up(frame, settings)
        problem = setup.problem
        start = null = run(point_at, np.zeros_like(problem.lasso), problem, setup.ties)
        if len(free := np.flatnonzero(settings.factor == 0)):
            start = run(point_at, fit_unpenalised(setup, free, terms), problem, setup.ties)
        largest = largest_penalty(setup, start, settings)
        if asked is None:
            ratio = min_penalty_ratio or (0.01 if len(terms) > sample["n"] else 1e-4)
            asked = default_penalties(largest, ratio, n_penalties)
        rungs, positions = ladder(asked, largest)
        path, workspace = follow(setup, start, null, settings.schedule(rungs))
        explain_end(path, rungs, settings)
        if rungs[path.solved - 1] == 0 and len(terms) < frame.n:
            # Gradients alone cannot tell a maximum from a slope that flattens out for ever.
            fit_unpenalised(setup, np.arange(len(terms)), terms)

    kept = positions[positions < path.solved] if positions[0] < path.solved else [path.solved - 1]
    index, n = pd.Index(rungs[kept], name="penalty"), float(problem.n)
    scale = np.asarray(setup.penalty.scale, float)
    coef = path.coef[kept, : len(terms)] / scale
    return CoxnetPath(
        **sample,
        coef=pd.DataFrame(coef, index, pd.Index(frame.terms, name="term")),
        deviance=n * np.asarray(path.deviance, float)[kept],
        null_deviance=n * float(path.null_deviance),
        converged=bool(path.solved == len(rungs)),
        _settings=settings,
        _largest=largest,
        _capacity=workspace.capacity,
        _reference=reference_row(frame),
        _times=EventTimes.at_slots(problem.rows.sets, frame),
        _scale=scale,
    )
