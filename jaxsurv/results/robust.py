"""Robust errors, for every model that has them."""

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError, check_choice, warn
from jaxsurv.frames import ModelFrame


def check_clusters(frame: ModelFrame, parameters: int = 1) -> None:
    """The clusters' scores add up to zero, so their spread needs more of them than parameters."""
    count = None if frame.cluster is None else int(frame.cluster.max()) + 1
    if count == 1:
        raise DataError("All rows are in one cluster, and robust errors need several.")
    if count is not None and count <= parameters:
        warn(
            f"There are only {count} clusters for {parameters} parameters, so the robust covariance"
            " is singular and its errors are too small."
        )


def wants_robust(robust: bool | None, frame: ModelFrame) -> bool:
    """The `robust` option. R's default is True with clusters or fractional weights."""
    if robust is None:
        fractional = frame.weights is not None and bool(np.any(frame.weights % 1))
        return frame.cluster is not None or fractional
    check_choice("robust", robust, (True, False, None))
    return bool(robust)


def sandwich(scores: np.ndarray, frame: ModelFrame, vcov: np.ndarray) -> np.ndarray:
    """The robust covariance (Lin and Wei 1989), from unweighted score residuals (n, p)."""
    weight = frame.row_weights
    if frame.cluster is not None:
        check_clusters(frame, len(vcov))
        scores = pd.DataFrame(scores * weight[:, None]).groupby(frame.cluster).sum().to_numpy()
    else:
        # The copies of a row are independent, so their squares add.
        scores = scores * (weight / np.sqrt(frame.copies))[:, None]
    influence = scores @ vcov
    return influence.T @ influence
