"""Formulas and data that release 0.1 read otherwise. Its files must still predict what they did.

With that release first on the path, `python tests/stored/corrected.py` wrote them.
"""

import json
from pathlib import Path

import numpy as np

import jaxsurv as js

RECORD = Path(__file__).parent / "release-0.1"
MODELS = {
    "boolean": (js.coxph, "old / karno"),
    "strata": (js.survreg, "celltype:strata(trt)"),
    "no_intercept": (js.survreg, "celltype - 1"),
    "cubic": (js.coxph, "year + I(year**2) + I(year**3)"),
    "sas": (js.coxph, "cell + C(sas) + strata(arm)"),
}


def data():
    d = js.datasets.veteran()
    d = d.assign(old=d["age"] > 60, year=2000 + d["age"] / 8, sas=d["prior"].replace(0, 2.0**-260))
    return d.assign(cell=[c.encode() for c in d["celltype"]], arm=[b"%d" % k for k in d["trt"]])


def numbers(fit):
    parts = fit.coef, fit.tests, fit.survival_curves(data().iloc[::20], [30, 90])
    return np.concatenate([np.ravel(part) for part in parts])


if __name__ == "__main__":
    found = {}
    for name, (model, right) in MODELS.items():
        fit = model(f"Surv(time, status) ~ {right}", data())
        fit.save(RECORD / f"{name}.jaxsurv")
        found[name] = numbers(fit).tolist()
    (RECORD / "corrected.json").write_text(json.dumps(found) + "\n")
