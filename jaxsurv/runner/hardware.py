"""The memory, cores and devices that there are, and which of them a job should use."""

import contextlib
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np

# Wider chunks spill out of a CPU's cache, and narrower ones spend their time in dispatch.
_CPU_CHUNK, _CPU_BUDGET = 32, 2**28
_ACCELERATOR_CHUNK = 4096
# Few accelerators have less. If one does, the chunks that do not fit are halved.
_ASSUMED_MEMORY = 2**32


def chosen_device() -> Any:
    """The device that the user has made JAX's default, or None."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen


def devices_for(small: bool) -> list[Any]:
    """The devices that share a job.

    A CPU finishes a `small` one before an accelerator has compiled it. The processes of a
    distributed run always share all their devices.
    """
    if jax.process_count() > 1:
        return jax.devices()
    if (chosen := chosen_device()) is not None:
        return [chosen]
    if small:
        with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS may leave out the CPU
            return jax.devices("cpu")
    return jax.devices()


def device_for(small: bool) -> Any:
    """The device of this process that runs a single call."""
    if jax.process_count() > 1:
        return chosen_device() or jax.local_devices()[0]
    return devices_for(small)[0]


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


def keep_freed_memory() -> None:
    """Spares each chunk on a CPU the page faults of fresh scratch memory.

    glibc returns freed memory to the system above a threshold, which rises to the largest block
    under 32 MiB that it has seen freed (mallopt(3)). This block is never touched.
    """
    np.empty(31 * 2**20, np.uint8)


def is_out_of_memory(error: Exception) -> bool:
    """XLA has no class for this error, and its backends word it in different ways."""
    if isinstance(error, jax.errors.JaxRuntimeError | ValueError):
        return "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()
    return isinstance(error, MemoryError)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def device_memory(device: Any) -> float | None:
    """The bytes that `device` may use, or None for an accelerator that does not say."""
    if device.platform == "cpu":
        return host_memory()
    return (device.memory_stats() or {}).get("bytes_limit") or None


def chunk_limits(
    device: Any, item_bytes: int, count: int, *, memory: float | None = None
) -> tuple[int, float]:
    """The chunk size to try first on `device`, and the memory that a chunk may take.

    Code that is being traced cannot consult the other processes of a distributed run, yet must be
    the same in all. So there a device's own `memory` counts only if the caller passes it.
    """
    if device.platform == "cpu":
        return _CPU_CHUNK, _CPU_BUDGET
    if memory is None and jax.process_count() == 1:
        memory = device_memory(device)
    budget = (memory or _ASSUMED_MEMORY) / 4
    size = min(_ACCELERATOR_CHUNK, 2 * count - 1, budget / max(item_bytes, 1))
    return power_of_two_below(size), budget


def power_of_two_below(size: float) -> int:
    return 1 << (max(int(size), 1).bit_length() - 1)
