"""Runs a model's replicates: the one driver behind every `bootstrap` method."""

import numbers
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsurv.core.resample.draws import replicate_keys
from jaxsurv.core.resample.plan import Plan, draw_frequencies, make_plan
from jaxsurv.errors import DataError, check_count, warn
from jaxsurv.frames import ModelFrame
from jaxsurv.runner.checkpoint import Checkpoint, fingerprint
from jaxsurv.runner.chunks import map_chunks
from jaxsurv.runner.hardware import require_memory
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import Repeated, run, work_of

# Beyond this many units, the jackknife leaves out a random group of them at a time.
_JACKKNIFE_GROUPS = 2000


class Replicator(NamedTuple):
    """How a model computes replicates. Functions are module-level, so they compile once.

    Attributes:
        estimate: The full-data values, by name. Those that are NaN are not replicated.
        function: `function(frequency, *args)` maps integer frequencies of shape (rows, B), which
            replace the frame's own, to values of shape (B, k), NaN where a replicate fails. The
            k values are those of `estimate` that are not NaN.
        args: Its further arguments: arrays, and hashable options.
        rows: The number of rows, padding included. None for a parametric bootstrap, whose
            `function` takes random keys of shape (B,) in place of frequencies.
        retry: A surer version of `function` for one replicate, without the replicate axis. It is
            given each replicate that came out with a NaN.
        dtype: The precision to compute in.
        stage: For work that cannot be compiled: a host function from the frequencies to an array
            with leading axis B, which `function` and `retry` take before `args`.
        cost: Of one replicate, in Newton fits to the same arrays.
        kept: Which of the values that `function` gives are not padding.
    """

    estimate: pd.Series
    function: Callable[..., Array]
    args: tuple
    rows: int | None
    retry: Callable[..., Array] | None = None
    dtype: str = "float64"
    stage: Callable[[Array], np.ndarray] | None = None
    cost: float = 1 / 8
    kept: np.ndarray | None = None


def make_key(seed: int) -> Array:
    """The key for a user's `seed`. No global setting changes it."""
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or not 0 <= seed < 2**64:
        raise ValueError(f"seed must be a whole number from 0 to 2**64 - 1; got {seed!r}.")
    words = np.random.SeedSequence(int(seed)).generate_state(2)
    return jax.random.wrap_key_data(words, impl="threefry2x32")


class _Resampled(NamedTuple):
    key: Array
    plan: Plan

    def inputs(self, indices: Array) -> Array:
        return draw_frequencies(self.key, indices, self.plan)


class _Simulated(NamedTuple):
    key: Array

    def inputs(self, indices: Array) -> Array:
        return replicate_keys(self.key, indices)


class _LeftOut(NamedTuple):
    frequency: Array  # (rows,) in the full data
    group: Array  # (rows,) the replicate that reduces each row's frequency
    removed: Array  # (rows,) by how much

    def inputs(self, indices: Array) -> Array:
        hit = self.group[:, None] == indices[None]
        return self.frequency[:, None] - jnp.where(hit, self.removed[:, None], 0)


def _batch(indices: Array, *rest: Any) -> Array:
    *staged, source, function, _, args = rest
    return function(source.inputs(indices), *staged, *args)


def _single(index: Array, *rest: Any) -> Array:
    *staged, source, _, retry, args = rest
    return retry(source.inputs(index[None])[..., 0], *staged, *args)


def _inputs(source: Any, indices: Array) -> Array:
    return source.inputs(indices)


