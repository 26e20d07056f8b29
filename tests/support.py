"""Helpers that several test files share."""

import functools
import json
import re
from pathlib import Path

import jax
import numpy as np

ROOT = Path(__file__).parent.parent


@functools.cache
def reference(topic):
    """The values that tests/reference/generate.R stored for `topic`."""
    return json.loads((ROOT / "tests" / "reference" / f"{topic}.json").read_text())


def _loop_lengths(module):
    """The trip counts of the counted loops in a StableHLO module."""
    pattern = r"cond \{\s*%\S+ = stablehlo.constant dense<(\d+)> : tensor<i\d+>"
    return [int(length) for length in re.findall(pattern, module)]


def assert_lowers_for_gpu(function, *args, longest_loop=64):
    """Checks that `function` lowers for CUDA with no host callback and no loop over rows.

    Give it more than `longest_loop` rows and distinct times, or a loop over them would pass.
    """
    assert max(np.size(leaf) for leaf in jax.tree.leaves(args)) > longest_loop
    module = jax.export.export(jax.jit(function), platforms=["cuda"])(*args).mlir_module()
    assert "callback" not in module
    assert max(_loop_lengths(module), default=0) <= longest_loop
