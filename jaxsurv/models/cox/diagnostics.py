"""The residuals and the three global tests of a Cox fit."""

import numpy as np
import pandas as pd

from jaxsurv.core.cox.exact import EXACT_TIES
from jaxsurv.core.numerics.linalg import quadratic_form
from jaxsurv.errors import check_choice
from jaxsurv.frames import ModelFrame
from jaxsurv.models.cox.training import TrainingRows
from jaxsurv.results.fit import Fit
from jaxsurv.results.hypothesis import chi_square_table
from jaxsurv.results.robust import independent_scores

RESIDUALS = (
    "martingale",
    "deviance",
    "score",
    "schoenfeld",
    "scaled-schoenfeld",
    "dfbeta",
    "dfbetas",
)


def event_order(frame: ModelFrame) -> np.ndarray:
    """The positions of the events, in order of stratum and time."""
    events = np.flatnonzero(frame.event)
    keys = [frame.time] if frame.strata is None else [frame.time, frame.strata]
    return events[np.lexsort([key[events] for key in keys])]


def residuals(
    rows: TrainingRows, kind: str, coef: pd.Series, vcov: np.ndarray
) -> pd.Series | pd.DataFrame:
    """See `CoxFit.residuals`. `vcov` is the inverse information, without aliased columns."""
    check_choice("kind", kind, RESIDUALS)
    frame, index = rows.frame, rows.frame.index
    if kind in ("martingale", "deviance"):
        expected = rows.by_row("expected")
        values = frame.event - expected
        if kind == "deviance":
            with np.errstate(divide="ignore"):
                deviance = -2 * (values + np.log(np.where(frame.event, expected, 1)))
            values = np.sign(values) * np.sqrt(deviance.clip(0))
        return pd.Series(values, index, name=kind)

    if kind.endswith("schoenfeld"):
        order = event_order(frame)
        values, index = rows.by_row("schoenfeld")[order], index[order]
        if kind == "scaled-schoenfeld":
            events = frame.copies[order].sum()
            values = coef.dropna().to_numpy() + events * values @ vcov
    else:
        if rows.ties in EXACT_TIES:
            raise ValueError(
                f"{kind} residuals have no definition under ties={rows.ties!r}, whose likelihood"
                " does not split into rows. Use ties='efron'."
            )
        values = rows.by_row("scores")
        if kind != "score":
            values = (values if frame.weights is None else values * frame.weights[:, None]) @ vcov
        if kind == "dfbetas":
            values = values / np.sqrt(np.diagonal(vcov))
    return pd.DataFrame(values, index, coef.dropna().index, copy=True).reindex(columns=coef.index)


def global_tests(
    fit: Fit, init: np.ndarray, null_log_likelihood: float, score_statistic: float
) -> pd.DataFrame:
    """The likelihood-ratio, Wald and score tests that the coefficients equal `init`."""
    change = (fit.coef.to_numpy() - init)[fit._estimated]
    statistic = {
        "likelihood_ratio": 2 * (fit.log_likelihood - null_log_likelihood),
        "wald": fit._wald(np.eye(len(init))[fit._estimated], change),
        "score": score_statistic,
    }
    return chi_square_table({name: (value, len(change)) for name, value in statistic.items()})


def robust_score(rows: TrainingRows) -> float:
    """The score test whose variance is that of the rows' or the clusters' own scores."""
    scores, frame = rows.by_row("scores"), rows.frame
    units = independent_scores(scores, frame)
    return float(quadratic_form(frame.row_weights @ scores, units.T @ units))
