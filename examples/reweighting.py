"""Train a float32 surrogate of a two-loop event weight, and unweight in two stages with it.

The weight is |sum of coefficient times monomial|^2. THE COEFFICIENTS HERE ARE AN ILLUSTRATION,
AND NO CROSS SECTION: put an amplitude's own in `MONOMIALS` and `coefficients`.

The method is that of Danziger, Janssen, Schumann and Siegert (arXiv:2109.11964): events are
first accepted by the surrogate, and only those get an exact value, which corrects it.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from absl import app, flags
from matplotlib.figure import Figure

import pfjax

_STEPS = flags.DEFINE_integer("steps", 1500, "Training steps.")
_EVENTS = flags.DEFINE_integer("events", 50000, "Events to unweight.")

MONOMIALS = ["1", "F[1,5]^2*F[2,3]", "-str5*F[1,5]*F[3,4]", "F[4,20]/sqrtG3[1]", "F[4,7]"]
FUNCTIONS = pfjax.monomials(MONOMIALS).evaluator(channels=["45"])
MU2, BATCH = 200.0**2, 128


def coefficients(x: Any) -> Any:
    ratio = x[:, :1] / x[:, 4:5]
    return ratio * jnp.array([1.0, 0.05, 0.1, 0.02, 0.02])


def weight(x: Any, result: pfjax.Result) -> Any:
    return 1e-4 + abs((coefficients(x) * result.values).sum(axis=1)) ** 2


def events(count: int, seed: int) -> tuple[Any, Any]:
    return pfjax.invariants(pfjax.sample_momenta(count, seed))


def exact_weights(x: Any, parity: Any) -> np.ndarray:
    """Outside the training step, flagged points are rescued."""
    result = FUNCTIONS.rescue(FUNCTIONS(x, MU2, parity), x, MU2, parity)
    if result.status.any():
        raise SystemExit("some points could not be evaluated")
    return np.asarray(weight(x, result))


def log_surrogate(network: Any, x: Any, parity: Any) -> Any:
    features = jnp.column_stack([jnp.log(abs(x[:, 1:]) / MU2), parity])
    return 3 * jax.vmap(network)(features.astype(jnp.float32))


def train(steps: int) -> Any:
    network = eqx.nn.MLP(6, "scalar", 64, 3, jax.nn.gelu, dtype=jnp.float32, key=jax.random.key(0))
    optimiser = optax.adam(optax.cosine_decay_schedule(1e-2, steps))
    state = optimiser.init(eqx.filter(network, eqx.is_array))

    @eqx.filter_jit
    def step(network: Any, state: Any, x: Any, parity: Any) -> Any:
        result = FUNCTIONS(x, MU2, parity)
        good = result.status == pfjax.Status.OK  # flagged points stay out of the loss
        target = jnp.log(jnp.where(good, weight(x, result), 1.0)).astype(jnp.float32)

        def loss(network: Any) -> Any:
            return jnp.mean((log_surrogate(network, x, parity) - target) ** 2, where=good)

        updates, state = optimiser.update(eqx.filter_grad(loss)(network), state)
        return eqx.apply_updates(network, updates), state

    for x, parity in zip(*(np.split(own, steps) for own in events(steps * BATCH, 0)), strict=True):
        network, state = step(network, state, x, parity)
    return network


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def main(_: list[str]) -> None:
    jax.config.update("jax_enable_x64", True)
    network, generator = train(_STEPS.value), np.random.default_rng(0)
    x, parity = events(_EVENTS.value, 1)
    guess = np.exp(np.asarray(log_surrogate(network, x, parity), dtype=float))

    # An event above a stage's ceiling keeps its excess as weight, so nothing is biased.
    first = np.minimum(guess / np.quantile(guess, 0.99), 1)
    chosen = np.flatnonzero(generator.random(len(x)) < first)
    corrected = exact_weights(x[chosen], parity[chosen]) / first[chosen]
    second = np.minimum(corrected / np.quantile(corrected, 0.9), 1)
    final = np.zeros(len(x))
    final[chosen] = corrected / second * (generator.random(len(chosen)) < second)

    # For comparison only: every exact weight, and one-stage unweighting with them.
    exact = exact_weights(x, parity)
    chance = np.minimum(exact / np.quantile(exact, 0.99), 1)
    plain = exact / chance * (generator.random(len(x)) < chance)
    gain = effective_size(final) / len(chosen) / (effective_size(plain) / len(x))
    pull = (final - exact).mean() / (final - exact).std() * np.sqrt(len(x))
    print("The weight is an illustration, and no cross section.")
    print(f"{len(x)} events, {len(chosen)} exact evaluations, {np.count_nonzero(final)} kept")
    print(f"effective sample size {effective_size(final):.0f}")
    print(f"gain for each exact value {gain:.1f}")
    print(
        f"mean weight {final.mean():.5g}, exactly {exact.mean():.5g}: {pull:+.1f} standard errors"
    )
    if abs(pull) > 4:
        raise SystemExit("the estimate is off by more than four standard errors")
    print("the estimate is unbiased within its error")

    figure = Figure((9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.loglog(exact, guess, ".", markersize=1)
    left.set(xlabel="exact weight (an illustration)", ylabel="surrogate")
    for own, label in ((exact, "all exact weights"), (final, "two-stage unweighting")):
        right.stairs(
            *np.histogram(np.sqrt(x[:, 4]), 25, (130, 630), weights=own / len(x)), label=label
        )
    right.set(xlabel=r"$\sqrt{s_{45}}$ [GeV]", ylabel="mean weight in the bin")
    right.legend()
    figure.savefig("reweighting.png")


if __name__ == "__main__":
    app.run(main)
