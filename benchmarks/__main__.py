"""Runs the benchmarks and prints Markdown tables: python -m benchmarks [topic ...]

The exit status is 1 if any required figure is missed.
"""

import multiprocessing
import os
import pkgutil
import platform
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax

from benchmarks.harness import Limit, Speed, describe, run_topic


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
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows += pool.submit(run_topic, topic).result()

    device = jax.devices()[0]
    print(f"Device: {jax.device_count()} x {device.device_kind}; {os.cpu_count()} cores;", end=" ")
    print(f"JAX {jax.__version__}; Python {platform.python_version()}.")
    headers = {
        Speed: ["work", "ours", "first call", "peer", "its time", "ratio", "required", "goal"],
        Limit: ["work", "measured", "at most"],
    }
    for kind, header in headers.items():
        print("\n| " + " | ".join(header) + " |\n" + "| --- " * len(header) + "|")
        print(*(describe(row) for row in rows if isinstance(row, kind)), sep="\n")
    return int(not all(row.met for row in rows))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
