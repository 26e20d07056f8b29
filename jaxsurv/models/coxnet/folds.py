"""Which rows each fold of a cross-validation holds out."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError, DataWarning, check_seed, quoted, warn
from jaxsurv.frames import ModelFrame


def _dealt(frame: ModelFrame, folds: int, seed: int) -> np.ndarray:
    """Deals out shuffled rows or clusters, those with an event first, to share them evenly."""
    check_seed(seed)
    unit = np.arange(frame.n) if frame.cluster is None else frame.cluster
    has_event = np.bincount(unit, frame.event) > 0
    if not 2 <= folds <= has_event.sum():
        raise ValueError(
            f"folds must be at least 2, and at most the {has_event.sum()}"
            f" {'rows' if frame.cluster is None else 'clusters'} with an event; got {folds}."
        )
    if frame.entry is not None and frame.cluster is None:
        warn(
            "The folds split start-stop rows one by one. If a subject has several, add"
            " cluster(id) to the formula, so that they are held out together.",
            DataWarning,
        )
    rng = np.random.default_rng(seed)
    fold = np.empty(len(has_event), int)
    fold[np.lexsort((rng.random(len(fold)), ~has_event))] = np.arange(len(fold)) % folds
    held = (fold[unit] == np.arange(folds)[:, None]).astype(float)
    if frame.frequency is None:
        return held
    if frame.cluster is not None:
        return held * frame.frequency
    # A row's further copies are other subjects, who land in folds of their own.
    return held + rng.multinomial(frame.frequency.astype(np.int64) - 1, [1 / folds] * folds).T


def _labelled(frame: ModelFrame, labels: Any) -> np.ndarray:
    fold, names = pd.factorize(frame.label_rows(labels, "folds"), sort=True)
    if len(names) < 2:
        raise ValueError("folds must have at least 2 different labels.")
    if len(empty := names[np.bincount(fold, frame.event) == 0]):
        raise DataError(f"Fold {quoted(empty)} has no events. Merge it with another.")
    return (fold == np.arange(len(names))[:, None]) * frame.copies


def held_out(frame: ModelFrame, folds: Any, seed: int) -> np.ndarray:
    """How many copies of each row each fold holds out. Shape (F, n)."""
    if isinstance(folds, numbers.Integral):
        return _dealt(frame, int(folds), seed)
    if np.ndim(folds) != 1:
        raise ValueError(f"folds must be a whole number, or a label for each row; got {folds!r}.")
    return _labelled(frame, folds)
