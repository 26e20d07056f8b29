"""The one place that chooses between a CPU's form of an algorithm and an accelerator's."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax import lax

# Within `with target("cpu")`, only that platform's branches are traced, which saves a fifth of the
# time. JAX keeps such traces apart from those that may be lowered for any platform.
target = jax.make_user_context(default_value=None)


def choose(*args: Any, cpu: Callable[..., Any], default: Callable[..., Any]) -> Any:
    """Applies the implementation that suits the platform."""
    if target.value is None:
        return lax.platform_dependent(*args, cpu=cpu, default=default)
    return (cpu if target.value == "cpu" else default)(*args)


def map_unevenly(function: Callable[[Any], Any], batch: Any) -> Any:
    """`vmap` for a function whose loops run longer for some members of the batch than for others.

    A CPU gains nothing from a batch in which each waits for the slowest, and takes them in turn.
    """
    return choose(batch, cpu=functools.partial(lax.map, function), default=jax.vmap(function))
