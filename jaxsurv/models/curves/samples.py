"""The rows of the groups that a test compares."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsurv.core.curves.logrank import (
    LogRank,
    Weighting,
    check_weighting,
    compare_groups,
    permuted_statistics,
)
from jaxsurv.core.numerics.arrays import bucket, pad_rows
from jaxsurv.core.risk.ranks import NO_STRATUM
from jaxsurv.core.risk.sets import build_sets
from jaxsurv.errors import DataError, check_count, quoted
from jaxsurv.frames import ModelFrame, model_frame
from jaxsurv.frames.limits import MOST_GROUPS, check_groups
from jaxsurv.results.replicates import make_key
from jaxsurv.runner.chunks import map_chunks
from jaxsurv.runner.hardware import require_memory
from jaxsurv.runner.padding import padding_for
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run

NO_VARIANCE = (
    "The groups cannot be compared: no event that counts happens while two of them are at risk in"
    " the same stratum and someone survives."
)


@dataclasses.dataclass(frozen=True)
class Samples:
    """The rows of two or more groups, and how to weight their event times."""

    frame: ModelFrame
    group: np.ndarray
    labels: tuple[Any, ...]
    weighting: Weighting

    @classmethod
    def read(cls, formula: str, data: Any, weighting: Any, **reading: Any) -> "Samples":
        weighting = check_weighting(weighting)
        frame = model_frame(formula, data, groups=True, specials=("strata",), **reading)
        labels = frame.group_labels or ()
        if frame.group is None or len(labels) < 2:
            found = f"the data have only {quoted(labels)}" if labels else "the formula names none"
            advice = " To test one group against a known hazard, use logrank_one_sample."
            raise DataError(
                f"The test needs at least two groups, and {found}.{advice * (frame.cause is None)}"
            )
        check_groups(len(labels), MOST_GROUPS)
        return cls(frame, frame.group, labels, weighting)

    def arguments(self, rows: Any, group: np.ndarray, groups: int, *, once: bool = False) -> tuple:
        """The first four of `compare_groups`, for `rows`. With `once`, frequencies are left out."""
        frame, size = self.frame, bucket(len(group))

        def column(values: np.ndarray | None) -> Any:
            return None if values is None else pad_rows(values[rows], size)

        time, event, entry, strata = map(
            column, (frame.time, frame.event, frame.entry, frame.strata)
        )
        mask = np.arange(size) < len(group)
        shared = padding_for(size, 1).shared
        if shared and strata is None:
            strata = np.zeros(size, np.int32)
        sets = build_sets(time, event, entry, strata, mask, size if shared else None, call=run)
        mass = mask.astype(float) if once or frame.frequency is None else column(frame.frequency)
        return sets, pad_rows(group, size), mass, groups

    def compare(self, test: Callable[..., LogRank] | None = None, *options: Any) -> LogRank:
        """The log-rank test, or another `test` with its last arguments."""
        test, options = (test, options) if test else (compare_groups, (self.weighting,))
        count = len(self.labels)
        # A group without rows changes nothing, so small data with few groups share one program.
        groups = max(count, 8) if padding_for(bucket(self.frame.n), 8).shared else count
        with precision():
            result = run(test, *self.arguments(slice(None), self.group, groups), *options)
        result = jax.tree.map(lambda field: field[(slice(count),) * field.ndim], result)
        if result.df == 0:
            raise DataError(NO_VARIANCE)
        return result

    def permute(self, count: int, seed: int, scores: np.ndarray | None = None) -> np.ndarray:
        """The statistic after each of `count` shuffles of the groups within strata."""
        check_count("permutations", count)
        frame = self.frame
        strata = np.zeros(frame.n, np.int32) if frame.strata is None else frame.strata
        rows = np.argsort(strata, kind="stable")
        if frame.frequency is not None:
            require_memory(256 * frame.frequency.sum(), "Permuting every copy of every row")
            rows = np.repeat(rows, frame.frequency[rows].astype(np.int64))
        strata = pad_rows(strata[rows], bucket(len(rows)), NO_STRATUM)
        with precision():
            arguments = self.arguments(rows, self.group[rows], len(self.labels), once=True)
            arguments = (make_key(seed), strata, scores, *arguments, self.weighting)
            # A shuffle that leaves nothing to compare shows no difference.
            return np.nan_to_num(
                map_chunks(permuted_statistics, arguments, count), posinf=0, neginf=0
            )

    def table(self, result: LogRank) -> pd.DataFrame:
        sizes = np.bincount(self.group, self.frame.frequency).astype(np.int64)
        columns = {"n": sizes, "observed": result.observed, "expected": result.expected}
        columns["variance"] = np.diagonal(result.covariance)
        return pd.DataFrame(columns, pd.Index(self.labels, name="group"))
