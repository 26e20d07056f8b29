"""The errors and warnings that jaxsurv raises, and the checks of simple options."""

import contextlib
import contextvars
import inspect
import numbers
import os
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

__all__ = ["DataError", "DataWarning", "FitWarning"]

_PACKAGE = os.path.dirname(__file__) + os.sep
_PREFIX = contextvars.ContextVar("prefix", default="")
_SILENT = contextvars.ContextVar("silent", default=False)


class DataError(ValueError):
    """The data cannot be used as they are. The message names the column or the rows."""


class NoRows(DataError):
    """No row can be used. That is an error for a model, but not for one batch of its rows."""


class DataWarning(UserWarning):
    """The data were used, but something in them looks unintended."""


class FitWarning(UserWarning):
    """A result was returned, but part of it is missing or unreliable."""


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    """Warns at the first line outside jaxsurv, however deep the call."""
    if _SILENT.get():
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(_PREFIX.get() + message, category, stacklevel=level)


@contextlib.contextmanager
def prefixed_warnings(prefix: str) -> Iterator[None]:
    """Says which of several fits each of our warnings concerns."""
    token = _PREFIX.set(prefix)
    try:
        yield
    finally:
        _PREFIX.reset(token)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Drops our warnings in this thread, for rows that are read many times over."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Raises unless the option `name` has one of the values in `choices`."""
    if value not in tuple(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_level(level: float) -> None:
    """Raises unless `level` is a confidence level."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie strictly between 0 and 1, such as 0.95; got {level!r}.")


def check_count(name: str, count: Any) -> None:
    """Raises unless `count` is a whole number of at least 1."""
    if isinstance(count, bool) or not isinstance(count, numbers.Integral) or count < 1:
        raise ValueError(f"{name} must be a whole number of at least 1; got {count!r}.")


def check_seed(seed: Any) -> None:
    """Raises unless `seed` is a whole number that fits in 64 bits."""
    if (
        isinstance(seed, bool)
        or not isinstance(seed, numbers.Integral)
        or not 0 <= int(seed) < 2**64
    ):
        raise ValueError(f"seed must be a whole number from 0 to 2**64 - 1; got {seed!r}.")


def listing(values: Sequence[Any], limit: int = 8) -> str:
    """The first few values, for a message."""
    shown = ", ".join(map(repr, values[:limit]))
    return shown if len(values) <= limit else f"{shown} and {len(values) - limit} more"


def quoted(names: Iterable[Any], limit: int = 10) -> str:
    """The first few names, each in quotes."""
    return listing([str(name) for name in names], limit)


def check_one_model(fit: object) -> None:
    if hasattr(fit, "fits"):
        raise ValueError("This fit has a model for each cause. Pass one of them: fit.fits[cause].")
