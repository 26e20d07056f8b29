"""Runs the calls of docs/migration.md in jaxsurv, R and lifelines, and compares their results.

Run it from the project's root: python tests/reference/migration.py
It needs lifelines, matplotlib, and the R packages that generate.R names.
"""

import json
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

PYTHON = """
import lifelines as ll, numpy as np, pandas as pd, jaxsurv as js
from lifelines import calibration, statistics, utils

v, lung, heart = js.datasets.veteran(), js.datasets.lung(), js.datasets.heart()
v = v.assign(id=range(137), pair=np.arange(137) // 2, w=1 + v.age % 3, u=v.age / 50)
v = v.assign(cause=v.status * (1 + v.age % 2), untied=v.time + v.id / 1000)
v = v.assign(lower=v.time, upper=(v.time + 10).where(v.status == 1, np.inf))
v["unit"] = v.karno / v.karno.std()
y, new, times = "Surv(time, status) ~ ", v.head(3), [30, 90]
f, by_arm, causes = y + "karno + age", y + "trt", "Surv(time, cause) ~ "
cox = lambda right, **options: js.coxph(y + right, v, **options)
fit, curves = js.coxph(f, v), js.kaplan_meier(y + "1", v)
estimates = lambda fit: [fit.coef, fit.se]
labs = pd.DataFrame({"id": [0, 0, 1, 2], "day": [0, 40, 0, 0], "x": [1, 2, 3, 4]})
on_lung = lambda right, model=js.coxph, data=lung, **options: model(
    "Surv(time, status == 2) ~ " + right, data, **options)
lung["w"], lung["g"] = lung.age / 50, np.array(list("aAbB"))[np.arange(228) % 4]
path = {"who": 1, "start": [0, 50], "time": [50, 200], "karno": [80, 40], "age": 60}

d = v[["time", "status", "karno", "age"]]
CPH = lambda formula="karno + age", time="time", **options: ll.CoxPHFitter().fit(
    v, time, "status", formula=formula, **options)
cph, kmf = ll.CoxPHFitter().fit(d, "time", "status"), ll.KaplanMeierFitter().fit(v.time, v.status)
theirs = lambda cph: [cph.params_, cph.standard_errors_]
untied, untied_cph = js.coxph("Surv(untied, status) ~ karno + age", v), CPH(time="untied")

def refuses(call):
    try:
        call()
    except js.DataError:
        return True
    return False
"""

R = """
suppressMessages({library(survival); library(splines); library(riskRegression); library(prodlim)})
pdf(NULL); set.seed(1)
v <- transform(veteran, id = 0:136, pair = 0:136 %/% 2, w = 1 + age %% 3, u = age / 50,
               cause = status * (1 + age %% 2), upper = ifelse(status == 1, time + 10, NA))
y <- Surv(v$time, v$status); new <- v[1:3, ]; times <- c(30, 90); x <- cbind(v$karno, v$age)
f <- Surv(time, status) ~ karno + age; by_arm <- Surv(time, status) ~ trt
fit <- coxph(f, v, x = TRUE); curves <- survfit(y ~ 1, conf.type = "log-log")
estimates <- function(fit) c(coef(fit), sqrt(diag(vcov(fit)))[seq_along(coef(fit))])
labs <- data.frame(id = c(0, 0, 1, 2), day = c(0, 40, 0, 0), x = 1:4)
lung <- transform(lung, w = age / 50, g = c("a", "A", "b", "B")); z <- Surv(lung$time, lung$status)
path <- data.frame(who = 1, start = c(0, 50), time = c(50, 200), status = 0, karno = c(80, 40),
                   age = 60)
counting <- coxph(Surv(start, time, status) ~ karno + age, transform(v, start = 0))
score <- Score(list(fit), Surv(time, status) ~ 1, v, times = 90, null.model = FALSE, plots = "cal")
"""


def read_cases():
    """Each reference expression, with the (language, tolerance, expression) that must match it."""
    text = Path(__file__).with_suffix(".txt").read_text()
    for case in re.findall(r"^[^#\s].*(?:\n .*)+", text, re.MULTILINE):
        first, *others = re.split(r"\n  (R|Py)(?: (\S+))?: ", case)
        yield first, list(zip(others[::3], others[1::3], others[2::3], strict=True))


def flat(value):
    """Tables go row by row, as they do from R."""
    if isinstance(value, list | tuple):
        return np.concatenate([flat(part) for part in value])
    return np.asarray(value, float).ravel()


def in_python(expression, names):
    try:
        return flat(eval(f"({expression})", names))
    except Exception as error:
        return repr(error)


def in_r(expressions):
    calls = ",\n".join(f"run({{{expression}}})" for expression in expressions)
    script = f"""{R}
    run <- function(value) tryCatch(I(as.numeric(t(value))), error = conditionMessage)
    found <- list({calls})
    for (name in c("base", "survival", "glmnet", "cmprsk", "rms", "riskRegression"))
      message(name, " ", packageDescription(name)$Version)
    cat("\\n", jsonlite::toJSON(found, digits = NA, auto_unbox = TRUE, na = "null"))
    """
    output = subprocess.check_output(["Rscript", "-"], input=script, text=True)
    found = json.loads(output.splitlines()[-1])
    return [value if isinstance(value, str) else np.array(value, float) for value in found]


def gap(ours, other):
    """The largest difference, relative to the value or to 1% of the largest one."""
    if isinstance(ours, str) or isinstance(other, str) or ours.shape != other.shape:
        return np.inf
    scale = np.maximum(np.abs(ours), 0.01 * np.abs(ours).max(initial=1e-9))
    return np.max(np.abs(ours - other) / scale)


def main():
    warnings.simplefilter("ignore")
    cases, names, failures = list(read_cases()), {}, 0
    from_r = iter(in_r(code for _, others in cases for kind, _, code in others if kind == "R"))
    exec(PYTHON, names)
    print("lifelines", names["ll"].__version__)
    for first, others in cases:
        ours = in_python(first, names)
        for kind, tolerance, code in others:
            other = next(from_r) if kind == "R" else in_python(code, names)
            print(f"{gap(ours, other):8.1e} {kind:2} {code.splitlines()[0]}")
            if not gap(ours, other) <= float(tolerance or (1e-6 if kind == "R" else 1e-3)):
                failures += 1
                print(f"FAILED against {first}\n{ours!s:.300}\n{other!s:.300}")
    sys.exit(f"{failures} comparisons failed." if failures else 0)


if __name__ == "__main__":
    main()
