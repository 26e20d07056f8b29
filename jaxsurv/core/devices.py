"""Compiles a batched function for every device, at a chunk size that fits in memory."""

import contextlib
import functools
import os
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

# Wider chunks spill out of a CPU's cache, and narrower ones spend their time in dispatch.
_CPU_CHUNK, _CPU_BUDGET = 32, 2**28
_ACCELERATOR_CHUNK = 4096
_AXIS = "chunk"

# A chunk's indices, and any arrays that the host has prepared for them.
Items = tuple[Any, ...]


def host_memory() -> float:
    """The bytes that this process may use, or infinity where the system does not say."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def require_memory(needed: float, what: str, available: float | None = None) -> None:
    """Refuses at once what would otherwise be killed later."""
    available = host_memory() if available is None else available
    if needed > available:
        raise MemoryError(
            f"{what} would take {needed / 1e9:,.1f} GB, and there are {available / 1e9:,.1f} GB."
        )


def is_wide() -> bool:
    """Whether 64-bit mode is on in this thread."""
    return jax.dtypes.canonicalize_dtype(float) == np.float64


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def least_of_processes(value: int) -> int:
    """The smallest `value` of any process. Every process must call this."""
    if jax.process_count() == 1:
        return value
    from jax.experimental import multihost_utils

    return int(multihost_utils.process_allgather(np.int32(value)).min())


def device_memory(device: Any) -> float:
    return (device.memory_stats() or {}).get("bytes_limit") or host_memory()


def chunk_limits(device: Any, item_bytes: int, count: int) -> tuple[int, float]:
    """The chunk size to try first on `device`, and the working memory that a chunk may take."""
    if device.platform == "cpu":
        return _CPU_CHUNK, _CPU_BUDGET
    budget = device_memory(device) / 4
    size = min(_ACCELERATOR_CHUNK, 2 * count - 1, budget / max(item_bytes, 1))
    return _power_of_two_below(size), budget


def _power_of_two_below(size: float) -> int:
    return 1 << (max(int(size), 1).bit_length() - 1)


class Bound(NamedTuple):
    """A function with the static part of its arguments: hashable, so compilations are reused."""

    function: Callable[..., Any]
    structure: Any
    static: tuple[Hashable, ...]  # None in the places of arrays

    def apply(self, items: Items, arrays: list[Array]) -> Any:
        supply = iter(arrays)
        leaves = [next(supply) if leaf is None else leaf for leaf in self.static]
        return self.function(*items, *jax.tree.unflatten(self.structure, leaves))


def bind(function: Callable[..., Any], args: tuple) -> tuple[Bound, list[Any]]:
    """Splits `args` into arrays, which will be traced, and everything else, which is static."""
    leaves, structure = jax.tree.flatten(args)
    arrays = [leaf for leaf in leaves if _is_array(leaf)]
    static = tuple(None if _is_array(leaf) else leaf for leaf in leaves)
    return Bound(function, structure, static), arrays


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.number | np.bool_)


@functools.lru_cache(maxsize=64)
def jitted(bound: Bound, mesh: Mesh | None = None) -> Any:
    """Compiles `bound`. On a mesh, each device takes a share and all receive every result."""
    if mesh is None:
        return jax.jit(lambda items, arrays: bound.apply(items, arrays))

    def share(items: Items, arrays: list[Array]) -> Any:
        return lax.all_gather((items[0], bound.apply(items, arrays)), _AXIS, tiled=True)

    specs, whole = (PartitionSpec(_AXIS), PartitionSpec()), PartitionSpec()
    return jax.jit(
        jax.shard_map(share, mesh=mesh, in_specs=specs, out_specs=whole, check_vma=False)
    )


def _types(arrays: Iterable[Array]) -> tuple[jax.ShapeDtypeStruct, ...]:
    return tuple(jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=a.sharding) for a in arrays)


@functools.lru_cache(maxsize=64)
def _compile(bound: Bound, mesh: Mesh | None, items: tuple, arrays: tuple, wide: bool) -> tuple:
    """The executable and its working memory, which takes as long to ask for as a chunk to run."""
    with jax.enable_x64(wide):
        compiled = jitted(bound, mesh).lower(items, list(arrays)).compile()
    return compiled, getattr(compiled.memory_analysis(), "temp_size_in_bytes", 0)


def _place(array: Any, mesh: Mesh | None, *axes: str) -> Array:
    if mesh is None:
        return array if isinstance(array, jax.Array) else jax.device_put(array)
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        data = _place(jax.random.key_data(array), mesh)
        return jax.random.wrap_key_data(data, impl=jax.random.key_impl(array))
    array, sharding = np.asarray(array), NamedSharding(mesh, PartitionSpec(*axes))
    return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])


class Worker(NamedTuple):
    run: Callable[[Items], Any]  # `size` items -> a pytree of NumPy arrays
    shapes: Any  # of that pytree
    size: int
    threads: int  # how many chunks to run at once


def make_worker(
    bound: Bound,
    arrays: list[Any],
    prepare: Callable[[np.ndarray], Items],
    count: int,
    chunk_size: int | None,
) -> Worker:
    """Compiles `bound` for all devices, shrinking the chunk until its working memory fits."""
    devices, device = jax.devices(), jax.local_devices()[0]
    mesh = Mesh(np.array(devices), (_AXIS,)) if len(devices) > 1 else None
    arrays = [_place(array, mesh) for array in arrays]
    size, budget = chunk_limits(device, 8 * sum(array.nbytes for array in arrays), count)
    size = chunk_size or size

    def spread(items: Items) -> Items:
        return tuple(_place(array, mesh, _AXIS) for array in items)

    while True:
        items = spread(prepare(np.zeros(size * len(devices), np.int32)))
        compiled, needed = _compile(bound, mesh, *map(_types, (items, arrays)), is_wide())
        if chunk_size or size == 1 or needed <= budget:
            break
        size = _power_of_two_below(size * budget / needed)
    memory = device_memory(device)
    require_memory(needed, f"A chunk of size {size:,}", memory)

    def run(items: Items) -> Any:
        if mesh is None:
            return jax.tree.map(np.array, compiled(items, arrays))
        gathered = compiled(spread(items), arrays)
        seen, results = jax.tree.map(lambda array: np.array(array.addressable_data(0)), gathered)
        if not np.array_equal(seen, items[0]):
            raise RuntimeError("The processes are out of step. They must all make the same calls.")
        return results

    # One CPU device runs a small chunk on one core, so each core gets a thread of its own.
    # One more fills the gaps while the others are in Python.
    threads = core_count() + 1 if mesh is None and device.platform == "cpu" else 1
    threads = max(1, int(min(threads, memory / (2 * needed + 1))))
    shapes = compiled.out_info if mesh is None else compiled.out_info[1]
    return Worker(run, shapes, size * len(devices), threads)
