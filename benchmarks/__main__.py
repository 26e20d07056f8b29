"""Runs the benchmarks and prints Markdown tables: python -m benchmarks [topic ...]

The exit status is 1 if any required figure is missed.
"""

import importlib
import os
import pkgutil
import platform
import sys
from pathlib import Path

import jax

from benchmarks.harness import Limit, Speed


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def describe(row):
    flag = "" if row.met else " (missed)"
    if isinstance(row, Limit):
        cells = [row.work, f"{row.value:.3g} {row.unit}{flag}", row.most or ""]
    else:
        times = duration(row.ours.seconds), duration(row.ours.first)
        peer = row.peer, duration(row.peer_seconds)
        cells = [row.work, *times, *peer, f"{row.ratio:.1f}{flag}", row.must or "", row.goal or ""]
    return "| " + " | ".join(map(str, cells)) + " |"


def main(topics):
    modules = {module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])}
    known = sorted(modules - {"__main__", "harness"})
    if unknown := set(topics) - set(known):
        sys.exit(f"Unknown topic {sorted(unknown)}; choose from {known}.")
    rows = []
    for topic in topics or known:
        for row in importlib.import_module(f"benchmarks.{topic}").run():
            print(describe(row), file=sys.stderr, flush=True)
            rows.append(row)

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
