"""What every model does around a call to the core: precision, padding and statuses."""

import contextlib
import functools
import numbers
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsurv.core.arrays import pad_rows
from jaxsurv.core.status import Status
from jaxsurv.errors import DataError, check_choice, warn

_SMALL = 2**17  # elements


def dtype_name(dtype: Any) -> str:
    """Checks a model's `dtype` option, and returns "float64" or "float32"."""
    with contextlib.suppress(TypeError):
        dtype = np.dtype(dtype).name
    check_choice("dtype", dtype, ("float64", "float32"))
    return dtype


def precision(dtype: str = "float64") -> contextlib.AbstractContextManager:
    """Computes in `dtype` in this thread, whatever the global setting."""
    return jax.enable_x64(dtype == "float64")


@functools.cache
def _quick_options() -> dict[str, Any]:
    """XLA's CPU options for compiling in half the time, if this version knows them."""
    options = {
        "xla_backend_optimization_level": 1,
        "xla_cpu_use_fusion_emitters": False,
        # Each value hoisted out of the Newton loop would be one more kernel to compile.
        "xla_disable_hlo_passes": "while-loop-invariant-code-motion",
    }
    chosen = os.environ.get("XLA_FLAGS", "")
    options = {name: value for name, value in options.items() if name not in chosen}
    if jax.default_backend() == "cpu":
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: None, compiler_options=options)()
            return options
    return {}


@functools.cache
def _quick(function: Callable, static: tuple[int, ...]) -> Callable:
    return jax.jit(function, static_argnums=static, compiler_options=_quick_options())


def call_core(function: Callable, *args: Any) -> Any:
    """Calls a jitted core function, whose static arguments are strings, and returns NumPy arrays.

    On small data nearly all of a first call is compilation, so less effort is spent on it.
    """
    if max(np.size(leaf) for leaf in jax.tree.leaves(args)) <= _SMALL:
        function = _quick(function, tuple(i for i, arg in enumerate(args) if isinstance(arg, str)))
    return jax.device_get(function(*args))


def padded(array: np.ndarray | None, size: int, dtype: str = "float64") -> Any:
    """A column or matrix as `dtype`, with rows of zeros up to `size`. None stays None."""
    return None if array is None else pad_rows(np.asarray(array, dtype), size)


def quoted(names: Iterable[Any], most: int = 10) -> str:
    """Lists names for a message."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(str(name)) for name in names[:most]) + more


def check_stopping(max_iterations: Any, lre_min: Any) -> None:
    """Raises unless the two options make a stopping rule."""
    if not isinstance(max_iterations, numbers.Integral) or max_iterations < 0:
        raise ValueError(
            f"max_iterations must be a whole number from 0 up; got {max_iterations!r}."
        )
    if not isinstance(lre_min, numbers.Real) or not float(lre_min) > 0:
        raise ValueError(f"lre_min must be a positive number of digits; got {lre_min!r}.")


def by_term(option: str, values: Any, terms: Sequence[str], default: float = 0.0) -> np.ndarray:
    """An option with a finite number for each term: a scalar, a sequence, or a mapping by name."""
    if isinstance(values, Mapping | pd.Series):
        values = dict(values)
        if unknown := [name for name in values if name not in terms]:
            raise ValueError(f"{option} names {quoted(unknown)}; the terms are {quoted(terms)}.")
        # A fit's own coefficients can be passed back, with NaN for the aliased ones.
        values = [default if pd.isna(values.get(term)) else values[term] for term in terms]
    array = np.asarray(values, float)
    if array.shape not in ((), (len(terms),)) or not np.isfinite(array).all():
        raise ValueError(f"{option} needs a finite number for each of {quoted(terms)}.")
    return np.broadcast_to(array, len(terms)).copy()


def report_status(solution: Any, terms: Sequence[str], max_iterations: int) -> bool:
    """Turns a core result's status and masks into warnings or an error. True if it converged."""
    status, names = Status(int(solution.status)), np.asarray(terms, object)
    if status == Status.NO_EVENTS:
        raise DataError("There are no events among the rows that the model can use.")
    if status == Status.NOT_FINITE:
        raise DataError(
            "The likelihood is not finite at the starting point. Look for extreme values in the"
            " covariates, the weights, the offset and `init`."
        )
    if len(aliased := names[np.asarray(solution.aliased)]):
        warn(
            f"The coefficient of {quoted(aliased)} is NaN: the column is constant (overall or"
            " within strata), or a combination of earlier columns. The others are fitted as if it"
            " were absent."
        )
    if len(infinite := names[np.asarray(solution.infinite)]):
        warn(
            f"The coefficient of {quoted(infinite)} is infinite: the likelihood keeps rising as it"
            " grows, as when a level has no events or a covariate orders the events perfectly. Its"
            " estimate and standard error mean nothing. Merge levels, drop the term or penalise it."
        )
    # With no iterations the caller wants the likelihood at `init`, and expects no maximum.
    if status == Status.MAX_ITERATIONS and max_iterations > 0:
        warn(
            f"The fit did not converge in {int(solution.iterations)} iterations. Raise"
            " max_iterations, or give a better `init`."
        )
    return status == Status.CONVERGED
