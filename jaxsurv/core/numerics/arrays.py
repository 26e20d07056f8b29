"""The types, the layout and the padding of the arrays that the core is given."""

import math
import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.errors import DataError


def is_traced(*trees: Any) -> bool:
    """Whether any array among `trees` is a tracer, whose values cannot be read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def as_array(values: Any) -> Any:
    """Turns a list or a column into an array, without the cast that `jnp.asarray` would apply."""
    if values is None or isinstance(values, jax.Array):
        return values
    if is_traced(values):
        return jnp.asarray(values)
    array = np.asarray(values)
    if array.dtype.kind in "mM":
        raise DataError(f"Arrays must hold numbers, such as days; got dtype {array.dtype}.")
    if array.dtype == object and all(isinstance(v, numbers.Real | np.bool_) for v in array.flat):
        return array.astype(float)  # a frame with both numbers and booleans
    return array


def float_dtype(*arrays: Any) -> np.dtype:
    """The floating type to compute in: that of the inputs, and at least float32."""
    dtypes = [array.dtype for array in arrays if array is not None]
    floats = [dtype for dtype in dtypes if jnp.issubdtype(dtype, jnp.floating)]
    narrow = floats and all(dtype.itemsize < 8 for dtype in floats)
    return jax.dtypes.canonicalize_dtype(np.float32 if narrow else np.float64)


def subtract_typical_row(values: Any) -> tuple[Any, Any]:
    """Subtracts a typical row from NumPy values that will be cut to float32, and returns that too.

    A column near 1e9 would otherwise lose all its digits before it could be centred.
    """
    if not isinstance(values, np.ndarray) or np.can_cast(values.dtype, float_dtype(values)):
        return values, None
    sample = np.ma.masked_invalid(values[:: max(len(values) // 256, 1)].astype(float))
    origin = np.ma.filled(np.ma.median(sample, axis=0), 0)
    return (values - origin).astype(float_dtype(values)), origin


def bucket(n: int) -> int:
    """The size to pad `n` rows to, so that nearby sizes share one compilation.

    Small sizes go up to a power of two. The steps get finer as padding starts to cost more than
    compiling.
    """
    ceiling = max(1 << (n - 1).bit_length(), 256)
    step = ceiling // (1 if n <= 2048 else 8 if n <= 65536 else 32)
    return max(-(-n // step), 1) * step


def _empty_aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array on a 64-byte boundary, which JAX's CPU backend reads where it lies."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def aligned(array: Any) -> Any:
    """Copies a large NumPy array into JAX's layout, which NumPy does faster than JAX would."""
    if not isinstance(array, np.ndarray) or array.nbytes < 2**22:
        return array
    copy = _empty_aligned(array.shape, array.dtype)
    copy[...] = array
    return copy


def pad_rows(array: Any, size: int, fill: Any = 0) -> Any:
    """Extends a numeric NumPy array to `size` rows. None stays None."""
    if array is None or len(array) == size:
        return array
    padded = _empty_aligned((size, *array.shape[1:]), array.dtype)
    padded[: len(array)], padded[len(array) :] = array, fill
    return padded
