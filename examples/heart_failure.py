"""The heart-failure analysis of Rong, Wang, Wei and Deng (2022), beside their printed figures.

    python examples/heart_failure.py [path to the CSV]

Without a path, the data are downloaded from the UCI repository once.
"""

import sys

import pandas as pd

import jaxsurv as js

PRINTED = pd.DataFrame.from_dict(
    {
        "age": (2.4106, 2.5675),
        "creatinine_phosphokinase": (1.3012, 5.0545),
        "diabetes": (0.1553, 0.1448),
        "high_blood_pressure": (0.4941, 0.2514),
        "platelets": (-0.2904, -0.5456),
        "serum_creatinine": (2.4139, 2.1519),
        "serum_sodium": (-2.0584, 11.4276),
        "sex": (-0.0165, -0.0111),
        "smoking": (0.1192, 0.0642),
    },
    orient="index",
    columns=["unadjusted", "adjusted"],
)
FORMULA = "Surv(time, DEATH_EVENT) ~ " + " + ".join(PRINTED.index)
DISTORTED = {"serum_sodium": "ejection_fraction", "creatinine_phosphokinase": "anaemia"}
AS_IN_THE_PAPER = {"scale": "raw", "bandwidth": "density-cv"}


def analyse(patients):
    """Our coefficients beside the paper's, each for the observed range of its covariate."""
    covariates = patients[PRINTED.index]
    span = covariates.max() - covariates.min()
    scaled = patients.assign(**(covariates - covariates.min()) / span)
    fit = js.adjusted_coxph(FORMULA, scaled, distorted=DISTORTED, **AS_IN_THE_PAPER)
    # A multiplicative distortion acts on the measurement, so this order is the one to use.
    measured = js.adjusted_coxph(FORMULA, patients, distorted=DISTORTED)
    columns = {
        ("unadjusted", "paper"): PRINTED["unadjusted"],
        ("unadjusted", "ours"): fit.unadjusted["coef"],
        ("adjusted", "paper"): PRINTED["adjusted"],
        ("adjusted", "scaled first"): fit.coef,
        ("adjusted", "defaults"): measured.coef * span,
        ("adjusted", "bootstrap se"): measured.bootstrap(1000, seed=0).se * span,
    }
    return pd.DataFrame(columns)


if __name__ == "__main__":
    table = analyse(js.datasets.heart_failure(*sys.argv[1:]))
    print(table.round(3).to_string())
    print(
        "\nThe unadjusted fits agree. The adjusted fits do not: we cannot reproduce the paper's"
        " 11.43 for serum_sodium or its 5.05 for creatinine_phosphokinase."
    )
