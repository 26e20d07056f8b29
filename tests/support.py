"""Helpers that several test files share."""

import contextlib
import functools
import json
import math
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import jax
import numpy as np
import pytest

from jaxsurv.compat import enable_x64
from jaxsurv.core.numerics import platforms
from jaxsurv.runner import programs
from tests.loops import LONG, loops_in

ROOT = Path(__file__).parent.parent


@functools.cache
def reference(topic):
    """The values that tests/reference/generate.R stored for `topic`."""
    return json.loads((ROOT / "tests" / "reference" / f"{topic}.json").read_text())


# The loops that a GPU too must take in turn. docs/devices.md gives the reason for each.
SEQUENTIAL = {
    "coxnet/path.py:advance",
    "coxnet/path.py:_work_through",
    "numerics/linalg.py:sweep",
    "numerics/linalg.py:have_full_rank",
    "simulate/cox.py:refit_surely",
}


def loops_on_gpu(function, *args):
    """The loops in `function`, which must lower for CUDA with no host callback."""
    with platforms.target("gpu"):
        traced = jax.jit(function).trace(*args)
        assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
    return list(loops_in(traced.jaxpr.jaxpr))


def _assert_no_walks(function, args, longest_loop):
    """Refuses a loop that the data bound, and a loop or a nest of them as long as a long axis."""
    axes = {length for leaf in jax.tree.leaves(args) for length in np.shape(leaf) if length > LONG}
    lengths = {math.inf} | {length + more for length in axes for more in (-1, 0, 1)}
    walks = {
        loop
        for loop in loops_on_gpu(function, *args)
        if loop.steps > longest_loop or lengths & {loop.steps, *loop.nests}
        if loop.where not in SEQUENTIAL
    }
    assert not walks, f"A GPU would take these loops a step at a time: {walks}"


def assert_lowers_for_gpu(function, *args, longest_loop=LONG):
    """Checks that `function` lowers for CUDA with no host callback and no loop over rows.

    Give it more than `longest_loop` rows and distinct times, or a loop over them would pass.
    """
    assert max(np.size(leaf) for leaf in jax.tree.leaves(args)) > longest_loop
    _assert_no_walks(function, args, longest_loop)


@contextlib.contextmanager
def gpu_branches():
    """Runs the GPU's side of every platform choice, on whatever device there is."""
    with (
        platforms.target("gpu"),
        mock.patch.object(programs, "target", lambda _: platforms.target("gpu")),
        no_programs(),
    ):
        yield


def python_process(code, *args, **environment):
    """Starts `code` in a new interpreter, at the project's root, with its output piped."""
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, args)],
        cwd=ROOT,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output_of(process, timeout=600):
    """Waits for a process from `python_process` to succeed, and returns what it printed."""
    try:
        output, errors = process.communicate(timeout=timeout)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output


_COUNTERS = []


def _record(event, seconds, fun_name="", **_):
    for counter in _COUNTERS:
        if event.endswith("jaxpr_trace_duration"):
            counter.traced.append(fun_name)
        if event.endswith("backend_compile_duration"):
            counter.compiled.append(fun_name)


jax.monitoring.register_event_duration_secs_listener(_record)


@contextlib.contextmanager
def counting():
    """Collects the names of all that JAX traces and compiles, in any thread."""
    _COUNTERS.append(counter := SimpleNamespace(traced=[], compiled=[]))
    try:
        yield counter
    finally:
        _COUNTERS.pop()


@contextlib.contextmanager
def no_programs(cache_folder=""):
    """Runs as a new process would: with no program in memory, and that folder for its cache."""
    with (
        mock.patch.object(programs, "_history", functools.cache(programs._history.__wrapped__)),
        mock.patch.dict(os.environ, JAXSURV_CACHE_DIR=str(cache_folder)),
    ):
        yield


@contextlib.contextmanager
def recording():
    """Collects the signature of each program that goes through the gateway."""
    seen, history = {}, programs._history
    with mock.patch.object(programs, "_history", lambda key: seen.setdefault(key, history(key))):
        yield seen


def assert_programs_lower_for_gpu(signatures):
    """Checks that each program lowers for CUDA, with no loop along a long axis of its arrays."""
    assert signatures
    for signature in signatures:
        types = [jax.ShapeDtypeStruct(shape, dtype) for shape, dtype, _ in signature.types]
        with enable_x64(signature.settings[0]):
            _assert_no_walks(signature.apply, [types], longest_loop=math.inf)


def further(*cases):
    """Cases of a slow test that only `pytest -m further` runs."""
    return [pytest.param(case, marks=pytest.mark.further) for case in cases]
