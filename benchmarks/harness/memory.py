"""Measures in a new process."""

import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run_python(code):
    """Runs `code` in a new process and returns the JSON that it prints last."""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def peak_memory(code):
    """The peak resident memory, in GB, of a new process that runs `code`. Linux only."""
    # getrusage would report the parent's peak, which a child inherits.
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return run_python(f"{code}\n{report}") * 1024 / 1e9
