"""What the processes of a distributed run tell each other. All must make the same calls here."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsurv.compat import no_mesh
from jaxsurv.runner.hardware import is_out_of_memory

AXIS = "chunk"


def mesh_of(devices: list[Any]) -> Mesh:
    return Mesh(np.array(devices), (AXIS,))


def place(array: Any, mesh: Mesh, *axes: str) -> Array:
    """Puts `array` on the mesh: split along `axes`, or whole on every device."""
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        data = place(jax.random.key_data(array), mesh)
        return jax.random.wrap_key_data(data, impl=jax.random.key_impl(array))
    array, sharding = np.asarray(array), NamedSharding(mesh, PartitionSpec(*axes))
    return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])


def _unchanged(tree: Any) -> Any:
    return tree


def gather(tree: Any, mesh: Mesh, function: Callable[[Any], Any] = _unchanged) -> Any:
    """Gives this process the whole of arrays that are split over the mesh, or their `function`."""
    with no_mesh():
        whole = jax.jit(function, out_shardings=NamedSharding(mesh, PartitionSpec()))(tree)
    return jax.tree.map(lambda array: array.addressable_data(0), whole)


def least_of_processes(value: int) -> int:
    """The smallest `value` of any process."""
    if jax.process_count() == 1:
        return value
    mesh = mesh_of(jax.devices())
    values = place(np.full(mesh.size, value, np.int32), mesh, AXIS)
    return int(np.asarray(gather(values, mesh)).min())


@contextlib.contextmanager
def failing_together() -> Iterator[None]:
    """If the block runs out of memory in any process, it raises `MemoryError` in all.

    The others would otherwise wait for that process for ever. The block must not communicate.
    """
    try:
        yield
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        least_of_processes(0)
        if isinstance(error, MemoryError):
            raise
        raise MemoryError(str(error)) from error
    if not least_of_processes(1):
        raise MemoryError("Another process has too little memory. Its own error gives the size.")
