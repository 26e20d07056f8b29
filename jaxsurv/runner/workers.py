"""Runs a batched function on every device, at a chunk size that fits in the memory of all."""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from jaxsurv.runner.effort import SMALL_WORK
from jaxsurv.runner.hardware import (
    chunk_limits,
    core_count,
    device_memory,
    devices_for,
    keep_freed_memory,
    power_of_two_below,
    require_memory,
)
from jaxsurv.runner.pending import finished
from jaxsurv.runner.processes import (
    AXIS,
    failing_together,
    gather,
    least_of_processes,
    mesh_of,
    place,
)
from jaxsurv.runner.programs import Executable, executable_for, work_of
from jaxsurv.runner.signature import arrays_in, signature_of, with_arrays

# A chunk's indices, and any arrays that the host has prepared for them.
Items = tuple[Any, ...]


class _Program(NamedTuple):
    executable: Executable
    share: int  # the items that each device takes
    memory: float  # the bytes that each device needs for them


def _on_mesh(function: Callable[..., Any], mesh: Mesh, items: Items, args: tuple) -> Any:
    """Each device takes a share of the items, and keeps their indices and results.

    No device waits for another here, so one can run out of memory and leave none hanging.
    """

    def share(items: Items, arrays: list[Array]) -> Any:
        return items[0], function(*items, *with_arrays(args, arrays))

    split, whole = PartitionSpec(AXIS), PartitionSpec()
    specs: dict[str, Any] = {"in_specs": (split, whole), "out_specs": split}
    return jax.shard_map(share, mesh=mesh, check_vma=False, **specs)(items, arrays_in(args))


def _bytes_in(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


class Worker:
    """Computes `function(*prepare(indices), *args)`. Every process takes the same steps in it."""

    def __init__(
        self,
        function: Callable[..., Any],
        args: tuple,
        prepare: Callable[[np.ndarray], Items],
        count: int,
        work: float,
        chunk_size: int | None,
    ) -> None:
        self._function, self._args, self._prepare, self._work = function, args, prepare, work
        self._devices, self._lock = devices_for(small=work < SMALL_WORK), threading.Lock()
        self._local = [each for each in self._devices if each.process_index == jax.process_index()]
        self._mesh = mesh_of(self._devices) if len(self._devices) > 1 else None
        self.device = self._local[0]
        keep_freed_memory()
        if self._mesh is not None:
            with failing_together():
                arrays = [place(array, self._mesh) for array in finished(arrays_in(args))]
            self._args = with_arrays(args, arrays)

        memory = [device_memory(device) for device in self._local]
        item_bytes = 64 * int(work_of(args, 1))
        share, budget = min(
            chunk_limits(device, item_bytes, count, memory=own)
            for device, own in zip(self._local, memory, strict=True)
        )
        program = self._fit(chunk_size or share, math.inf if chunk_size else budget)
        available = min(each or math.inf for each in memory)
        with failing_together():
            require_memory(program.memory, f"A chunk of size {program.share:,}", available)
            self._arrays = finished(arrays_in(self._args))
            if self._mesh is None:
                self._arrays = jax.device_put(self._arrays, self.device)

        self._program, shapes = program, program.executable.shapes
        self.shapes = shapes if self._mesh is None else shapes[1]
        self.size = program.share * len(self._devices)  # the most items that `run` computes
        # One CPU device runs a small chunk on one core, so each core gets a thread of its own.
        # One more fills the gaps while the others are in Python.
        threads = core_count() + 1 if self._mesh is None and self.device.platform == "cpu" else 1
        self.threads = max(1, int(min(threads, available / (2 * program.memory + 1))))

    def run(self, indices: np.ndarray) -> tuple[Items, Any]:
        """The items and results, as NumPy arrays, of as many of the first `indices` as fit.

        A chunk that runs out of memory is halved and tried again, and later ones stay that small.
        """
        while True:
            program = self._program
            size = program.share * len(self._devices)
            chunk = indices[np.minimum(np.arange(size), len(indices) - 1)]
            try:
                items, results = self._compute(program.executable, chunk)
                return items, jax.tree.map(lambda leaf: leaf[: len(indices)], results)
            except MemoryError as error:
                if program.share == 1:
                    raise MemoryError(f"A chunk of size 1 ran out of memory. {error}") from error
            with self._lock:
                if self._program is program:  # another thread may have halved it already
                    self._program = self._fit(program.share // 2, math.inf)

    def _fit(self, share: int, budget: float) -> _Program:
        """Compiles for `share` items a device, or fewer, to be within every process's `budget`."""
        share = least_of_processes(share)
        while True:
            try:
                with failing_together():
                    program = self._compile(share)
            except MemoryError:  # a GPU's compiler tries out kernels on arrays of the full size
                if share == 1:
                    raise
                share //= 2
                continue
            fits = program.memory <= budget
            wanted = share if fits else power_of_two_below(share * budget / program.memory)
            if (share := least_of_processes(wanted)) == program.share:
                return program

    def _compile(self, share: int) -> _Program:
        function, args, count = self._function, self._args, len(self._devices)
        items = self._spread(self._prepare(np.zeros(share * count, np.int32)))
        if self._mesh is None:
            signature = signature_of(function, (*items, *args), {}, self.device)
        else:
            signature = signature_of(_on_mesh, (function, self._mesh, items, args), {}, self.device)
        executable = executable_for(signature, self._work)
        results = _bytes_in(executable.shapes)
        memory = executable.working_memory + (_bytes_in(items) + results) / count
        # Between processes, every device also receives the results of all.
        return _Program(executable, share, memory + results * (jax.process_count() > 1))

    def _spread(self, items: Items) -> Items:
        mesh = self._mesh
        return items if mesh is None else tuple(place(array, mesh, AXIS) for array in items)

    def _compute(self, executable: Executable, indices: np.ndarray) -> tuple[Items, Any]:
        distributed = jax.process_count() > 1
        with failing_together():
            items = self._prepare(indices)
            results = executable([*self._spread(items), *self._arrays])
            if distributed:
                # A failure in the exchange could not be told to the others, so try its room now.
                room = np.zeros(_bytes_in(results), np.uint8)
                jax.block_until_ready([jax.device_put(room, device) for device in self._local])
        if self._mesh is not None and distributed:
            results = gather(results, self._mesh)
        with failing_together():
            results = jax.tree.map(np.array, results)
        if self._mesh is None:
            return items, results
        if not np.array_equal(results[0], indices):
            raise RuntimeError("The processes are out of step. They must all make the same calls.")
        return items, results[1]
