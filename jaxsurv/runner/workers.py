"""Compiles a batched function for every device, at a chunk size that fits in memory."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsurv.runner.effort import SMALL_WORK
from jaxsurv.runner.hardware import (
    chunk_limits,
    core_count,
    device_memory,
    devices_for,
    power_of_two_below,
    require_memory,
)
from jaxsurv.runner.pending import finished
from jaxsurv.runner.programs import executable_for, work_of
from jaxsurv.runner.signature import arrays_in, signature_of, with_arrays

_AXIS = "chunk"

# A chunk's indices, and any arrays that the host has prepared for them.
Items = tuple[Any, ...]


class Worker(NamedTuple):
    run: Callable[[Items], Any]  # `size` items -> a pytree of NumPy arrays
    shapes: Any  # of that pytree
    size: int
    threads: int  # how many chunks to run at once
    device: Any  # the first of this process's


def _on_mesh(function: Callable[..., Any], mesh: Mesh, items: Items, args: tuple) -> Any:
    """Each device takes a share of the items, and all receive every index and result."""

    def share(items: Items, arrays: list[Array]) -> Any:
        results = function(*items, *with_arrays(args, arrays))
        return lax.all_gather((items[0], results), _AXIS, tiled=True)

    specs, whole = (PartitionSpec(_AXIS), PartitionSpec()), PartitionSpec()
    mapped = jax.shard_map(share, mesh=mesh, in_specs=specs, out_specs=whole, check_vma=False)
    return mapped(items, arrays_in(args))


def _place(array: Any, mesh: Mesh, *axes: str) -> Array:
    """Puts `array` on the mesh: split along `axes`, or whole on every device."""
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        data = _place(jax.random.key_data(array), mesh)
        return jax.random.wrap_key_data(data, impl=jax.random.key_impl(array))
    array, sharding = np.asarray(array), NamedSharding(mesh, PartitionSpec(*axes))
    return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])


def make_worker(
    function: Callable[..., Any],
    args: tuple,
    prepare: Callable[[np.ndarray], Items],
    count: int,
    work: float,
    chunk_size: int | None,
) -> Worker:
    """Compiles `function(*items, *args)`, shrinking the chunk until its working memory fits."""
    devices = devices_for(small=work < SMALL_WORK)
    device = next(each for each in devices if each.process_index == jax.process_index())
    mesh = Mesh(np.array(devices), (_AXIS,)) if len(devices) > 1 else None
    if mesh is not None:
        args = with_arrays(args, [_place(array, mesh) for array in finished(arrays_in(args))])
    size, budget = chunk_limits(device, 64 * int(work_of(args, 1)), count)
    size = chunk_size or size

    def spread(items: Items) -> Items:
        return items if mesh is None else tuple(_place(array, mesh, _AXIS) for array in items)

    while True:
        items = spread(prepare(np.zeros(size * len(devices), np.int32)))
        if mesh is None:
            signature = signature_of(function, (*items, *args), {}, device)
        else:
            signature = signature_of(_on_mesh, (function, mesh, items, args), {}, device)
        executable = executable_for(signature, work)
        needed = executable.working_memory
        if chunk_size or size == 1 or needed <= budget:
            break
        size = power_of_two_below(size * budget / needed)
    memory = device_memory(device)
    require_memory(needed, f"A chunk of size {size:,}", memory)
    arrays = finished(arrays_in(args))
    if mesh is None:
        arrays = jax.device_put(arrays, device)

    def run(items: Items) -> Any:
        results = executable([*spread(items), *arrays])
        if mesh is None:
            return jax.tree.map(np.array, results)
        seen, results = jax.tree.map(lambda array: np.array(array.addressable_data(0)), results)
        if not np.array_equal(seen, items[0]):
            raise RuntimeError("The processes are out of step. They must all make the same calls.")
        return results

    # One CPU device runs a small chunk on one core, so each core gets a thread of its own.
    # One more fills the gaps while the others are in Python.
    threads = core_count() + 1 if mesh is None and device.platform == "cpu" else 1
    threads = max(1, int(min(threads, memory / (2 * needed + 1))))
    shapes = executable.shapes if mesh is None else executable.shapes[1]
    return Worker(run, shapes, size * len(devices), threads, device)
