"""The lasso path beside glmnet and scikit-survival, with each one's optimality error."""

import numpy as np

import jaxsurv as js
from benchmarks.harness.data import FORMULA, check_equal, in_order, make_data, make_frame
from benchmarks.harness.report import Limit, Speed
from benchmarks.harness.timing import Python, R, in_new_process, race

RATIO = 0.05
# The peers stop at a little more than this error, so this setting compares like with like.
LOOSE = 1e-4


def judge(x, time, event, penalties, coef):
    """The objective along a lasso path, and its largest optimality error, for untied times."""
    order = np.argsort(time)
    x, event = x[order], event[order, None]
    risk = np.exp(x @ coef.T)
    at_risk = np.cumsum(risk[::-1], axis=0)[::-1]
    objective = penalties * np.abs(coef).sum(axis=1) - np.mean(event * np.log(risk / at_risk), 0)
    score = (event - risk * np.cumsum(event / at_risk, axis=0)).T @ x / len(x)
    penalty = penalties[:, None]
    balance = np.where(coef == 0, score.clip(-penalty, penalty), penalty * np.sign(coef))
    return objective, np.abs(score - balance).max()


def sksurv_path(penalties, rows):
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv

    model = CoxnetSurvivalAnalysis(l1_ratio=1.0, alphas=penalties)
    outcomes = Surv.from_arrays(rows["event"], rows["time"])
    return lambda: model.fit(rows["x"], outcomes).coef_.T


def path_of(frame, **options):
    return js.coxnet(FORMULA, frame, min_penalty_ratio=RATIO, **options)


def penalties_of(frame):
    return path_of(frame).penalties


def compare(n, p):
    x, time, event = make_data(n, p, tied=False)
    # The three standardise differently, so they are given columns that need none.
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    frame, work = make_frame(x, time, event), f"Lasso path, {n:,} x {p:,}"

    penalties, rows = in_new_process(penalties_of, frame), in_order(x=x, time=time, event=event)
    assert len(penalties) == 100
    call = 'as.matrix(glmnet(x, Surv(time, event), family = "cox", lambda = penalties)$beta)'
    ours, loose, glmnet, sksurv = race(
        lambda: path_of(frame),
        lambda: path_of(frame, tolerance=LOOSE),
        R(call, setup="suppressMessages(library(glmnet))", penalties=penalties, **rows),
        Python(sksurv_path, penalties, rows),
        rounds=3,
    )

    paths = {
        "ours": ours.result.coef.to_numpy(),
        "loose": loose.result.coef.to_numpy(),
        "glmnet": glmnet.result.reshape(-1, p),
        "scikit-survival": sksurv.result,
    }
    objectives, errors = {}, {}
    for name, coef in paths.items():
        # Coefficients agree only as far as each has converged, so the objectives are compared.
        objectives[name], errors[name] = judge(x, time, event, penalties, coef)
        check_equal(objectives[name], objectives["ours"], 1e-3)

    looser, best_peer = (
        f"{work}, tolerance={LOOSE:g}",
        min(errors["glmnet"], errors["scikit-survival"]),
    )
    yield Speed(work, ours, "glmnet", glmnet, must=1)
    yield Speed(work, ours, "scikit-survival", sksurv, goal=2)
    yield Speed(looser, loose._replace(first=ours.first), "scikit-survival", sksurv, goal=2)
    for peer in ("glmnet", "scikit-survival"):
        yield Limit(f"{work}: optimality error of {peer}", errors[peer], "")
    for label, name in ((work, "ours"), (looser, "loose")):
        yield Limit(f"{label}: our optimality error", errors[name], "", float(f"{best_peer:.3g}"))


def run():
    yield from compare(10_000, 200)
    yield from compare(500, 5_000)
