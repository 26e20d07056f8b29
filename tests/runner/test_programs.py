"""The gateway: the effort of compiling, the device, and programs side by side."""

import gc
import pickle
import threading
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxsurv.lazy import collector_paused
from jaxsurv.runner import effort, hardware, programs
from jaxsurv.runner.precision import precision
from jaxsurv.runner.programs import run, start
from tests.support import counting, no_programs, output_of, python_process

X = np.arange(1024.0)


def scaled(x, factor=2):
    return x * factor


@pytest.fixture
def compiled_with(monkeypatch):
    """The options of each compilation, with none taken over by XLA_FLAGS."""
    seen, compile_with = [], programs.compile_with
    monkeypatch.setenv("XLA_FLAGS", "")
    monkeypatch.setattr(
        programs, "compile_with", lambda low, o: seen.append(o) or compile_with(low, o)
    )
    with no_programs():
        yield seen


def test_arrays_are_traced_and_the_rest_is_static(compiled_with):
    for factor in (np.float64(2), np.float64(3), 4, 5):
        assert_array_equal(run(scaled, X, factor=factor), X * factor)
    assert len(compiled_with) == 3


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_program_computes_in_the_thread_s_precision(dtype):
    with no_programs(), precision(dtype):
        assert run(scaled, X).dtype == start(jnp.negative, X).result().dtype == dtype


def test_the_effort_rises_once_the_work_repays_it(compiled_with):
    for _ in range(3):
        run(scaled, X, cost=effort.BRIEF_WORK / len(X) / 4)
    assert compiled_with == [effort.LEAST]
    run(scaled, X, cost=effort.BRIEF_WORK / len(X) / 4)
    run(scaled, X, cost=1e12)
    run(scaled, np.zeros(10**6))
    assert compiled_with == [effort.LEAST, effort.MEDIUM, effort.FULL, effort.FULL]


@pytest.mark.quick
def test_an_unknown_option_does_not_drop_the_others():
    tried = []

    def compile(options):
        tried.append(options)
        return jax.jit(scaled).lower(X).compile(options)

    options = (("xla_no_such_option", True), *effort.LEAST)
    assert_array_equal(effort.compile_with(SimpleNamespace(compile=compile), options)(X), 2 * X)
    assert tried[-1] == dict(effort.LEAST)


def test_the_user_s_flags_and_accelerators_are_left_alone(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_backend_optimization_level=3")
    assert effort.options_for("cpu", 1, 1) == effort.LEAST[1:]
    assert effort.options_for("gpu", 1, 1) == ()


def test_two_programs_compile_side_by_side(monkeypatch):
    both, compile_with = threading.Barrier(2, timeout=60), programs.compile_with

    def meet(lowered, options):
        both.wait()  # which breaks unless the other is compiling at the same time
        return compile_with(lowered, options)

    monkeypatch.setattr(programs, "compile_with", meet)
    with no_programs():
        pending = start(scaled, X)
        assert_array_equal(run(jnp.negative, pending), -2 * X)
    assert_array_equal(pickle.loads(pickle.dumps(pending)), 2 * X)


def test_small_jobs_stay_on_the_cpu_beside_a_gpu(monkeypatch):
    def devices(backend=None):
        if backend == "cpu" and not has_cpu:
            raise RuntimeError("Unknown backend cpu")
        return [backend or "gpu"]

    chosen, has_cpu = jax.devices()[0], True
    monkeypatch.setattr(jax, "devices", devices)
    assert [hardware.device_for(small) for small in (True, False)] == ["cpu", "gpu"]
    with jax.default_device(chosen):
        assert hardware.devices_for(small=True) == hardware.devices_for(small=False) == [chosen]
    has_cpu = False
    assert hardware.device_for(small=True) == "gpu"


def test_nothing_is_compiled_while_jit_is_disabled():
    with no_programs(), jax.disable_jit(), counting() as counted:
        assert_array_equal(run(scaled, X), 2 * X)
    assert counted.compiled == []


def test_the_collector_is_left_as_it_was():
    with collector_paused():
        with collector_paused():
            pass
        assert not gc.isenabled()
    assert gc.isenabled()


IMPORTS = """
import sys, jaxsurv as js
lung = js.datasets.lung()
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values)
str(js.kaplan_meier("Surv(time, status == 2) ~ sex", lung))
str(js.coxph("Surv(time, status == 2) ~ age", lung))
assert dict(jax.config.values) == before
unused = {"scipy", "formulaic", "matplotlib", "narwhals", "tqdm", "jaxsurv.core.parametric"}
assert not unused & sys.modules.keys(), unused & sys.modules.keys()
"""


def test_an_analysis_imports_only_what_it_needs_and_changes_no_setting(tmp_path):
    # Reading another test's program ahead would import the module of its result.
    output_of(python_process(IMPORTS, JAXSURV_CACHE_DIR=str(tmp_path)))
