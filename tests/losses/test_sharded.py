"""Runs on_four_devices.py in a new process, since JAX fixes its devices when it starts."""

import subprocess
import sys

import pytest

from tests.support import ROOT, further

SCRIPT = """
import sys, jax, pytest
jax.config.update("jax_num_cpu_devices", 4)
options = ["-q", "-p", "no:cacheprovider", "-m", sys.argv[1]]
sys.exit(pytest.main(["tests/losses/on_four_devices.py", *options]))
"""


@pytest.mark.parametrize("marks", ["not further", *further("further")])
def test_losses_and_metrics_on_four_devices(marks):
    command = [sys.executable, "-c", SCRIPT, marks]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
