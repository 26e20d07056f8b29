"""Settings for the tests and the doctests."""

import os

import jax

# The tests compile hundreds of functions and run each briefly, so optimising the machine code
# would take most of their time. Set XLA_FLAGS, even to nothing, to test the optimised code.
flags = ["--xla_backend_optimization_level=0"]
if jax.__version_info__ < (0, 11):
    flags.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(flags))
os.environ.setdefault("MPLBACKEND", "Agg")
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
