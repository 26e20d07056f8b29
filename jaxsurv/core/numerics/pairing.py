"""Arrays pair by position. This warns when pandas inputs look as if their labels should decide."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numpy as np

from jaxsurv.errors import DataWarning, warn

Function = TypeVar("Function", bound=Callable[..., Any])


def is_reordered(labels: Any, others: Any) -> bool:
    """Whether a pandas Index holds `others` in another order."""
    if len(labels) != len(others) or np.array_equal(labels, others) or labels.equals(others):
        return False
    return bool(labels.isin(others).all()) and set(labels) == set(others)


def _check(arguments: Mapping[str, Any]) -> None:
    indexes = [(name, value.index) for name, value in arguments.items() if hasattr(value, "iloc")]
    for k, (name, index) in enumerate(indexes):
        if earlier := [other for other, labels in indexes[:k] if is_reordered(index, labels)]:
            return warn(
                f"The index of `{name}` holds the labels of `{earlier[0]}`'s in another order. Rows"
                " are paired by position, not by index: align them first, as with .loc, or pass"
                " .to_numpy() if the positions are right.",
                DataWarning,
            )


def paired_by_position(function: Function) -> Function:
    """Makes a function of arrays compare the indexes of any pandas arguments."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        _check(dict(zip(names, args, strict=False)) | kwargs)
        if isinstance(training := kwargs.get("training"), tuple | list):
            _check({f"training[{k}]": values for k, values in enumerate(training)})
        return function(*args, **kwargs)

    return cast(Function, checked)
