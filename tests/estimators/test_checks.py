"""scikit-learn's own checks of an estimator.

They pass a vector of numbers or classes as `y`, which a subclass here turns into a survival target.
"""

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import check_estimator

from jaxsurv.estimators import AFT, Coxnet, CoxPH, NeuralCox
from tests.support import further

# test_estimators.py tests the equivalence where it holds.
INAPPLICABLE = {
    f"check_sample_weight_equivalence_on_{kind}_data": "repeated rows are tied, and weights are not"
    for kind in ("dense", "sparse")
}


def as_target(y):
    if y is None or np.asarray(y).ndim != 1:
        return y
    time = np.abs(np.asarray(y).real.astype(float)) + 1
    return pd.DataFrame({"time": time, "event": np.arange(len(time)) % 5 != 4})


class Adapted:
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, as_target(y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, as_target(y), sample_weight)


class AdaptedCoxPH(Adapted, CoxPH): ...


class AdaptedCoxnet(Adapted, Coxnet): ...


class AdaptedAFT(Adapted, AFT): ...


class AdaptedNeuralCox(Adapted, NeuralCox): ...


ESTIMATORS = [AdaptedCoxnet(), AdaptedAFT(), AdaptedNeuralCox(max_epochs=3, hidden=(4,))]


@pytest.mark.filterwarnings("ignore::jaxsurv.FitWarning", "ignore::jaxsurv.DataWarning")
@pytest.mark.parametrize(
    "estimator", [AdaptedCoxPH(), *further(*ESTIMATORS)], ids=lambda each: type(each).__name__
)
def test_the_checks_pass(estimator):
    options = {"expected_failed_checks": INAPPLICABLE, "on_fail": None, "on_skip": None}
    results = check_estimator(estimator, **options)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert failed == {}
    assert sum(result["status"] == "passed" for result in results) > 40
