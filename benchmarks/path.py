"""The lasso path beside glmnet and scikit-survival, with each one's optimality error."""

import numpy as np

import jaxsurv as js
from benchmarks.harness import Limit, Speed, check_equal, make_data, make_frame, measure, measure_r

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


def compare(n, p):
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv

    x, time, event = make_data(n, p, tied=False)
    # The three standardise differently, so they are given columns that need none.
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    frame, work = make_frame(x, time, event), f"Lasso path, {n:,} x {p:,}"

    def fit(**options):
        return js.coxnet("Surv(time, event) ~ .", frame, min_penalty_ratio=RATIO, **options)

    ours, loose = measure(fit, 2), measure(lambda: fit(tolerance=LOOSE), 1)
    penalties = ours.result.penalties
    assert len(penalties) == 100
    glmnet = measure_r(
        'as.matrix(glmnet(x, Surv(time, event), family = "cox", lambda = penalties)$beta)',
        setup="suppressMessages(library(glmnet))",
        repeats=2,
        x=x,
        time=time,
        event=event,
        penalties=penalties,
    )
    model = CoxnetSurvivalAnalysis(l1_ratio=1.0, alphas=penalties)
    sksurv = measure(lambda: model.fit(x, Surv.from_arrays(event, time)).coef_.T, 1)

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
    yield Speed(work, ours, "glmnet", glmnet.seconds, must=1)
    yield Speed(work, ours, "scikit-survival", sksurv.seconds, goal=2)
    yield Speed(looser, loose._replace(first=ours.first), "scikit-survival", sksurv.seconds, goal=2)
    for peer in ("glmnet", "scikit-survival"):
        yield Limit(f"{work}: optimality error of {peer}", errors[peer], "")
    for label, name in ((work, "ours"), (looser, "loose")):
        yield Limit(f"{label}: our optimality error", errors[name], "", float(f"{best_peer:.3g}"))


def run():
    yield from compare(10_000, 200)
    yield from compare(500, 5_000)
