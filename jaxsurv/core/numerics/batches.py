"""Decorators that let a function of rows take a batch that is spread over devices.

They also switch to standard dtype promotion, since these functions choose their own dtypes and
accept events and masks of any. Without a mesh or an `axis_name`, they add nothing to a trace.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
from jax import lax
from jax.sharding import NamedSharding, PartitionSpec

from jaxsurv.core.numerics.arrays import as_array, is_traced
from jaxsurv.core.numerics.named_axes import AxisName, gather_rows
from jaxsurv.errors import DataError

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = dict[str, Any]

# These arguments do not have a row for each member of the batch.
_SHARED = {"axis_name", "baseline", "horizon", "horizons", "times", "training"}


def _on_mesh(value: Any) -> bool:
    """Whether `value` is an array on a mesh, with some axis that no `shard_map` has taken."""
    if not isinstance(value, jax.Array):
        return False
    mesh = jax.typeof(value).sharding.mesh
    return bool(mesh.explicit_axes or mesh.auto_axes)


def _place(value: Any, row_axes: Any = None) -> Any:
    """Splits an array's rows over `row_axes` of its mesh, and nothing else."""
    if not _on_mesh(value):
        return value
    mesh = jax.typeof(value).sharding.mesh
    spec = PartitionSpec(row_axes) if value.ndim else PartitionSpec()
    return jax.sharding.reshard(value, NamedSharding(mesh, spec)) if mesh.explicit_axes else value


def _replicate(value: Any) -> Any:
    value = _place(value)
    if not (_on_mesh(value) and (mesh := jax.typeof(value).sharding.mesh).auto_axes):
        return value
    # Left to itself, the compiler may keep an array split and gather it in every step of a loop.
    return lax.with_sharding_constraint(value, NamedSharding(mesh, PartitionSpec()))


def _gather(arguments: Arguments, axis_name: AxisName) -> Arguments:
    """Replaces each shard's rows by those of all shards. Prepared risk sets are already whole."""
    arrays = {
        name: as_array(value)
        for name, value in arguments.items()
        if name not in _SHARED and not hasattr(value, "_fields")
    }
    rows = {name: array for name, array in arrays.items() if array is not None and array.ndim}
    if len({len(array) for array in rows.values()}) > 1:
        counts = ", ".join(f"{len(array)} in `{name}`" for name, array in rows.items())
        raise DataError(f"With `axis_name`, each array must hold one shard's rows; got {counts}.")
    gathered = {name: gather_rows(array, axis_name) for name, array in rows.items()}
    if isinstance(training := arguments.get("training"), tuple | list) and is_traced(training):
        # These rows may be split or whole, since copies of them all give the same censoring curve.
        columns = map(as_array, training)
        gathered["training"] = [c if c is None else gather_rows(c, axis_name) for c in columns]
    return arguments | gathered


def _whole(arguments: Arguments) -> Arguments:
    arguments = {name: _each_array(_replicate, value) for name, value in arguments.items()}
    axis_name = arguments.get("axis_name")
    return arguments if axis_name is None else _gather(arguments, axis_name)


def _split(arguments: Arguments) -> Arguments:
    # Strata are looked up by a search, which JAX cannot split over explicit axes.
    rows = {name: arguments[name] for name in arguments if name not in {*_SHARED, "strata"}}
    specs = [jax.typeof(value).sharding.spec for value in rows.values() if _on_mesh(value)]
    row_axes = next((spec[0] for spec in specs if len(spec) and spec[0] is not None), None)
    return {
        name: _place(value, row_axes) if name in rows else _each_array(_replicate, value)
        for name, value in arguments.items()
    }


def _each_array(move: Callable[[Any], Any], value: Any) -> Any:
    return jax.tree.map(move, value) if any(map(_on_mesh, jax.tree.leaves(value))) else value


def _arranged(function: Function, arrange: Callable[[Arguments], Arguments]) -> Function:
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def arranged(*args: Any, **kwargs: Any) -> Any:
        with jax.numpy_dtype_promotion("standard"):
            given = arrange(dict(zip(names, args, strict=False)) | kwargs)
            args = (*(given[name] for name in names[: len(args)]), *args[len(names) :])
            return function(*args, **{name: given[name] for name in kwargs})

    return cast(Function, arranged)


def whole_batch(function: Function) -> Function:
    """For a function that compares rows: gives it all of them, on every device.

    This carries out the function's `axis_name`, which its body can ignore.
    """
    return _arranged(function, _whole)


def row_by_row(function: Function) -> Function:
    """For a function that treats each row alone: leaves the rows split, in one way for all arrays.

    Any sum over an `axis_name` is left to the function.
    """
    return _arranged(function, _split)
