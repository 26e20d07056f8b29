"""Reads a jaxpr for its loops, and tells a solver's from one that walks through the data.

A solver's loop ends on a test of real numbers that it changes, and treats its arrays whole. A loop
is a walk if integers alone decide when it ends, or if it indexes a long axis by its counter.
"""

import math
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

LONG = 64  # an axis with more entries than this stands for the rows, columns or event times
_CALLS = {"jit", "closed_call", "checkpoint", "remat2", "custom_jvp_call", "custom_vjp_call"}


class Loop(NamedTuple):
    where: str  # the file and the function that made it, as in "numerics/linalg.py:sweep"
    steps: float  # infinite if the data set the bound, and 0 for a solver's loop
    nests: tuple[float, ...]  # its steps times those of one, two or more loops around it


def _inner_jaxprs(eqn):
    for value in jax.tree.leaves(list(eqn.params.values())):
        if isinstance(value, ClosedJaxpr | Jaxpr):
            yield getattr(value, "jaxpr", value)


def _is_real(var):
    return jnp.issubdtype(var.aval.dtype, jnp.inexact)


def _indexed_axes(eqn):
    """The length of each axis along which `eqn` picks a place, with the operand that picks it."""
    name = eqn.primitive.name
    if name in ("dynamic_slice", "dynamic_update_slice"):
        part, first = (eqn.outvars[0], 1) if name == "dynamic_slice" else (eqn.invars[1], 2)
        axes = zip(eqn.invars[0].aval.shape, part.aval.shape, eqn.invars[first:], strict=True)
        return [(whole, index) for whole, taken, index in axes if taken < whole]
    if name == "gather" or name.startswith("scatter"):
        numbers = eqn.params["dimension_numbers"]
        axes = numbers.start_index_map if name == "gather" else numbers.scatter_dims_to_operand_dims
        return [(eqn.invars[0].aval.shape[axis], eqn.invars[1]) for axis in axes]
    return []


def _follow(jaxpr, inputs, walked=None):
    """For each output, the union of the labels of those `inputs` that it depends on.

    With a list `walked`, labels pass through integers only, and it gets the length of each axis
    that is indexed by a labelled one.
    """
    labels = dict(zip(jaxpr.invars[::-1], inputs[::-1], strict=False))

    def read(var):
        return set() if isinstance(var, Literal) else labels.get(var, set())

    for eqn in jaxpr.eqns:
        given = [read(var) for var in eqn.invars]
        found = [set().union(*given)] * len(eqn.outvars)
        if not any(given):
            continue
        if eqn.primitive.name in _CALLS:
            found = _follow(next(_inner_jaxprs(eqn)), given, walked)
        elif walked is not None:
            walked += [length for length, index in _indexed_axes(eqn) if read(index)]
            # The operands of a branch or of a loop's body are the last of the equation's.
            body = eqn.params.get("body_jaxpr")
            for inner in _inner_jaxprs(eqn) if body is None else [body.jaxpr]:
                _follow(inner, given, walked)
        for var, label in zip(eqn.outvars, found, strict=True):
            if walked is None or jnp.issubdtype(var.aval.dtype, jnp.integer):
                labels[var] = label
    return [read(var) for var in jaxpr.outvars]


def _while_steps(eqn):
    test, body = eqn.params["cond_jaxpr"].jaxpr, eqn.params["body_jaxpr"].jaxpr
    state = body.invars[eqn.params["body_nconsts"] :]
    changing = [{k} if body.outvars[k] is not var else set() for k, var in enumerate(state)]
    sources, (deciding,) = _follow(body, changing), _follow(test, changing)
    for _ in state:
        deciding = deciding.union(*(sources[k] for k in deciding))
    if not any(_is_real(state[k]) for k in deciding):
        return math.inf
    counters = [
        label & sources[k] if jnp.issubdtype(state[k].aval.dtype, jnp.integer) else set()
        for k, label in enumerate(changing)
    ]
    _follow(body, counters, walked := [])
    _follow(test, counters, walked)
    return max((length for length in walked if length > LONG), default=0)


def _where(eqn):
    for frame in eqn.source_info.traceback.frames:
        if "site-packages" not in (path := Path(frame.file_name)).parts:
            return f"{path.parent.name}/{path.name}:{frame.function_name.split('.')[0]}"
    return "unknown"


def loops_in(jaxpr, around=()):
    """Every loop of `jaxpr`, at any depth."""
    for eqn in jaxpr.eqns:
        nests = around
        if eqn.primitive.name == "while":
            yield Loop(_where(eqn), _while_steps(eqn), nests := ())
        elif eqn.primitive.name == "scan":
            steps = eqn.params["length"]
            nests = tuple(steps * outer for outer in (1, *around))
            yield Loop(_where(eqn), steps, nests[1:])
        for inner in _inner_jaxprs(eqn):
            yield from loops_in(inner, nests)
