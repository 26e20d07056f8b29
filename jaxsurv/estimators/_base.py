"""What all estimators share: reading their inputs, the score, and survival functions."""

import abc
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from jaxsurv import metrics
from jaxsurv.errors import DataError, quoted, warn
from jaxsurv.estimators._target import Target, read_target
from jaxsurv.runner.hardware import require_memory
from jaxsurv.runner.precision import precision

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "js.estimators needs scikit-learn 1.6 or later, which jaxsurv's `sklearn` extra installs:"
        " pip install -U scikit-learn"
    ) from error


class Predictor(Protocol):
    """A fitted model. It is never changed, so its predictions outlive the estimator's next fit."""

    def risk(self, x: np.ndarray) -> np.ndarray:
        """Shape (m,)."""

    def survival(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Shape (m, k)."""


class _Curves:
    """The curves of all rows. Scorers ask each row for the same times, so the last are kept."""

    def __init__(self, predictor: Predictor, x: np.ndarray) -> None:
        self._predictor, self._x = predictor, x.copy()
        self._last = np.empty(0), np.empty((len(x), 0))

    def at(self, times: np.ndarray) -> np.ndarray:
        if not np.array_equal(times, (last := self._last)[0]):
            self._last = last = times, self._predictor.survival(self._x, times)
        return last[1]


class SurvivalFunction:
    """One row's curve. Call it on any times, or read its values `y` at the training times `x`."""

    def __init__(self, curves: _Curves, row: int, x: np.ndarray) -> None:
        self._curves, self._row, self.x = curves, row, x

    def __call__(self, times: Any) -> Any:
        values = self._curves.at(read_times(times))[self._row]
        return values.reshape(np.shape(times)).copy()[()]

    @property
    def y(self) -> np.ndarray:
        return self(self.x)

    def __repr__(self) -> str:
        return f"<The survival function of row {self._row}>"


def read_times(times: Any) -> np.ndarray:
    """A flat copy."""
    if np.asarray(times).dtype.kind not in "iuf" or np.isnan(times).any():
        raise DataError(f"times must be numbers, in the units of y; got {times!r}.")
    return np.array(times, float).ravel()


class SurvivalEstimator(BaseEstimator, metaclass=abc.ABCMeta):
    """A subclass supplies `_fit`."""

    @abc.abstractmethod
    def _fit(self, x: np.ndarray, target: Target) -> Predictor:
        """Also sets the attributes that are the estimator's own."""

    def _read(self, X: Any, *, fitting: bool = False) -> np.ndarray:
        if not fitting:
            check_is_fitted(self, "_predictor")
        if isinstance(X, pd.DataFrame):
            kinds = X.infer_objects().dtypes.items()
            if text := [name for name, kind in kinds if not pd.api.types.is_numeric_dtype(kind)]:
                raise DataError(
                    f"X must hold numbers, unlike {quoted(text)}. Encode such columns first, as"
                    " with OneHotEncoder(drop='first') in a pipeline."
                )
        options = {"ensure_min_samples": 2 if fitting else 1, "accept_sparse": "csr"}
        x = validate_data(self, X, reset=fitting, dtype=float, **options)
        if isinstance(x, np.ndarray):
            return x
        require_memory(16 * x.shape[0] * x.shape[1], "The sparse X, as a dense array,")
        return x.toarray()

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fits the model to right-censored times.

        Args:
            X: Shape (n, p). An array, sparse matrix or frame of numbers, none of them missing.
            y: A frame of time and event, or scikit-survival's structured array.
            sample_weight: Shape (n,). Case weights, as in R.
        """
        # A fit that fails must leave nothing of the last one in use.
        for name in [name for name in vars(self) if name.endswith("_") or name == "_predictor"]:
            delattr(self, name)
        x = self._read(X, fitting=True)
        target = read_target(y, sample_weight, len(x))
        if not np.any(target.event * (1 if target.weights is None else target.weights)):
            raise DataError("y has no events, so there is nothing to fit.")
        self._predictor = self._fit(x, target)
        self.unique_times_ = np.unique(target.time)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Each row's risk score. A higher one means an earlier event."""
        x = self._read(X)
        return self._predictor.risk(x)

    def predict_survival_function(self, X: Any, *, return_array: bool = False) -> np.ndarray:
        """Each row's chance of surviving past a time, in the forms that scikit-survival uses.

        Returns:
            An array with a function for each row, which takes any times. Its `x` is
            `unique_times_`, the training times, and its `y` the values there. With `return_array`,
            those values alone, as rows by times.
        """
        x = self._read(X)
        if return_array:
            return self._predictor.survival(x, self.unique_times_)
        curves = _Curves(self._predictor, x)
        return np.array([SurvivalFunction(curves, i, self.unique_times_) for i in range(len(x))])

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's concordance of `predict`, as in `metrics.concordance`."""
        risk = self.predict(X)
        time, event, weights = read_target(y, sample_weight, len(risk))
        with precision():
            score = float(metrics.concordance(risk, time, event, weights=weights))
        if np.isnan(score):
            warn("No event in y can be compared with another row, so the score is NaN.")
        return score

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_predictor")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.sparse = True
        return tags
