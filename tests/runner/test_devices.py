"""Bootstraps and studies in other processes: on several devices, on two hosts, and cut short."""

import signal
import socket
import time
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.support import output_of, python_process

# Few rows have ph.ecog == 3, so some replicates lose that level and take the slow path.
FIT = """
import sys, jax, numpy as np, jaxsurv as js
from jaxsurv.compat import enable_x64
fit = js.coxph("Surv(time, status == 2) ~ age + sex + I(ph.ecog == 3)", js.datasets.lung())

def study():
    draw = lambda key: js.simulate.cox_times(key, np.zeros(50))
    with enable_x64(True):
        return js.simulate.study(jax.random.key(0), draw, lambda key, t: t.mean(), 1.0, datasets=70)
"""
JOIN = """
import sys, jax
jax.distributed.initialize(sys.argv[2], 2, int(sys.argv[3]), coordinator_bind_address=sys.argv[2])
"""
RUN = """
options = dict(seed=3, checkpoint=sys.argv[1] + ".checkpoint")
fit.bootstrap(40, **options)
estimates = fit.bootstrap(100, **options).estimates
np.savez(f"{sys.argv[1]}{jax.process_index()}", estimates, study().estimates.value)
print(jax.device_count())
"""
# Only the second process is short of memory, in one way after another.
SHORT = """
from unittest import mock
from jaxsurv.runner import hardware, programs
from jaxsurv.runner.chunks import map_chunks
from tests.runner.test_memory import exhausted_above, squares

def outcome(*patch):
    sizes = []
    def stage(indices):
        sizes.append(len(indices))
        return indices
    with mock.patch.object(*patch) if jax.process_index() else mock.MagicMock():
        try:
            found = map_chunks(squares, (), 200, stage=stage)
        except MemoryError:
            return "refused"
    assert (found == np.arange(200)[:, None] ** 2).all()
    return sizes[-1] // jax.device_count()

print(
    outcome(hardware, "_CPU_CHUNK", 16),
    outcome(hardware, "_CPU_BUDGET", 50_000),
    outcome(programs.Executable, "__call__", exhausted_above(8)),
    outcome(programs.Executable, "__call__", exhausted_above(0)),
    outcome(hardware, "host_memory", lambda: 1e3),  # too little for a chunk
    outcome(hardware, "host_memory", lambda: 1e6),  # and for the results
    outcome(hardware, "_CPU_CHUNK", 32),
)
"""
pytestmark = pytest.mark.filterwarnings("ignore:.*replicates failed")


@pytest.fixture(scope="module")
def here():
    namespace = {}
    exec(FIT, namespace)
    return SimpleNamespace(**namespace)


def assert_same_as(here, path):
    result = here.fit.bootstrap(100, seed=3)
    assert 0 < result.n_failed < 100
    with np.load(path) as theirs:
        assert_allclose(theirs["arr_0"], result.estimates, rtol=0, atol=1e-6)
        assert_allclose(theirs["arr_1"], here.study().estimates.value)


@pytest.mark.further
def test_four_devices_give_the_same_replicates(here, tmp_path):
    process = python_process(FIT + RUN, tmp_path / "run", JAX_NUM_CPU_DEVICES="4")
    assert output_of(process).split()[-1] == "4"
    assert_same_as(here, tmp_path / "run0.npz")


def test_two_processes_agree_on_replicates_chunks_and_refusals(here, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    code, options = JOIN + FIT + RUN + SHORT, {"GLOO_SOCKET_IFNAME": "lo"}
    processes = [
        python_process(code, tmp_path / "run", address, rank, JAX_NUM_CPU_DEVICES=count, **options)
        for rank, count in enumerate("12")
    ]
    try:
        for rank, process in enumerate(processes):
            lines = output_of(process).splitlines()
            assert "3" in lines
            assert "16 2 2 refused refused refused 32" in lines
            assert_same_as(here, tmp_path / f"run{rank}.npz")
    finally:
        for process in processes:
            process.kill()


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.further_cases
def test_a_stopped_run_resumes_to_the_same_result(here, tmp_path, stop):
    fit, path = here.fit, tmp_path / "checkpoint"
    # Python ignores Ctrl-C if it was started in the background, unless it is told otherwise.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    endless = "fit.bootstrap(10**7, seed=3, checkpoint=sys.argv[1])"
    process = python_process(f"{listen}{FIT}{endless}", path)
    try:
        while not (path.exists() and path.stat().st_size > 2000):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        process.send_signal(stop)
        _, errors = process.communicate(timeout=60)  # the whole run would take far longer
    finally:
        process.kill()
    assert stop == signal.SIGKILL or "KeyboardInterrupt" in errors

    with np.load(path) as archive:
        count = len(archive["arr_0"]) + 100
    assert 100 < count < 10**7
    resumed = fit.bootstrap(count, seed=3, checkpoint=path)
    assert_allclose(resumed.estimates, fit.bootstrap(count, seed=3).estimates, rtol=0, atol=1e-6)


@pytest.mark.quick
def test_a_fit_ignores_the_callers_mesh_and_rules_of_promotion():
    code = """
import jax, jaxsurv as js
with jax.set_mesh(jax.make_mesh((2,), ("x",))), jax.numpy_dtype_promotion("strict"):
    fit = js.coxph("Surv(time, status == 2) ~ age", js.datasets.lung())
    print(fit.coef["age"], fit.bootstrap(4).se["age"])
"""
    found = output_of(python_process(code, JAX_NUM_CPU_DEVICES="2", JAXSURV_CACHE_DIR=""))
    fit = js.coxph("Surv(time, status == 2) ~ age", js.datasets.lung())
    expected = [fit.coef["age"], fit.bootstrap(4).se["age"]]
    np.testing.assert_allclose(np.array(found.split(), float), expected, rtol=1e-5)
