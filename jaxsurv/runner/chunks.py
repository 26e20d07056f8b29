"""Runs a batched function over a range of indices, a chunk at a time, on all the hardware."""

import collections
import contextlib
import itertools
import math
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxsurv.errors import check_count
from jaxsurv.runner.checkpoint import Checkpoint
from jaxsurv.runner.hardware import require_memory
from jaxsurv.runner.interrupts import interruptible
from jaxsurv.runner.precision import current_precision, precision
from jaxsurv.runner.processes import failing_together, least_of_processes
from jaxsurv.runner.programs import Repeated, work_of
from jaxsurv.runner.progress import Progress
from jaxsurv.runner.workers import Items, Worker

_SECONDS_BETWEEN_WRITES = 1.0


def _in_order(work: Callable[[int], Any], items: Iterable[int], threads: int) -> Generator:
    """Maps in threads, keeping few items in flight so that an interrupt stops it promptly."""
    if jax.process_count() > 1:
        # After a failure, one process might have begun an item that the others had cancelled.
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    pending: collections.deque[Future] = collections.deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _resume(checkpoint: Checkpoint, results: list[np.ndarray], replay: Callable) -> int:
    """Copies the stored results into place, and returns how many there are."""
    stored = checkpoint.read()
    if not stored:
        # Fail now, and not after the first hour, if the file cannot be written.
        checkpoint.write([])
    # One process may read the file just before another has added to it.
    done = least_of_processes(min(len(stored[0]), len(results[0])) if stored else 0)
    if not done:
        return 0
    # No fingerprint can see what a function closes over, but its first results can.
    first = replay(0)[0]
    if [old.shape[1:] for old in stored] != [new.shape[1:] for new in first]:
        raise checkpoint.mismatch()
    for old, new, result in zip(stored, first, results, strict=True):
        shared, tolerance = min(done, len(new)), 1e-6 if new.dtype.itemsize == 8 else 1e-3
        if not np.allclose(old[:shared], new[:shared], tolerance, tolerance, equal_nan=True):
            raise checkpoint.mismatch()
        result[:done] = old[:done]
    return done


def _check_size(count: int, item_bytes: int) -> None:
    with failing_together():
        require_memory(2 * count * item_bytes, f"The results of {count:,} replicates")
    if count >= 2**31:
        raise ValueError(f"At most {2**31 - 1:,} replicates can be run; got {count:,}.")


def map_chunks(
    function: Callable[..., Any],
    args: tuple,
    count: int,
    *,
    cost: float = 1.0,
    width: int | None = None,
    retry: Callable[..., Any] | None = None,
    stage: Callable[[np.ndarray], np.ndarray] | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
    checkpoint: Checkpoint | None = None,
) -> Any:
    """Evaluates `function(indices, *args)` for the indices 0 to `count - 1`.

    Args:
        function: Maps indices of shape (B,) to a pytree of arrays with leading axis B. Define it
            once, at module level, so that its compilation is reused.
        args: A pytree. Its arrays are traced; its other leaves are static and must be hashable.
        count: The number of items.
        cost: Of one item, as in `programs.run`.
        width: How many columns of results of shape (B, k) to keep. The others are padding.
        retry: A slower, surer `retry(index, *args)` for one item. It replaces each item for
            which `function` gave a NaN, and is compiled only if there is one.
        stage: Work that cannot be compiled. It maps indices to an array with leading axis B, on
            the host, and `function` and `retry` then take their part of that after the indices.
        chunk_size: Items per device per call. By default it follows the device and its memory.
            A chunk that runs out of memory is halved.
        progress: Whether to show a bar. By default, on long runs in a terminal or a notebook.
        checkpoint: Where to keep the finished items, and to resume from.

    Returns:
        The pytree of NumPy arrays, with leading axis `count`. Every process gets all of it.
    """
    if chunk_size is not None:
        check_count("chunk_size", chunk_size)
    if width is not None:  # the size is then known before anything is compiled
        _check_size(count, width * np.dtype(current_precision()).itemsize)

    def prepare(indices: np.ndarray) -> Items:
        return (indices,) if stage is None else (indices, stage(indices))

    def trimmed(tree: Any) -> list[np.ndarray]:
        return [leaf if width is None else leaf[..., :width] for leaf in jax.tree.leaves(tree)]

    work, dtype = count * work_of(args, cost), current_precision()
    worker = Worker(function, args, prepare, count, work, chunk_size)
    surely = None if retry is None else Repeated(retry, work)
    shapes, structure = jax.tree.flatten(worker.shapes)
    shapes = trimmed([np.empty((0, *shape.shape[1:]), shape.dtype) for shape in shapes])
    item_bytes = sum(math.prod(shape.shape[1:]) * shape.itemsize for shape in shapes)
    _check_size(count, item_bytes)
    with failing_together():
        results = [np.empty((count, *shape.shape[1:]), shape.dtype) for shape in shapes]

    def run_part(indices: np.ndarray) -> list[np.ndarray]:
        items, found = worker.run(indices)
        part = trimmed(found)
        if surely is not None:
            with failing_together():
                failed = [np.isnan(leaf).any(axis=tuple(range(1, leaf.ndim))) for leaf in part]
                for row in np.flatnonzero(np.any(failed, axis=0)):
                    again = surely(*(array[row] for array in items), *args)
                    for leaf, value in zip(part, trimmed(again), strict=True):
                        leaf[row] = value
        return part

    def run_chunk(start: int) -> list[list[np.ndarray]]:
        """The chunk's parts, of which there are several only once memory has run out."""
        parts, stop = [], min(start + worker.size, count)
        with precision(dtype):  # the setting is local to each thread
            while start < stop:
                parts.append(run_part(np.arange(start, stop, dtype=np.int32)))
                start += len(parts[-1][0])
        return parts

    done = written = 0 if checkpoint is None else _resume(checkpoint, results, run_chunk)
    due = time.monotonic() + _SECONDS_BETWEEN_WRITES
    chunks = _in_order(run_chunk, range(done, count, worker.size), worker.threads)
    try:
        bar = Progress(count, progress)
        with interruptible(worker.device), contextlib.closing(chunks), contextlib.closing(bar):
            for part in itertools.chain.from_iterable(chunks):
                for result, leaf in zip(results, part, strict=True):
                    result[done : done + len(leaf)] = leaf
                done += len(part[0])
                bar.update(done)
                if checkpoint is not None and (began := time.monotonic()) >= due:
                    checkpoint.write([result[:done] for result in results])
                    # As the file grows, writing it is kept to a twentieth of the time.
                    wait = max(_SECONDS_BETWEEN_WRITES, 20 * (time.monotonic() - began))
                    written, due = done, began + wait
    finally:
        if checkpoint is not None and done > written:
            checkpoint.write([result[:done] for result in results])
    return jax.tree.unflatten(structure, results)
