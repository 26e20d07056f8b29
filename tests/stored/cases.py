"""A small result of each kind, and the numbers that it must give after saving and loading."""

import functools

import numpy as np
import pandas as pd

import jaxsurv as js

NEW = {"a": [-0.5, 0.3], "b": [1.2, 1.7], "f": ["z", "x"], "g": ["u", "v"], "u": [0.3, 0.6]}
TIMES = [2, 5, 11]
EVERY_TRANSFORM = (
    "bs(a, df=3) + C(f, contr.sum) + poly(b, 2) + cr(u, df=2, constraints='center')"
    " + I(a > np.median(a)):scale(a * u) + strata(g) + offset(np.log(b) / 4)"
)


def data():
    rng, n = np.random.default_rng(0), 60
    columns = {
        "time": np.ceil(rng.exponential(5, n)),
        "event": rng.random(n) < 0.8,
        "a": rng.normal(size=n),
        "b": rng.uniform(1, 2, n),
        "u": rng.random(n),
        "f": rng.choice(list("xyz"), n),
        "g": rng.choice(list("uv"), n),
    }
    return pd.DataFrame(columns, index=[f"patient {k}" for k in range(n)])


def fit(model, right, **options):
    return getattr(js, model)(f"Surv(time, event) ~ {right}", data(), **options)


def with_every_kind_of_column():
    rows = data().astype({"f": pd.CategoricalDtype(list("xyz"), ordered=True)})
    right = "np.log(b) + I(f >= 'y') + high + I(a + 900) + I((a + 900)**2) + I((a + 900)**3)"
    rows["high"] = rows["g"] == "u"
    return js.adjusted_coxph(
        f"Surv(time, event) ~ {right}", rows, distorted={"b": "u"}, solver="newton"
    )


def competing(model, right):
    return getattr(js, model)(f"Surv(time, event * (1 + (u > 0.6))) ~ {right}", data())


def coefficients(result):
    return [result.coef, result.se]


def predictions(result):
    return [*coefficients(result), result.predict_risk(NEW), result.predict_survival(NEW, TIMES)]


def cox(result):
    limits = result.survival_curves(NEW, TIMES)[["se", "lower", "upper"]]
    return [*predictions(result), limits, result.tests, result.concordance]


def adjusted(result):
    return [*cox(result), result.distortion("b", NEW["u"]), result.unadjusted]


def path(result):
    penalty = result.penalties[-2]
    return [result.coef, result.deviance, result.predict_survival(NEW, TIMES, penalty)]


def curves(result):
    return [result.at(TIMES), result.quantile(0.5), result.restricted_mean(8)]


def hypothesis(result):
    return [result.statistic, result.df, result.p_value, result.table]


# name: (what makes the result, what reads numbers from it)
CASES = {
    "cox": (lambda: fit("coxph", EVERY_TRANSFORM), cox),
    "cox_with_data": (lambda: make("cox"), lambda result: [*cox(result), result.residuals()]),
    "adjusted_cox": (
        lambda: fit("adjusted_coxph", "np.log(b) + f", distorted={"b": "u"}),
        adjusted,
    ),
    "columns_with_data": (
        with_every_kind_of_column,
        lambda result: [result.tests, result.survival_curves(NEW | {"high": True}, TIMES)],
    ),
    "firth": (lambda: fit("coxph", "a + f", firth=True), lambda result: [result.summary()]),
    "frailty": (
        lambda: fit("coxph", "a + frailty(f, variance=0.5)"),
        lambda result: [
            *predictions(result),
            result.predict_survival(NEW, 5, frailty="conditional"),
        ],
    ),
    "time_varying": (
        lambda: fit("coxph", "a + tt(a, ns(t, df=2)) + tt(f, t > 4)"),
        lambda result: [result.tests, result.survival_curves(NEW, TIMES)],
    ),
    "streamed": (lambda: fit("coxph", "a + f + strata(g)", batch_rows=25), predictions),
    "effect": (lambda: make("cox").effect("a", [0, 1]), lambda result: [result.table]),
    "discrete_hazard": (lambda: fit("discrete_hazard", "a + f"), predictions),
    "survreg": (lambda: fit("survreg", "bs(a, df=3) + f"), predictions),
    "untransformed": (
        lambda: fit("survreg", "a + f", family="t", df=7),
        lambda result: [*coefficients(result), result.predict_survival(NEW, TIMES)],
    ),
    "rank_aft": (lambda: fit("rank_aft", "a + f"), coefficients),
    "coxnet": (lambda: fit("coxnet", "poly(a, 2) + f", n_penalties=5), path),
    "coxnet_validation": (
        lambda: make("coxnet").cross_validate(3),
        lambda result: [result.table, result.best_penalty, result.one_se_penalty],
    ),
    "kaplan_meier": (lambda: fit("kaplan_meier", "g"), curves),
    "nelson_aalen": (lambda: fit("nelson_aalen", "g"), curves),
    "incidence": (
        lambda: competing("cumulative_incidence", "g"),
        lambda result: [result.at(TIMES), result.time_lost(8)],
    ),
    "fine_gray": (lambda: competing("fine_gray", "a + f"), predictions),
    "cause_specific": (
        lambda: competing("cause_specific_coxph", "a + strata(g)"),
        lambda result: [result.summary(), result.predict_incidence(NEW, TIMES, cause=2)],
    ),
    "scan": (
        lambda: js.cox_scan("Surv(time, event) ~ a", data(), ["b", "u", "f"], test="score"),
        lambda result: [result.table.drop(columns="status")],
    ),
    "logrank": (lambda: fit("logrank", "g"), hypothesis),
}


@functools.cache
def make(name):
    return CASES[name][0]()


def save(name, path):
    make(name).save(path, include_data=name.endswith("_with_data"))


def numbers(name, result):
    return np.concatenate([np.asarray(part, float).ravel() for part in CASES[name][1](result)])


def checkpointed(replicates, path):
    fit = js.coxph("Surv(time, status == 2) ~ age + sex", js.datasets.lung())
    return fit.bootstrap(replicates, seed=1, checkpoint=path).estimates
