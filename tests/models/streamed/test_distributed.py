"""Two processes, each with its own rows."""

import json
import socket

import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxsurv as js
from tests.streamed_cases import FORMULA, OPTIONS, assert_same, numbers, untidy
from tests.support import output_of, python_process

SCRIPT = """
import json, sys, jax
folder, address, rank = sys.argv[1], sys.argv[2], int(sys.argv[3])
jax.distributed.initialize(address, 2, rank, coordinator_bind_address=address)
import numpy as np, jaxsurv as js
from tests.streamed_cases import *
data, found = untidy(), []
own = [data[:150], data[150:]][rank]

def fit(formula, rows, **options):
    return js.coxph(formula, rows, distributed=True, **options)

learning = FORMULA.replace("x +", "scale(x) +")
fit(learning, own, batch_rows=[40, None][rank], **OPTIONS).save(f"{folder}/parts{rank}")
for formula, rows in [
    (FORMULA, own.assign(time=-own["time"]) if rank else own),
    (FORMULA, own if rank else own.drop(columns="o")),
    (FORMULA + " + z" * rank, own),
    (FORMULA + " + np.log(id + 0)", own),
    (FORMULA, own.assign(arm=1.0) if rank else own),
]:
    try:
        fit(formula, rows)
    except ValueError as error:
        found.append(str(error))
fit(FORMULA, [data[:0], data][rank], **OPTIONS).save(f"{folder}/empty{rank}")
late = {"start": [0, 0, 0, 10, 10], "stop": [9, 11, 14, 12, 13], "event": [1, 0, 0, 1, 0]}
late = {name: values[rank::2] for name, values in (late | {"x": [1, 2, 0, 50, 51]}).items()}
found.append(fit("Surv(start, stop, event) ~ x", late, init=1, max_iterations=0).log_likelihood)
open(f"{folder}/found{rank}", "w").write(json.dumps(found))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    processes = [
        python_process(SCRIPT, path, address, k, GLOO_SOCKET_IFNAME="lo") for k in range(2)
    ]
    try:
        for process in processes:
            output_of(process, timeout=300)
    finally:
        for process in processes:
            process.kill()
    return path


def test_all_get_the_fit_in_memory_or_all_raise(folder):
    for name, formula in {"parts": FORMULA.replace("x +", "scale(x) +"), "empty": FORMULA}.items():
        first, second = (js.load(folder / f"{name}{rank}") for rank in range(2))
        assert_same(first, js.coxph(formula, untidy(), **OPTIONS))
        assert_array_equal(numbers(first), numbers(second))
    causes = "negative", "no column 'o'", "another formula", "is infinite", "different types"
    found = [json.loads((folder / f"found{rank}").read_text()) for rank in range(2)]
    for *messages, log_likelihood in found:
        assert all(cause in message for cause, message in zip(causes, messages, strict=True))
        assert_allclose(log_likelihood, -2.720867652, atol=1e-9)
    assert "Process 1 failed" in found[0][0]
