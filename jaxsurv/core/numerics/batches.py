"""Decorators that let a function of rows take a batch that is spread over devices.

They also switch to standard dtype promotion, since these functions choose their own dtypes and
accept events and masks of any. Without a mesh or an `axis_name`, they add nothing to a trace.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

from jaxsurv.core.numerics.arrays import as_array, is_traced
from jaxsurv.core.numerics.meshes import fetched, on_mesh, replicated, row_axes, with_automatic_axes
from jaxsurv.core.numerics.named_axes import AxisName, gather_rows
from jaxsurv.errors import DataError

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = dict[str, Any]
Call = Callable[[Arguments], Any]

# These arguments do not have a row for each member of the batch.
_SHARED = {"axis_name", "baseline", "horizon", "horizons", "times", "training"}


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


def _call_whole(call: Call, arguments: Arguments) -> Any:
    def on_all_rows(arguments: Arguments) -> Any:
        axis_name, arguments = arguments.get("axis_name"), replicated(arguments)
        return call(arguments if axis_name is None else _gather(arguments, axis_name))

    return with_automatic_axes(on_all_rows, fetched(arguments))


def _call_split(call: Call, arguments: Arguments) -> Any:
    rows = [value for name, value in arguments.items() if name not in _SHARED]
    shared = {name: value for name, value in arguments.items() if name in _SHARED}
    return with_automatic_axes(call, arguments | fetched(shared), row_axes(rows))


def _decorate(function: Function, call_spread: Callable[[Call, Arguments], Any]) -> Function:
    signature = inspect.signature(function)

    @functools.wraps(function)
    def decorated(*args: Any, **kwargs: Any) -> Any:
        with jax.numpy_dtype_promotion("standard"):
            if kwargs.get("axis_name") is None and not any(
                map(on_mesh, jax.tree.leaves((args, kwargs)))
            ):
                return function(*args, **kwargs)
            arguments = signature.bind(*args, **kwargs).arguments
            return call_spread(lambda arguments: function(**arguments), arguments)

    return cast(Function, decorated)


def whole_batch(function: Function) -> Function:
    """For a function that compares rows: gives it all of them, on every device.

    This carries out the function's `axis_name`, which its body can ignore.
    """
    return _decorate(function, _call_whole)


def row_by_row(function: Function) -> Function:
    """For a function that treats each row alone: leaves the rows split as they are.

    Any sum over an `axis_name` is left to the function.
    """
    return _decorate(function, _call_split)
