"""Runs a model's replicates: the one driver behind every `bootstrap` method."""

import functools
import os
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsurv.core.numerics.platforms import map_unevenly
from jaxsurv.core.resample.draws import replicate_keys
from jaxsurv.core.resample.plan import Plan, draw_frequencies, make_plan
from jaxsurv.errors import DataError, check_count, check_seed, warn
from jaxsurv.frames import ModelFrame
from jaxsurv.frames.padded import row_count
from jaxsurv.results.contract import Refitter, Replicator, Statistic
from jaxsurv.results.robust import check_clusters
from jaxsurv.runner.checkpoint import Checkpoint, fingerprint
from jaxsurv.runner.chunks import map_chunks
from jaxsurv.runner.hardware import require_memory
from jaxsurv.runner.precision import precision
from jaxsurv.runner.processes import failing_together
from jaxsurv.runner.programs import Repeated, run, work_of

# Beyond this many units, the jackknife leaves out a random group of them at a time.
_JACKKNIFE_GROUPS = 2000


def make_key(seed: int) -> Array:
    """The key for a user's `seed`. No global setting changes it."""
    check_seed(seed)
    words: Any = np.random.SeedSequence(int(seed)).generate_state(2)
    return jax.random.wrap_key_data(words, impl="threefry2x32")


class _Resampled(NamedTuple):
    key: Array
    plan: Plan

    def draw(self, indices: Array) -> Array:
        return draw_frequencies(self.key, indices, self.plan)


class _Simulated(NamedTuple):
    key: Array

    def draw(self, indices: Array) -> Array:
        return replicate_keys(self.key, indices)


class _LeftOut(NamedTuple):
    frequency: Array  # (rows,) in the full data
    group: Array  # (rows,) the replicate that reduces each row's frequency
    removed: Array  # (rows,) by how much

    def draw(self, indices: Array) -> Array:
        hit = self.group[:, None] == indices[None]
        return self.frequency[:, None] - jnp.where(hit, self.removed[:, None], 0)


def _batch(indices: Array, *rest: Any) -> Array:
    *staged, source, refitter, statistic = rest
    draws = source.draw(indices)
    draws = (draws, jnp.moveaxis(staged[0], 0, -1)) if staged else draws
    parameters = refitter.batch(draws)
    if statistic is not None and statistic.is_uneven:
        by_replicate = jax.tree.map(lambda each: jnp.moveaxis(each, -1, 0), draws)
        return map_unevenly(lambda each: _values(statistic, *each), (parameters, by_replicate))
    return jax.vmap(functools.partial(_values, statistic), (0, -1))(parameters, draws)


def _single(index: Array, *rest: Any) -> Array:
    *staged, source, refitter, statistic = rest
    draw = source.draw(index[None])[..., 0]
    draw = (draw, *staged) if staged else draw
    return _values(statistic, refitter.one(draw), draw)


def _values(statistic: Statistic | None, parameters: Array, draw: Any) -> Array:
    if statistic is None:
        return parameters
    return jnp.where(
        jnp.isnan(parameters).any(), jnp.nan, statistic.compute(parameters, draw).ravel()
    )


def _prepared(indices: Array, source: Any, refitter: Refitter) -> Array:
    return refitter.prepare(source.draw(indices))


class Replicates(NamedTuple):
    """A replicator with its seed and its plan of resampling: enough to recompute any replicate."""

    replicator: Replicator
    width: int  # how many of its values are not padding
    dtype: str
    frame: ModelFrame
    seed: int
    plan: Plan | None

    def _map(self, source: Any, count: int, **options: Any) -> np.ndarray:
        refitter, statistic, stage = self.replicator
        if stage is not None:
            prepare = Repeated(_prepared, count * work_of(refitter, refitter.cost))
            options["stage"] = lambda indices: stage(prepare(indices, source, refitter))
        with precision(self.dtype):
            return map_chunks(
                _batch,
                (source, refitter, statistic),
                count,
                cost=refitter.cost,
                width=self.width,
                retry=None if refitter.batch_is_final else _single,
                **options,
            )

    def run(self, count: int, **options: Any) -> np.ndarray:
        """The first `count` replicates, of shape (count, width), with `map_chunks`' options."""
        check_count("replicates", count)
        key = make_key(self.seed)
        return self._map(
            _Simulated(key) if self.plan is None else _Resampled(key, self.plan), count, **options
        )

    def checkpoint(self, path: str | os.PathLike[str], method: str, new: Any) -> Checkpoint:
        """This run's checkpoint. `new` holds any new rows and times."""
        frame, (refitter, statistic, _), draws = self.frame, self.replicator, None
        if self.plan is not None:
            draws = [column[self.plan.pool < frame.n] for column in self.plan[:3]]
        rows = [frame.time, frame.event, frame.entry, frame.lower, frame.upper]
        rows += [frame.strata, frame.cluster, frame.weights, frame.frequency, frame.offset]
        run, first = (self.dtype, method, self.seed), None
        # A file of version 1 is known by its first replicates. A curve's quantiles might repeat
        # those by chance, so for curves the fingerprint of that version is computed as well.
        if names := getattr(refitter, "names_in_version_1", None):
            first = fingerprint(([frame.x, *rows], frame.columns, names, draws and draws[0], *run))
        x = jax.tree.leaves((frame.x, new))
        if frame.columns:  # the model computed x from them, and its last digits vary between runs
            with np.errstate(over="ignore"):
                x = [array.astype(np.float32) for array in x]
        rows += [] if frame.cause is None else [frame.cause]
        options = refitter.options(), statistic and statistic.options()
        return Checkpoint(path, fingerprint((x, rows, frame.columns, options, draws, run)), first)

    def _resampling_plan(self, purpose: str) -> Plan:
        if self.plan is None:
            raise ValueError(f"A parametric bootstrap draws new times, so it has no {purpose}.")
        return self.plan

    def counts(self, index: int) -> np.ndarray:
        plan = self._resampling_plan("counts of rows")
        counts = run(draw_frequencies, make_key(self.seed), np.array([index], np.int32), plan)
        return np.array(counts, np.int64)[: self.frame.n, 0]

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


def plan_resampling(frame: ModelFrame, strata: Any, simulates: bool) -> Plan | None:
    """Plans to draw the frame's clusters if it has any, and otherwise its rows."""
    labels = _resampling_strata(frame, strata)
    if simulates:
        if labels is not None:
            raise ValueError(
                "A parametric bootstrap does not resample rows, so it takes no strata."
            )
        return None
    if frame.entry is not None and frame.cluster is None:
        warn(
            "The start-stop rows are being resampled one by one. If a subject can have several,"
            " add cluster(id) to the formula so that they are drawn together."
        )
    if frame.cluster is None:
        total = frame.copies.sum()
        with failing_together():
            require_memory(64 * total, f"Resampling {total:,.0f} rows")
    plan = make_plan(
        frame.n,
        cluster=frame.cluster,
        strata=labels,
        frequency=frame.frequency,
        rows=row_count(frame),
    )
    if plan.size.max() == 1:
        unit = "row" if frame.cluster is None else "cluster"
        where = "" if labels is None else " in each stratum"
        raise DataError(f"There is only one {unit}{where}, so every replicate would be the same.")
    check_clusters(frame, max(len(frame.terms), 1))
    return plan
