"""Train a network to give the two-loop factor of each event of a file, in the MS-bar scheme.

    python examples/reweighting.py events.lhe --amplitudes=antares-results

One jitted step takes a shuffled batch with any mixture of subprocesses. It finds the exact factors
1 + a H1 + a^2 H2, rescues the unstable events on the device, and updates the network.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from absl import app, flags
from jaxtyping import Float, Int

import pfjax
from pfjax.amplitudes import Amplitudes

_AMPLITUDES = flags.DEFINE_string("amplitudes", "antares-results", "Your clone of that project.")
_STEPS = flags.DEFINE_integer("steps", 300, "Training steps.", 1)
_BATCH = flags.DEFINE_integer("batch", 128, "Events in a step.", 1)

COLOURS = 3
GLUON = 21
METRIC = np.array([1, -1, -1, -1])

Subprocesses = Int[np.ndarray, "subprocess 6"]  # the PDG codes of each


class Events(NamedTuple):
    momenta: Float[np.ndarray, "event 6 4"]
    mu2: Float[np.ndarray, " event"]
    alpha_s: Float[np.ndarray, " event"]
    subprocess: Int[np.ndarray, " event"]  # the index in the file's list of subprocesses

    def rows(self, chosen: np.ndarray) -> "Events":
        return Events(*(array[chosen] for array in self))


def read(path: str, vjj: Amplitudes) -> tuple[Events, Subprocesses]:
    """Return the events of a file, and the list of their subprocesses."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "events.npz"
        # Without loops, this only selects the events and finds their legs and scales.
        pfjax.reweight_file(path, vjj, output, loops=0)
        with np.load(output) as file:
            kept = (file["status"] == pfjax.Status.OK) & ~file["undecayed"]
            momenta, mu2, alpha_s, pdg = (
                file[k][kept] for k in ("momenta", "mu2", "alpha_s", "pdg")
            )
    subprocesses, indices = np.unique(pdg, axis=0, return_inverse=True)
    print(f"{len(pdg)} of {len(kept)} selected events, in {len(subprocesses)} subprocesses")
    return Events(momenta, mu2, alpha_s, indices), subprocesses


def features(events: Events, subprocesses: Subprocesses) -> jax.Array:
    """Return the 15 products of momenta in units of mu, the coupling, and which legs are gluons."""
    i, j = np.triu_indices(6, 1)
    products = (events.momenta[:, i] * events.momenta[:, j]) @ METRIC
    gluons = jnp.asarray(subprocesses == GLUON)[events.subprocess]
    columns = jnp.log(2 * products / events.mu2[:, None]) / 2, 10 * events.alpha_s, gluons
    return jnp.column_stack(columns).astype(np.float32)


def train(vjj: Amplitudes, events: Events, subprocesses: Subprocesses) -> None:
    hard = vjj.evaluator(subprocesses, scheme="msbar", rescue=True)
    width = features(events, subprocesses).shape[1]
    network = eqx.nn.MLP(
        width, "scalar", 64, 3, jax.nn.gelu, dtype=np.float32, key=jax.random.key(0)
    )
    optimiser = optax.adamw(optax.cosine_decay_schedule(5e-3, _STEPS.value))
    state = optimiser.init(eqx.filter(network, eqx.is_array))

    @eqx.filter_jit
    def step(
        network: eqx.nn.MLP, state: optax.OptState, batch: Events
    ) -> tuple[eqx.nn.MLP, optax.OptState, jax.Array]:
        h = hard(batch.momenta, batch.mu2, subprocess=batch.subprocess)
        a = batch.alpha_s * COLOURS / (4 * np.pi)
        is_good = h.status == pfjax.Status.OK.value
        factor = jnp.where(is_good, 1 + a * h["H1"] + a**2 * h["H2"], 1)

        def loss(model: eqx.nn.MLP) -> jax.Array:
            guess = 1 + jax.vmap(model)(features(batch, subprocesses))
            return jnp.mean(optax.huber_loss(guess, factor), where=is_good)

        value, gradients = eqx.filter_value_and_grad(loss)(network)
        updates, state = optimiser.update(gradients, state, eqx.filter(network, eqx.is_array))
        counts = jnp.sum(h.rung == pfjax.Rung.DOUBLE_DOUBLE.value), jnp.sum(~is_good)
        return eqx.apply_updates(network, updates), state, jnp.array([value, *counts])

    history = []
    batches = np.random.default_rng(0).integers(len(events.mu2), size=(_STEPS.value, _BATCH.value))
    for rows in batches:
        network, state, figures = step(network, state, events.rows(rows))
        history.append(figures)
    losses, rescued, flagged = np.transpose(history)
    tenth = max(1, len(losses) // 10)
    print(f"{rescued.sum():.0f} evaluations were rescued, and {flagged.sum():.0f} left out")
    print(f"the loss went from {losses[:tenth].mean():.4g} to {losses[-tenth:].mean():.4g}")


def main(arguments: list[str]) -> None:
    if len(arguments) != 2:
        raise app.UsageError("give one file of events")
    jax.config.update("jax_enable_x64", True)
    try:
        vjj = pfjax.amplitudes.load(_AMPLITUDES.value)
        train(vjj, *read(arguments[1], vjj))
    except pfjax.PfjaxError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    app.run(main)