class Replicates(NamedTuple):
    """A replicator with its seed and resampling plan: enough to recompute any replicate."""

    replicator: Replicator
    frame: ModelFrame
    seed: int
    plan: Plan | None

    def _map(self, source: Any, count: int, **options: Any) -> np.ndarray:
        model = self.replicator
        args = (source, model.function, model.retry, model.args)
        retry = None if model.retry is None else _single
        if (stage := model.stage) is not None:
            inputs = Repeated(_inputs, work_of(source, count / 16))
            options["stage"] = lambda indices: stage(inputs(source, indices))
        with precision(model.dtype):
            return map_chunks(
                _batch, args, count, retry=retry, cost=model.cost, kept=model.kept, **options
            )

    def run(
        self,
        count: int,
        method: str,
        checkpoint: str | os.PathLike[str] | None,
        **options: Any,
    ) -> np.ndarray:
        """The first `count` replicates, of shape (count, k)."""
        check_count("replicates", count)
        key = make_key(self.seed)
        if checkpoint is not None:
            options["checkpoint"] = Checkpoint(checkpoint, self._identity(method))
        source = _Simulated(key) if self.plan is None else _Resampled(key, self.plan)
        return self._map(source, count, **options)

    def _identity(self, method: str) -> str:
        # The fitted values are left out: their last digits differ from one machine to the next.
        frame, model = self.frame, self.replicator
        columns = [frame.x, frame.time, frame.event, frame.entry, frame.lower, frame.upper]
        columns += [frame.strata, frame.cluster, frame.weights, frame.frequency, frame.offset]
        options = [leaf for leaf in jax.tree.leaves(model.args) if isinstance(leaf, str)]
        pool = None if self.plan is None else self.plan.pool[self.plan.pool < len(frame.rows)]
        return fingerprint((columns, frame.columns, options, pool, model.dtype, method, self.seed))

    def _resampling_plan(self, purpose: str) -> Plan:
        if self.plan is None:
            raise ValueError(f"A parametric bootstrap draws new times, so it has no {purpose}.")
        return self.plan

    def counts(self, index: int) -> np.ndarray:
        plan = self._resampling_plan("counts of rows")
        counts = run(draw_frequencies, make_key(self.seed), np.array([index], np.int32), plan)
        return np.array(counts, np.int64)[: len(self.frame.rows), 0]

    def jackknife(self) -> tuple[np.ndarray, np.ndarray]:
        """The values with each unit left out, and how many units each of them stands for."""
        plan = self._resampling_plan("BCa interval")
        rows = len(plan.unit)
        size = np.bincount(plan.pool, minlength=rows + 1)[:rows]  # copies of each unit
        units = int(np.count_nonzero(size))
        count = min(units, _JACKKNIFE_GROUPS)
        group = np.zeros(rows, np.int32)
        group[size > 0] = np.random.default_rng(0).permutation(units) % count
        source = _LeftOut(
            plan.copies * size[plan.unit].astype(np.int32), group[plan.unit], plan.copies
        )
        stands_for = np.bincount(group, size, count) / np.bincount(group, size > 0, count)
        return self._map(source, count), stands_for


def _resampling_strata(frame: ModelFrame, strata: Any) -> np.ndarray | None:
    if strata is None or strata is False:
        return None
    if strata is True:
        if frame.strata is None:
            raise ValueError("strata=True needs a model with strata. Pass a column instead.")
        return frame.strata
    if np.ndim(strata) != 1:
        raise ValueError("strata must be True or a column's values, as in strata=frame['centre'].")
    return pd.factorize(frame.label_rows(strata, "strata"))[0]


def prepare(replicator: Replicator, frame: ModelFrame, seed: int, strata: Any) -> Replicates:
    """Plans the resampling of `frame`: by cluster if it has any, and by row otherwise."""
    labels = _resampling_strata(frame, strata)
    if replicator.rows is None:
        if labels is not None:
            raise ValueError(
                "A parametric bootstrap does not resample rows, so it takes no strata."
            )
        return Replicates(replicator, frame, seed, None)
    if frame.entry is not None and frame.cluster is None:
        warn(
            "The start-stop rows are being resampled one by one. If a subject can have several,"
            " add cluster(id) to the formula so that they are drawn together."
        )
    if frame.cluster is None:
        total = frame.copies.sum()
        require_memory(64 * total, f"Resampling {total:,.0f} rows")
    plan = make_plan(
        len(frame.rows),
        cluster=frame.cluster,
        strata=labels,
        frequency=frame.frequency,
        rows=replicator.rows,
    )
    if plan.size.max() == 1:
        unit = "row" if frame.cluster is None else "cluster"
        where = "" if labels is None else " in each stratum"
        raise DataError(f"There is only one {unit}{where}, so every replicate would be the same.")
    return Replicates(replicator, frame, seed, plan)
