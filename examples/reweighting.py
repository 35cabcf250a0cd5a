"""Train a float32 surrogate of the two-loop weight of W + 2 jets, and unweight with it.

    python examples/reweighting.py --amplitudes=antares-results

The weight is born (1 + a H1 + a^2 H2), over RAMBO events of several subprocesses. It has no
parton densities and no real radiation, so its mean is no cross section.

The method is that of Danziger, Janssen, Schumann and Siegert (arXiv:2109.11964): events are
first accepted by the surrogate, and only those get an exact value, which corrects it.
"""

from time import perf_counter
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from absl import app, flags
from matplotlib.figure import Figure

import pfjax

_AMPLITUDES = flags.DEFINE_string("amplitudes", "antares-results", "Your clone of that project.")
_TRAINING = flags.DEFINE_integer("training", 10000, "Events to train on.")
_STEPS = flags.DEFINE_integer("steps", 8000, "Training steps.")
_EVENTS = flags.DEFINE_integer("events", 30000, "Events to unweight.")

SUBPROCESSES = np.array(
    [
        [2, -1, -11, 12, 21, 21],
        [2, 21, -11, 12, 1, 21],
        [21, -1, -11, 12, -2, 21],
        [21, 21, -11, 12, 1, -2],
        [2, 3, -11, 12, 1, 3],
    ]
)
MU2, A = 91.188**2, 0.118 * 3 / (4 * np.pi)
METRIC, BATCH = np.array([1, -1, -1, -1]), 256


class Events(NamedTuple):
    momenta: np.ndarray
    subprocess: np.ndarray

    def rows(self, chosen: Any) -> "Events":
        return Events(self.momenta[chosen], self.subprocess[chosen])


def events(count: int, seed: int) -> Events:
    p, generator = pfjax.sample_momenta(count, seed), np.random.default_rng(seed)
    boson, direction = p[:, 0], generator.normal(size=(count, 3))
    light = np.column_stack([np.linalg.norm(direction, axis=1), direction])
    lepton = light * ((boson * boson) @ METRIC / (2 * (boson * light) @ METRIC))[:, None]
    legs = [-p[:, 3], -p[:, 4], lepton, boson - lepton, p[:, 1], p[:, 2]]
    return Events(np.stack(legs, axis=1), generator.integers(len(SUBPROCESSES), size=count))


def exact_weights(vjj: Any, sample: Events) -> np.ndarray:
    h = vjj.hard(sample.momenta, SUBPROCESSES[sample.subprocess], MU2)
    if h.status.any():
        raise SystemExit("some events could not be evaluated")
    return h["born"] * (1 + A * h["H1"] + A**2 * h["H2"])


def features(sample: Events) -> np.ndarray:
    """The 15 products of momenta, the sign of tr5, and the subprocess."""
    i, j = np.triu_indices(6, 1)
    products = (sample.momenta[:, i] * sample.momenta[:, j]) @ METRIC
    parity = np.sign(np.linalg.det(sample.momenta[:, [0, 1, 4, 5]]))
    columns = np.log(2 * products / MU2) / 2, parity, np.eye(len(SUBPROCESSES))[sample.subprocess]
    return np.column_stack(columns).astype(np.float32)


def train(sample: Events, weights: np.ndarray, steps: int) -> Any:
    """Return a function that gives the size of each event's weight."""
    x, y = jnp.asarray(features(sample)), jnp.log(abs(weights))
    network = eqx.nn.MLP(x.shape[1], "scalar", 96, 3, jax.nn.gelu, key=jax.random.key(0))
    optimiser = optax.adamw(optax.cosine_decay_schedule(5e-3, steps))
    state = optimiser.init(eqx.filter(network, eqx.is_array))

    def predict(network: Any, x: Any) -> Any:
        return y.mean() + y.std() * jax.vmap(network)(x)

    @eqx.filter_jit
    def step(network: Any, state: Any, rows: Any) -> Any:
        slopes = eqx.filter_grad(lambda model: ((predict(model, x[rows]) - y[rows]) ** 2).mean())(
            network
        )
        updates, state = optimiser.update(slopes, state, eqx.filter(network, eqx.is_array))
        return eqx.apply_updates(network, updates), state

    for rows in np.random.default_rng(0).integers(len(x), size=(steps, BATCH)):
        network, state = step(network, state, rows)
    return lambda batch: np.exp(np.asarray(predict(network, features(batch)), dtype=float))


def unweighted(weights: np.ndarray, quantile: float, generator: np.random.Generator) -> np.ndarray:
    """An event above the ceiling keeps its excess as weight, so nothing is biased."""
    chance = np.minimum(abs(weights) / np.quantile(abs(weights), quantile), 1)
    return weights / chance * (generator.random(len(weights)) < chance)


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def draw(sample: Events, exact: np.ndarray, guess: np.ndarray, final: np.ndarray) -> None:
    figure = Figure((9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.loglog(abs(exact), guess, ".", markersize=1)
    left.set(xlabel="exact weight [GeV$^{-4}$]", ylabel="surrogate")
    energy = 2 * sample.momenta[:, 0, 0]
    for weights, label in ((exact, "all exact weights"), (final, "two-stage unweighting")):
        right.stairs(
            *np.histogram(energy, 25, (130, 630), weights=weights / len(weights)), label=label
        )
    right.set(xlabel=r"$\sqrt{\hat s}$ [GeV]", ylabel="mean weight in the bin")
    right.legend()
    figure.savefig("reweighting.png")


def main(_: list[str]) -> None:
    try:
        vjj = pfjax.amplitudes.load(_AMPLITUDES.value)
    except pfjax.FileError as error:
        raise SystemExit(str(error)) from None
    known, sample = events(_TRAINING.value, 0), events(_EVENTS.value, 1)
    generator, start = np.random.default_rng(2), perf_counter()
    surrogate = train(known, exact_weights(vjj, known), _STEPS.value)
    trained = perf_counter()

    guess = surrogate(sample)
    first = unweighted(guess, 0.99, generator)
    chosen, final = np.flatnonzero(first), np.zeros(len(guess))
    corrected = exact_weights(vjj, sample.rows(chosen)) / guess[chosen] * first[chosen]
    final[chosen] = unweighted(corrected, 0.9, generator)
    done = perf_counter()

    # For comparison only: every exact weight, and one-stage unweighting with them.
    exact = exact_weights(vjj, sample)
    rate = effective_size(unweighted(exact, 0.99, generator)) / (perf_counter() - done)
    size, pull = effective_size(final), (final - exact).sum() / np.linalg.norm(final - exact)
    print(f"{len(exact)} events, {len(chosen)} exact evaluations, {np.count_nonzero(final)} kept")
    print(f"the surrogate's median error is {np.median(abs(guess / abs(exact) - 1)):.1%}")
    print(f"effective sample size {size:.0f}")
    print(f"gain in wall time {size / (done - trained) / rate:.1f}", end=", ")
    print(f"or {size / (done - start) / rate:.1f} with compiling and training")
    print(f"mean weight {final.mean():.5g}, exactly {exact.mean():.5g}: {pull:+.1f} sigma")
    if abs(pull) > 4:
        raise SystemExit("the estimate is off by more than four standard errors")
    print("the estimate is unbiased within its error")
    draw(sample, exact, guess, final)


if __name__ == "__main__":
    app.run(main)
