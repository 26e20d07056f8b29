import subprocess
import sys

from tests.support import ROOT

SCRIPT = """
import os, sys
import jax
before = dict(jax.config.values), dict(os.environ)
import jaxsurv.losses, jaxsurv.metrics
assert not {"pandas", "matplotlib", "formulaic"} & sys.modules.keys()
assert (dict(jax.config.values), dict(os.environ)) == before
jax.config.update("jax_num_cpu_devices", 2)  # refused once anything has started the backend
"""


def test_importing_loads_no_frames_and_changes_no_setting():
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
