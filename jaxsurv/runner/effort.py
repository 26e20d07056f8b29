"""How hard the compiler works on a program: little for small jobs, and more once that repays.

Work is counted in array elements and never timed. So a script meets the same programs, and gets
the same digits, on every run, whatever is in the cache.
"""

import functools
import os
from typing import Any

import jax

from jaxsurv.compat import HAS_LEGACY_EMITTERS

Options = tuple[tuple[str, Any], ...]

# A Newton fit to this many elements takes a second or two unoptimised, as optimising it would.
BRIEF_WORK = 2**20
# Up to here, a CPU should finish before an accelerator has compiled the program.
SMALL_WORK = 2**22
# From here on, the last tenth of a program's speed is worth the compiler's full effort.
_LONG_WORK, _LARGE_ARGUMENTS = 2**33, 2**19

# Each value hoisted out of a loop would be one more kernel to compile.
_NO_HOISTING = ("xla_disable_hlo_passes", "while-loop-invariant-code-motion")
_FEW_MODULES = ("xla_cpu_parallel_codegen_split_count", 2)
_LEGACY_EMITTERS = [("xla_cpu_use_fusion_emitters", False)] * HAS_LEGACY_EMITTERS
LEAST = (("xla_backend_optimization_level", 0), _NO_HOISTING, _FEW_MODULES, *_LEGACY_EMITTERS)
# XLA otherwise uses only half the width of AVX-512. Other processors ignore this.
FULL = (("xla_cpu_prefer_vector_width", 512),)
MEDIUM = (("xla_backend_optimization_level", 1), _NO_HOISTING, _FEW_MODULES, *FULL)


def options_for(platform: str, elements: int, work: float) -> Options:
    """XLA's options for a program whose arguments have `elements`, and which has `work` to do.

    An option that the user has set in XLA_FLAGS is left to that.
    """
    if platform != "cpu":
        return ()
    chosen = os.environ.get("XLA_FLAGS", "")
    is_long = elements >= _LARGE_ARGUMENTS or work >= _LONG_WORK
    options = FULL if is_long else LEAST if work < BRIEF_WORK else MEDIUM
    return tuple(option for option in options if option[0] not in chosen)


@functools.cache
def _is_known(option: tuple[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(dict([option]))
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compile_with(lowered: jax.stages.Lowered, options: Options) -> jax.stages.Compiled:
    """Compiles with those of the `options` that this version of XLA knows."""
    try:
        return lowered.compile(dict(options))
    except jax.errors.JaxRuntimeError:
        known = dict(filter(_is_known, options))
        if len(known) == len(options):
            raise
        return lowered.compile(known)
