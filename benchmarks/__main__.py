"""Runs the benchmarks and prints Markdown tables: python -m benchmarks [topic ...]

Each row's `must` is a target that it has to reach, and the exit status is 1 if any is missed. Its
`goal` is one to work towards.
"""

import os
import pkgutil
import platform
import sys
from pathlib import Path

import jax

from benchmarks.harness.report import Limit, Speed, line, run_topic
from benchmarks.harness.timing import in_new_process
from jaxsurv.runner.hardware import core_count


def main(topics):
    modules = {module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])}
    known = sorted(modules - {"__main__", "harness"})
    if unknown := set(topics) - set(known):
        sys.exit(f"Unknown topic {sorted(unknown)}; choose from {known}.")
    # A first call must compile, as it does for a new user.
    os.environ["JAXSURV_CACHE_DIR"] = ""
    rows = []
    for topic in topics or known:
        # A process for each topic, so that no first call finds another topic's compilation.
        rows += in_new_process(run_topic, f"benchmarks.{topic}")

    device = jax.devices()[0]
    print(f"Device: {jax.device_count()} x {device.device_kind}; {core_count()} cores;", end=" ")
    print(f"JAX {jax.__version__}; Python {platform.python_version()}.")
    for kind in (Speed, Limit):
        print("", line(kind.HEADER), line(["---"] * len(kind.HEADER)), sep="\n")
        print(*(line(row.cells()) for row in rows if isinstance(row, kind)), sep="\n")
    return int(not all(row.met for row in rows))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
