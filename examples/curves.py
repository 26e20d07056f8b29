"""Survival in the flchain cohort by free light chain level: curves, tests and a picture.

Run as `python examples/curves.py [picture.png]`. The README's picture is docs/curves.png.
"""

import sys

import pandas as pd

import jaxsurv as js

people = js.datasets.flchain()
people["years"] = people["futime"] / 365.25
people["Free light chain"] = pd.qcut(
    people["kappa"] + people["lambda"],
    [0, 0.5, 0.9, 1],
    labels=["Lower half", "50th to 90th centile", "Top tenth"],
)
formula = "Surv(years, death) ~ `Free light chain`"

curves = js.kaplan_meier(formula, people)
print(curves, js.logrank_trend(formula, people), sep="\n\n")
print(f"\nYears lived of the first ten:\n{curves.restricted_mean(10).round(2)}")

if len(sys.argv) > 1:
    ax = curves.plot(times=range(0, 15, 2), p_value=True)
    ax.set_xlabel("Years since the blood sample")
    ax.figure.savefig(sys.argv[1], dpi=130)
