"""The two-loop cross section of an event file, with a neural network as the surrogate.

    python examples/reweighting.py events.lhe --amplitudes=antares-results

A few events get their exact H2 once. A small network learns from them to predict H2 from the
one-loop result, which costs a tenth as much. For all other events pfjax then uses the prediction,
and computes a random share exactly, which keeps the cross section unbiased.

`pfjax reweight --exact_fraction=0.05` does the same with a built-in surrogate. This example needs
the extra `ml`.
"""

import time
import timeit
from typing import Any

import equinox as eqx
import jax
import numpy as np
import optax
from absl import app, flags

import pfjax
from pfjax.amplitudes import Amplitudes

_AMPLITUDES = flags.DEFINE_string("amplitudes", "antares-results", "Your clone of that project.")
_TRAINING = flags.DEFINE_integer("training_events", 400, "Events to train on.", 2)
_HELD_OUT = flags.DEFINE_integer("held_out", 100, "Further exact events, to test on.", 2)
_STEPS = flags.DEFINE_integer("steps", 1500, "Training steps.", 1)
_FRACTION = flags.DEFINE_float("exact_fraction", 0.05, "The exact share of the other events.")

SCHEME = "msbar"

# The inputs that depend on neither the scheme nor the scale. H2 - H2_shift does not either.
FEATURES = ("H1_ref", "H1_ref_nf", "phase", "spread", "log_mass2", "log_spread", "timelike")


class Network(eqx.Module):
    """Predicts H2 from one event's row of `surrogate_inputs`."""

    layers: eqx.nn.MLP
    linear: eqx.nn.Linear
    # Tuples are constants, which the training leaves alone.
    columns: tuple[int, ...] = eqx.field(static=True)
    shift_column: int = eqx.field(static=True)
    centre: tuple[float, ...] = eqx.field(static=True)
    width: tuple[float, ...] = eqx.field(static=True)

    def __init__(self, inputs: pfjax.Result, h2: np.ndarray):
        first, second = jax.random.split(jax.random.key(0))
        self.layers = eqx.nn.MLP(len(FEATURES), "scalar", 16, 1, jax.nn.gelu, key=first)
        self.linear = eqx.nn.Linear(len(FEATURES), "scalar", key=second)
        self.columns = tuple(map(inputs.labels.index, FEATURES))
        self.shift_column = inputs.labels.index("H2_shift")
        # The features, and last the target, are scaled to the mean 0 and a width near 1.
        table = np.column_stack([inputs.values[:, self.columns], h2 - inputs["H2_shift"]])
        self.centre = tuple(table.mean(axis=0).tolist())
        self.width = tuple((table.std(axis=0) + 0.05).tolist())

    def __call__(self, row: jax.Array | np.ndarray) -> jax.Array:
        z = (row[np.array(self.columns)] - np.array(self.centre[:-1])) / np.array(self.width[:-1])
        scaled = self.linear(z) + self.layers(z)
        return self.centre[-1] + self.width[-1] * scaled + row[self.shift_column]


def train(inputs: pfjax.Result, h2: np.ndarray) -> Network:
    network = Network(inputs, h2)
    optimiser = optax.adamw(optax.cosine_decay_schedule(0.03, _STEPS.value), weight_decay=0.01)
    state = optimiser.init(eqx.filter(network, eqx.is_array))

    def loss(network: Network) -> jax.Array:
        residual = (jax.vmap(network)(inputs.values) - h2) / network.width[-1]
        return optax.huber_loss(residual, delta=0.3).mean()

    @eqx.filter_jit
    def step(network: Network, state: optax.OptState) -> tuple[Network, optax.OptState]:
        gradients = eqx.filter_grad(loss)(network)
        updates, state = optimiser.update(gradients, state, eqx.filter(network, eqx.is_array))
        return eqx.apply_updates(network, updates), state

    for _ in range(_STEPS.value):
        network, state = step(network, state)
    return network


def weights(vjj: Amplitudes, events: pfjax.EventArrays, **options: Any) -> Any:
    return vjj.weights(
        events.momenta,
        events.pdg,
        events.mu2,
        generator_alpha_s=events.generator_alpha_s,
        average_decay=events.undecayed,
        event=events.event,
        scheme=SCHEME,
        tuned=True,
        **options,
    )


def seconds_per_event(vjj: Amplitudes, events: pfjax.EventArrays, **options: Any) -> float:
    """Time the faster of two calls, since the first may still load a program."""
    some = events[:1000]
    return min(timeit.repeat(lambda: weights(vjj, some, **options), number=1, repeat=2)) / len(some)


def run(vjj: Amplitudes, events: pfjax.EventArrays) -> None:
    labelled_count = _TRAINING.value + _HELD_OUT.value
    if len(events) <= labelled_count:
        raise SystemExit(f"the file has only {len(events)} events: lower --training_events")
    events = events[np.random.default_rng(0).permutation(len(events))]  # a file may be sorted
    labelled = events[:labelled_count]
    rest = events[labelled_count:]

    # 1. Label a few events, once.
    exact = weights(vjj, labelled, with_hard=True)
    is_ok = exact.status == pfjax.Status.OK
    is_training = np.arange(labelled_count) < _TRAINING.value

    def inputs_and_h2(chosen: np.ndarray) -> tuple[pfjax.Result, np.ndarray]:
        some = labelled[chosen & is_ok]
        inputs = vjj.surrogate_inputs(some.momenta, some.pdg, some.mu2, scheme=SCHEME, tuned=True)
        return inputs, exact["H2"][chosen & is_ok]

    # 2. Train the network.
    training_set = inputs_and_h2(is_training)
    start = time.perf_counter()
    network = train(*training_set)
    training_seconds = time.perf_counter() - start

    # 3. Test it on events that it has not seen.
    inputs, h2 = inputs_and_h2(~is_training)
    residual = h2 - jax.vmap(network)(inputs.values)
    print(f"on held-out events it cuts the variance of H2 {h2.var() / residual.var():.0f} times")

    # 4. Estimate the weights of all other events.
    estimating = {"surrogate": network, "exact_fraction": _FRACTION.value}
    estimate = weights(vjj, rest, **estimating)
    factors = np.concatenate([exact["2loop"], estimate["2loop"]])
    is_good = np.concatenate([exact.status, estimate.status]) == pfjax.Status.OK
    value, error = events[is_good].cross_section(factors[is_good])
    added = np.sqrt(np.nansum(rest.weight**2 * estimate.added_variance))
    added *= events.summary.picobarn_per_weight
    print(f"two-loop cross section of {is_good.sum()} events: {value:.5g} +- {error:.2g} pb")
    print(f"the surrogate contributes {added:.2g} pb to that error, in quadrature")

    # 5. Only for the comparison: what would the exact weights have cost?
    exact_seconds = seconds_per_event(vjj, events)
    seconds = seconds_per_event(vjj, events, **estimating)
    saved = exact_seconds - seconds
    print(f"an event takes {1e3 * seconds:.2f} ms in place of {1e3 * exact_seconds:.2f} ms")
    print(f"time saved: {saved * len(rest):.1f} s, against {training_seconds:.1f} s of training")


def main(arguments: list[str]) -> None:
    if len(arguments) != 2:
        raise app.UsageError("give one file of events")
    try:
        events = pfjax.read_events(arguments[1])
        print(events.summary)
        run(pfjax.amplitudes.load(_AMPLITUDES.value), events)
    except pfjax.PfjaxError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    app.run(main)
