"""`cox_scan`: one Cox model for each of many features, with shared covariates."""

import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxsurv.core.cox import scan
from jaxsurv.core.cox.likelihood import APPROXIMATE_TIES
from jaxsurv.core.numerics.distributions import normal_tail
from jaxsurv.core.solvers.quasi_newton import FEW_ROWS
from jaxsurv.errors import check_choice, check_count, check_seed, warn
from jaxsurv.frames import ModelFrame, model_frame
from jaxsurv.frames.padded import risk_sets_of, row_count
from jaxsurv.models.cox.data import frame_data
from jaxsurv.models.cox.fit import CoxOptions, fit_frame
from jaxsurv.models.cox.refitters import CoxEstimate
from jaxsurv.models.scan.features import Features
from jaxsurv.models.scan.result import CoxScan
from jaxsurv.results.conclusion import describe_sample
from jaxsurv.results.robust import check_clusters, wants_robust
from jaxsurv.runner.checkpoint import checkpoint_of
from jaxsurv.runner.chunks import map_chunks
from jaxsurv.runner.hardware import power_of_two_below, require_memory
from jaxsurv.runner.padding import Padding, padded
from jaxsurv.runner.precision import precision
from jaxsurv.runner.processes import failing_together
from jaxsurv.runner.programs import run

_FEW_CARRIERS = 20


def _base(frame: ModelFrame, ties: str) -> scan.Base:
    fit = fit_frame(frame, CoxOptions(ties, "newton", None, 50, 9.0, False, None, "float64"))
    estimate, size = CoxEstimate.of(fit, ties), row_count(frame)
    padding = Padding(size, len(estimate.coef) + 1, False)
    data = frame_data(fit._working(frame), "float64", padding, estimate.estimated)
    data = data._replace(sets=risk_sets_of(frame, tight=True))
    start = padding.widen(estimate.coef), padding.widen(padding.widen(estimate.covariance).T)
    # The copies of a row are independent, unless a cluster holds them.
    loading = frame.row_weights / (np.sqrt(frame.copies) if frame.cluster is None else 1)
    units = padded(loading, size), padded(frame.cluster, size, "int32")
    return run(scan.prepare, data, *start, *units, ties)


def _each_block(_: Array, blocks: Array, function: Callable, *args: Any) -> Any:
    return jax.tree.map(lambda values: values[None], function(blocks[0], *args))


