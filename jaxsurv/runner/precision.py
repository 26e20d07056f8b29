"""The floating type in which models compute, whatever JAX's global setting."""

import contextlib
from typing import Any

import jax
import numpy as np

from jaxsurv.compat import enable_x64
from jaxsurv.errors import check_choice


def dtype_name(dtype: Any) -> str:
    """Checks a model's `dtype` option, and returns "float64" or "float32"."""
    with contextlib.suppress(TypeError):
        dtype = np.dtype(dtype).name
    check_choice("dtype", dtype, ("float64", "float32"))
    return dtype


def precision(dtype: str = "float64") -> contextlib.AbstractContextManager:
    """Computes in `dtype` in this thread, whatever the global setting."""
    return enable_x64(dtype == "float64")


def current_precision() -> str:
    """The `dtype` in which this thread computes."""
    return np.dtype(jax.dtypes.canonicalize_dtype(float)).name
