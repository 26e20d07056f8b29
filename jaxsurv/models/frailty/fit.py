"""Fits a Cox model that has a `frailty()` term."""

import numpy as np
import pandas as pd

from jaxsurv.core.cox.exact import EXACT_TIES
from jaxsurv.core.solvers.status import Status
from jaxsurv.errors import DataError, warn
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.working import working_columns
from jaxsurv.models.cox.fit import CoxOptions, cox_fields, solve
from jaxsurv.models.frailty.likelihood import FrailtyLikelihood
from jaxsurv.models.frailty.result import FrailtyFit
from jaxsurv.results.likelihood import climb
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run


def _check(frame: ModelFrame, options: CoxOptions) -> None:
    def refuse(applies: object, reason: str) -> None:
        if applies:
            raise ValueError(f"frailty() does not combine with {reason}.")

    refuse(options.firth, "firth=True: that penalty is not defined for its marginal likelihood")
    refuse(
        frame.design.time_terms,
        "tt(): its solver needs each row's risk to be constant. Split the rows with episodes.split,"
        " and use an interaction with time",
    )
    refuse(
        options.robust,
        "robust=True: the frailty is itself the model of how rows depend on each other. Use"
        " cluster() in its place, or bootstrap(), which draws whole groups",
    )
    refuse(
        options.ties in EXACT_TIES,
        "exact ties: it can be integrated out only of Breslow's or Efron's likelihood",
    )
    if frame.n_clusters == 1:
        raise DataError("All rows are in one group, and a frailty needs several.")
    if frame.weights is not None and np.any(frame.weights % 1):
        warn(
            "With frailty(), weights count as cases. If they are sampling weights, the"
            " frailty's variance and the errors are wrong."
        )


def _group_table(frame: ModelFrame, effects: np.ndarray) -> pd.DataFrame:
    assert frame.cluster is not None and frame.design.frailty is not None
    cases, events = (np.bincount(frame.cluster, frame.copies * each) for each in (1, frame.event))
    effects = np.asarray(effects[: len(cases)], float)
    columns = {"cases": cases.astype(int), "events": events.astype(int), "log_frailty": effects}
    index = pd.Index(frame.cluster_labels, name=frame.design.frailty.group.label)
    return pd.DataFrame(columns | {"frailty": np.exp(effects)}, index)


def fit_frailty(frame: ModelFrame, options: CoxOptions) -> FrailtyFit:
    """Starts from the fit without a frailty, which stands if no variance does better."""
    _check(frame, options)
    options = options._replace(robust=False).checked(frame)
    dtype, working = options.dtype, working_columns(frame, options.dtype)
    start, p = options.start(frame.terms), len(working.frame.terms)
    plain = solve(working, options, start, None)
    likelihood = FrailtyLikelihood.of(working.frame, np.ones(p, bool), options.ties, False, dtype)
    free, origin = np.zeros(likelihood.size, bool), np.zeros(likelihood.size)
    free[:p], free[-1], origin[-1] = ~plain.aliased[:p], likelihood.is_free, 0.7
    near = working.inward(start) if plain.infinite.any() else plain.coef[:p]
    origin[:p] = np.where(free[:p], near, 0)
    found = climb(likelihood, likelihood.start(origin), np.diag(free), dtype, options.stopping)

    solution, variance = plain, 0.0
    rise = found.log_likelihood - plain.log_likelihood
    is_better = rise > 64 * np.finfo(dtype).eps * abs(plain.log_likelihood)
    if plain.status != Status.NOT_FINITE and (
        is_better or likelihood.variance > 0 or np.isnan(rise)
    ):
        covariance, variance = found.covariance, float(found.coef[-1] ** 2)
        if (
            likelihood.is_free
        ):  # as in R, the errors are for a variance that is held at its estimate
            covariance = covariance - np.outer(covariance[-1], covariance[-1]) / covariance[-1, -1]
        same = ("coef", "log_likelihood", "iterations", "status", "infinite")
        solution = plain._replace(covariance=covariance, **{k: getattr(found, k) for k in same})
    if found.infinite[-1]:
        warn("The frailty's variance grows without end: the groups order the events perfectly.")
    fields = cox_fields(frame, solution, options, working=working)
    effects = np.zeros(len(likelihood.groups.size))
    if variance:
        with precision(dtype):
            effects = run(FrailtyLikelihood.log_frailties, likelihood, found.coef, cost=2)
    return FrailtyFit(
        **fields,
        frailty_variance=variance if likelihood.is_free else float(likelihood.variance),
        frailties=_group_table(frame, effects),
        _plain_log_likelihood=float(plain.log_likelihood),
    )
