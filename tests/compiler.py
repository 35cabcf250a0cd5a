"""XLA's options in the tests. This must be read before JAX is imported.

Optimising takes most of a compilation, so the tests' own `jit` does without, and so do evaluators
that they call outside `jit`. pfjax's other programs are optimised, and each evaluator has
one test that passes `OPTIMISED` to `jit`.
"""

from importlib import metadata

HASTY = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
OPTIMISED = {"xla_backend_optimization_level": 3, "xla_llvm_disable_expensive_passes": False}
if metadata.version("jaxlib").startswith("0.10."):  # later ones have only the newer emitters
    HASTY["xla_cpu_use_fusion_emitters"] = False
    OPTIMISED["xla_cpu_use_fusion_emitters"] = True

HASTY_FLAGS = " ".join(f"--{name}={value}".lower() for name, value in HASTY.items())
