"""An evaluator inside your own jitted step, on batches with any mixture of subprocesses.

    python examples/jitted_step.py events.lhe antares-results

The step fits the mean two-loop factor by gradient descent; a real loss would take its place. XLA
needs up to a minute to compile it. JAX's persistent cache keeps the program for the next run.
"""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import pfjax

BATCH = 64  # events; another size would be compiled again
STEPS = 20
COLOURS = 3

jax.config.update("jax_enable_x64", True)
if not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
    jax.config.update("jax_compilation_cache_dir", str(Path.home() / ".cache/jax"))

events = pfjax.read_events(sys.argv[1]).without_mixing()
hard = pfjax.amplitudes.load(sys.argv[2]).evaluator(events.subprocesses, scheme="msbar")


@jax.jit
def step(
    guess: jax.Array, momenta: jax.Array, mu2: jax.Array, alpha_s: jax.Array, subprocess: jax.Array
) -> tuple[jax.Array, jax.Array]:
    h = hard(momenta, mu2, subprocess=subprocess)
    a = alpha_s * COLOURS / (4 * np.pi)
    is_ok = h.status == pfjax.Status.OK.value  # with rescue=True, hardly any event is flagged
    factor = jnp.where(is_ok, 1 + a * h["H1"] + a**2 * h["H2"], 1)
    slope = jax.grad(lambda x: jnp.mean((x - factor) ** 2, where=is_ok))(guess)
    return guess - 0.1 * slope, jnp.sum(~is_ok)


guess = jnp.ones(())
flagged = 0
for rows in np.random.default_rng(0).integers(len(events), size=(STEPS, BATCH)):
    batch = events[rows]
    guess, count = step(guess, batch.momenta, batch.mu2, batch.alpha_s, batch.subprocess)
    flagged += int(count)
print(f"{len(events.subprocesses)} subprocesses, {flagged} of {STEPS * BATCH} events flagged")
print(f"the mean two-loop factor is about {guess:.2f}")