def _in_blocks(
    features: Features, columns: np.ndarray, width: int, args: tuple, **options: Any
) -> Any:
    """The results of `args[0](block, *args[1:])`, by block. Each device takes one at a time."""

    def read(indices: np.ndarray) -> np.ndarray:
        blocks = [features.block(columns[k * width : (k + 1) * width], width) for k in indices]
        return np.stack(blocks) if len(blocks) > 1 else blocks[0][None]

    count = -(-len(columns) // width)
    return map_chunks(_each_block, args, count, stage=read, chunk_size=1, **options)


def _q_values(p_values: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's, over the p-values that are not NaN."""
    count = np.count_nonzero(~np.isnan(p_values))
    order, adjusted = np.argsort(p_values)[:count][::-1], p_values.copy()
    adjusted[order] = np.minimum.accumulate(p_values[order] * count / np.arange(count, 0, -1))
    return adjusted


def cox_scan(
    formula: str,
    data: Any,
    features: Any,
    *,
    test: str = "wald",
    ties: str = "efron",
    weights: str | None = None,
    frequency: str | None = None,
    robust: bool | None = None,
    resamples: int | None = None,
    seed: int = 0,
    missing: str = "drop",
    time_tolerance: float | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> CoxScan:
    """Adds each feature in turn to a Cox model, and tests it.

    A row that lacks a feature is dropped for that feature alone, and one that cannot be tested gets
    a status and stops nothing. The other arguments are those of `coxph`.

    Args:
        formula: The model without the features; `~ 1` for no covariates.
        features: Rows by features: a frame, an array, or a memory-mapped array, which is read in
            blocks. Or a list of columns of `data`.
        test: "wald" fits each model in full. "score" needs only the fit without the feature, and
            its `coef` is the first Newton step from there.
        ties: "efron" or "breslow".
        resamples: How many resamples of the scores give the family-wise p-values, if any.
        seed: A whole number, for those.
        chunk_size: Features in each block. By default it follows the rows and the device.
        progress: Whether to show a bar. By default, on long runs in a terminal or a notebook.
        checkpoint: A file in which to keep the finished blocks, and to resume from.

    Example:
        >>> import jaxsurv as js
        >>> lung = js.datasets.lung()
        >>> scan = js.cox_scan("Surv(time, status == 2) ~ age", lung, ["sex", "wt.loss"])
        >>> scan.table[["coef", "n"]].round(4).to_dict("list")
        {'coef': [-0.5132, 0.0013], 'n': [228, 214]}

    References:
        Benjamini and Hochberg (1995), JRSS B 57, 289-300. Lin (2005), Bioinformatics 21, 781-787.
    """
    check_choice("test", test, ("wald", "score"))
    check_choice("ties", ties, APPROXIMATE_TIES)
    check_seed(seed)
    for name, count in {"resamples": resamples, "chunk_size": chunk_size}.items():
        check_count(name, 1 if count is None else count)
    frame = model_frame(
        formula,
        data,
        weights=weights,
        frequency=frequency,
        missing=missing,
        time_tolerance=time_tolerance,
    )
    source, size = Features(features, data, frame), row_count(frame)
    robust = wants_robust(robust, frame)
    check_clusters(frame, len(frame.terms) + 1)
    count, wald = len(source.names), test == "wald"
    with failing_together():
        require_memory(4 * size * (resamples or 0), f"{resamples} resamples of {frame.n:,} rows")
    cells = 2 ** (16 if wald else 18) if jax.default_backend() == "cpu" else 2**24
    width = chunk_size or power_of_two_below(min(max(cells / size, 16), 4 * count + 12))

    with precision():
        base, found = _base(frame, ties), np.zeros((len(scan.Tests._fields), count))
        # Each pass takes what the last left in doubt. It has a width, a feature's cost and a way.
        passes: list[tuple] = [(width, 1 / 32, (scan.score_tests, base, ties, robust))] * (not wald)
        batched = scan.batched_tests, base, ties, robust, wald
        if size >= FEW_ROWS:
            complete = wald and not np.isnan(source.block(np.arange(min(count, 64)), 64)).any()
            passes += [(width, 1 / 4, (*batched, True, complete))]
        passes += [(width, 1 / 4, (*batched, False, False))]
        passes += [(4, 1, (scan.separate_tests, base, ties, robust, wald))]
        pending, kept = np.arange(count), None
        if checkpoint is not None:
            rows = frame.x, frame.time, frame.event, frame.entry, frame.strata, frame.cluster
            amounts = frame.weights, frame.frequency, frame.offset
            kept = checkpoint_of(
                checkpoint, (rows, amounts, source.digest(), test, ties, robust, width)
            )
        for step, cost, args in passes:
            if len(pending):
                options = {"cost": step * cost, "progress": progress, "checkpoint": kept}
                tests = _in_blocks(source, pending, step, args, **options)
                found[:, pending] = np.reshape(tests, (len(tests), -1))[:, : len(pending)]
                pending, kept = np.flatnonzero(found[-1] == scan.Outcome.DOUBTFUL), None
        coef, variance, n, events, outcome = found
        z = coef / (se := np.sqrt(variance))
        p_value = 2 * normal_tail(np.abs(z))
        columns = {"coef": coef, "se": se, "z": z, "p_value": p_value}
        columns["q_value"] = _q_values(p_value)
        if resamples is not None:
            draws = np.random.default_rng(seed).standard_normal((resamples, size), np.float32)
            args = scan.largest_statistics, base, ties, draws
            largest = _in_blocks(
                source, np.arange(count), width, args, cost=width / 64, progress=progress
            ).max(axis=0)
            exceeded = resamples - np.searchsorted(np.sort(largest), np.abs(z))
            columns["p_family"] = np.maximum((1 + exceeded) / (1 + resamples), p_value)

    statuses = np.array([each.name.lower().replace("_", " ") for each in scan.Outcome], object)
    columns |= {"n": n.astype(np.int64), "n_events": events.astype(np.int64)}
    columns["status"] = np.where(source.is_numeric, statuses[outcome.astype(int)], "not numeric")
    table = pd.DataFrame(columns, source.names.to_flat_index().rename("feature"))
    discoveries = np.flatnonzero(table["q_value"] <= 0.05)
    if rare := sum(rows < _FEW_CARRIERS for rows in source.rows_that_differ(discoveries)):
        warn(
            f"{rare:,} of the {len(discoveries):,} features with a q-value up to 0.05 vary in fewer"
            f" than {_FEW_CARRIERS} rows. The p-values of such features can be far too small"
            f"{', above all with robust errors' * robust}. Leave them out, or pool them."
        )
    return CoxScan(table=table, test=test, robust=robust, _notes=describe_sample(frame))
