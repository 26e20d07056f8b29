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
from jaxsurv.core.curves.robust_logrank import compare_robustly
from jaxsurv.core.numerics.arrays import bucket, pad_rows
from jaxsurv.core.risk.ranks import NO_STRATUM
from jaxsurv.core.risk.sets import build_sets
from jaxsurv.errors import DataError, check_count, quoted, warn
from jaxsurv.frames import ModelFrame, model_frame
from jaxsurv.frames.limits import MOST_GROUPS, check_groups
from jaxsurv.results.conclusion import describe_sample
from jaxsurv.results.replicates import make_key
from jaxsurv.results.robust import check_clusters, wants_robust
from jaxsurv.runner.chunks import map_chunks
from jaxsurv.runner.hardware import require_memory
from jaxsurv.runner.padding import padding_for
from jaxsurv.runner.precision import precision
from jaxsurv.runner.processes import failing_together
from jaxsurv.runner.programs import run

NO_VARIANCE = (
    "The groups cannot be compared: no event that counts happens while two of them are at risk in"
    " the same stratum and someone survives."
)


def describe(frame: ModelFrame, weighting: Weighting, robust: bool = False) -> tuple[str, ...]:
    """The opening lines of a log-rank test's report."""
    lines: tuple[str, ...] = describe_sample(frame)
    if frame.weights is not None:
        lines += ("Case weights, " + ("robust variance" if robust else "taken as counts"),)
    elif robust:
        lines += ("Robust variance",)
    if isinstance(weighting, tuple):
        return (*lines, "Fleming-Harrington weights, p = {:g} and q = {:g}".format(*weighting))
    return lines if weighting == "logrank" else (*lines, f"{weighting.title()} weights")


def is_robust(robust: bool | None, frame: ModelFrame, df: int) -> bool:
    """The option `robust`, for a test on `df` degrees of freedom."""
    if chosen := wants_robust(robust, frame):
        check_clusters(frame, df)
    elif np.any(frame.case_weights % 1):
        raise ValueError(
            "With robust=False the variance takes the weights for counts, and these are not whole"
            " numbers. Leave robust out."
        )
    return chosen


@dataclasses.dataclass(frozen=True)
class Samples:
    """The rows of two or more groups, and how to weight their event times."""

    frame: ModelFrame
    group: np.ndarray
    labels: tuple[Any, ...]
    weighting: Weighting
    robust: bool

    @classmethod
    def read(
        cls,
        formula: str,
        data: Any,
        weighting: Any,
        *,
        robust: bool | None = None,
        specials: tuple[str, ...] = ("strata", "cluster"),
        **reading: Any,
    ) -> "Samples":
        weighting = check_weighting(weighting)
        frame = model_frame(formula, data, groups=True, specials=specials, **reading)
        return cls.of(frame, weighting, robust)

    @classmethod
    def of(cls, frame: ModelFrame, weighting: Weighting, robust: bool | None) -> "Samples":
        labels = frame.group_labels or ()
        if frame.group is None or len(labels) < 2:
            found = f"the data have only {quoted(labels)}" if labels else "the formula names none"
            advice = " To test one group against a known hazard, use logrank_one_sample."
            raise DataError(
                f"The test needs at least two groups, and {found}.{advice * (frame.cause is None)}"
            )
        check_groups(len(labels), MOST_GROUPS)
        robust = is_robust(robust, frame, len(labels) - 1)
        if robust:
            require_memory(64 * frame.n * len(labels), f"A robust test of {len(labels):,} groups")
        return cls(frame, frame.group, labels, weighting, robust)

    @property
    def notes(self) -> tuple[str, ...]:
        return describe(self.frame, self.weighting, self.robust)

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
        mass = column(frame.copies if self.robust else frame.row_weights)
        return sets, pad_rows(group, size), mask.astype(float) if once else mass, groups

    def compare_rows(self, rows: Any, group: np.ndarray, groups: int) -> LogRank:
        """The log-rank test of `rows`, whose groups are `group`."""
        arguments = self.arguments(rows, group, groups)
        if not self.robust:
            return run(compare_groups, *arguments, self.weighting)
        size, cluster = bucket(len(group)), self.frame.cluster
        if cluster is not None:
            cluster = pad_rows(pd.factorize(cluster[rows])[0].astype(np.int32), size)
        weights = pad_rows(self.frame.case_weights[rows], size)
        return run(compare_robustly, *arguments, weights, cluster, self.weighting)

    def warn_of_groups_without_events(self, compared: np.ndarray) -> None:
        """The sandwich learns a group's variance mostly from its own events."""
        if (
            self.robust
            and (none := compared & (np.bincount(self.group, self.frame.event) == 0)).any()
        ):
            warn(
                f"There are no events in the group {quoted(np.array(self.labels, object)[none])},"
                " so the robust variance is too small, and the p-value with it, perhaps by far."
            )

    def compare(self, test: Callable[..., LogRank] | None = None, *options: Any) -> LogRank:
        """The log-rank test, or another `test` with its last arguments."""
        count = len(self.labels)
        # A group without rows changes nothing, so small data with few groups share one program.
        groups = max(count, 8) if padding_for(bucket(self.frame.n), 8).shared else count
        with precision():
            rows = slice(None), self.group, groups
            result = (
                run(test, *self.arguments(*rows), *options) if test else self.compare_rows(*rows)
            )
        result = jax.tree.map(lambda field: field[(slice(count),) * field.ndim], result)
        if result.df == 0:
            raise DataError(NO_VARIANCE)
        self.warn_of_groups_without_events(np.diagonal(result.covariance) > 0)
        return result

    def permute(self, count: int, seed: int, scores: np.ndarray | None = None) -> np.ndarray:
        """The statistic after each of `count` shuffles of the groups within strata."""
        check_count("permutations", count)
        frame = self.frame
        if self.robust or frame.weights is not None:
            raise ValueError(
                "permutations= takes no weights, cluster() or robust=True: shuffling the groups"
                " assumes that all rows are alike. Pass counts as frequency=."
            )
        strata = np.zeros(frame.n, np.int32) if frame.strata is None else frame.strata
        rows = np.argsort(strata, kind="stable")
        if frame.frequency is not None:
            with failing_together():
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
