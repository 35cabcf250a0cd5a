"""Weights from predictions of H2, with exact values at a random share of the events.

An event with the prediction S is drawn with the probability p. In place of H2 it gets

    S + (H2 - S) / p    if it is drawn,    and    S    if it is not.

The mean over the draw is H2, however poor S is. So every sum of weights is unbiased. The draw adds
the variance (H2 - S)^2 (1 - p) / p, which the drawn events estimate without bias if each counts
1 / p times. Where S is not finite, p is 1.
"""

from __future__ import annotations  # so that `help` shows the short names of the types

from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int

from pfjax._driver import escalation
from pfjax._errors import InputError, short_repr, warn
from pfjax._inputs import checks
from pfjax._result import Result
from pfjax._status import Status
from pfjax._types import ArrayInput, Progress
from pfjax.amplitudes import _weights
from pfjax.amplitudes._hard import HardFunctions
from pfjax.amplitudes._physics import weights
from pfjax.amplitudes._surrogates import inputs, models, regression
from pfjax.amplitudes._surrogates.models import Model

_PAGE = 4096  # consecutive events whose random numbers come from one generator
_DOUBLES = _weights.Numbers(digits=None)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class EstimatedWeights(Result[np.ndarray]):
    """The `Result` of `Amplitudes.weights` with an `exact_fraction`.

    The factors `tree` and `1loop` are exact. Where `probability` is below 1, the factor `2loop` is
    an estimate: it is right in sums over many events, and its own `error` is NaN. With
    `with_hard=True`, `H2` and its coefficients are NaN unless they were computed.

    Attributes:
        is_exact: `[...]` whether H2 was computed.
        probability: `[...]` the probability that it would be: `exact_fraction`, or else 1.
        predicted_H2: `[..., scale]` the surrogate's prediction, or NaN where there is none.
        added_variance: `[..., scale]` the variance that the draw adds to a sum of `w * 2loop` is
            the sum of `w**2 * added_variance`. It is estimated from the drawn events.
    """

    is_exact: np.ndarray
    probability: np.ndarray
    predicted_H2: np.ndarray
    added_variance: np.ndarray

    def __reduce__(self) -> tuple[Any, ...]:
        return EstimatedWeights, tuple(getattr(self, field.name) for field in fields(self))


class Draw(NamedTuple):
    """The rule that picks the events to compute exactly. `checked` makes one."""

    fraction: float
    seed: int

    def picks(self, positions: Int[np.ndarray, " event"]) -> Bool[np.ndarray, " event"]:
        """Return which events are drawn. That depends only on the seed and on their positions."""
        pages, in_page = np.divmod(positions, _PAGE)
        uniform = np.empty(len(positions))
        order = np.argsort(pages, kind="stable")
        different, starts = np.unique(pages[order], return_index=True)
        for page, rows in zip(different.tolist(), np.split(order, starts[1:]), strict=False):
            # NumPy promises that the raw bits of a generator stay the same in all its versions.
            bits = np.random.PCG64([page, self.seed]).random_raw(_PAGE)
            uniform[rows] = (bits[in_page[rows]] >> 11) * 2.0**-53
        return uniform < self.fraction


def checked(exact_fraction: Any, seed: object, loops: int) -> Draw:
    """Return the draw that a caller's arguments ask for."""
    is_number = checks.is_real(exact_fraction) and not isinstance(exact_fraction, bool)
    if not is_number or not 0 < exact_fraction <= 1:
        raise InputError(
            "exact_fraction must be above 0 and at most 1, such as 0.05 for one event in twenty, "
            f"not {short_repr(exact_fraction)}"
        )
    if loops != 2:
        raise InputError(f"exact_fraction saves work at two loops, so it cannot have loops={loops}")
    return Draw(float(exact_fraction), checks.whole_number(seed, "seed"))


def of_call(
    functions: HardFunctions, surrogate: Model | None, exact_fraction: object, seed: object
) -> Draw | None:
    """Check these arguments of `Amplitudes.weights`. None says that every event is to be exact."""
    if surrogate is not None:
        regression.check(surrogate, functions.nf, functions.view.scheme)
    if exact_fraction is None:
        if surrogate is not None:
            warn("without exact_fraction every event is computed, and the surrogate is not used")
        return None
    draw = checked(exact_fraction, seed, functions.view.loops)
    if surrogate is None and draw.fraction < 1:
        raise InputError("exact_fraction needs a surrogate, such as that of fit_surrogate")
    if functions.settings.digits is not None:
        raise InputError("exact_fraction gives estimates, so it needs precision='double'")
    return draw


def positions(event: ArrayInput | None, batch: tuple[int, ...]) -> Int[np.ndarray, " event"]:
    """Return each event's position in its sample. By default that is its index in the batch."""
    if event is None:
        return np.arange(np.prod(batch, dtype=int))
    given = np.asarray(event)
    if given.size and (given.dtype.kind not in "iu" or (given.astype(np.int64) < 0).any()):
        raise InputError(f"event must hold whole numbers, 0 or more, not {short_repr(event)}")
    flat = checks.broadcast_flat(given, batch, "event").astype(np.int64)
    if len(np.unique(flat)) < len(flat):
        raise InputError("event names a position twice, so those events would share their draw")
    return flat


def _predicted(
    functions: HardFunctions,
    surrogate: Model,
    momenta: np.ndarray,
    pdg: np.ndarray,
    mu2: np.ndarray,
) -> Result:
    """Return the values of `hard` through one loop, with the prediction in place of H2."""
    batch = momenta.shape[:-2]
    one_loop = inputs.at_one_loop(
        functions,
        momenta.reshape(-1, 6, 4).astype(float),
        np.broadcast_to(pdg, (*batch, 6)).reshape(-1, 6),
        np.broadcast_to(mu2, batch).ravel().astype(float),
    )
    is_good = one_loop.inputs.status == Status.OK
    at_mu = np.full(len(is_good), np.nan)
    if is_good.any():
        at_mu[is_good] = models.predictions(surrogate, one_loop.inputs.values[is_good])
    hard = one_loop.hard
    by_scale = at_mu[:, None] if functions.view.scales else at_mu
    hard.values[..., hard.labels.index("H2")] += by_scale
    return escalation.shaped(hard, batch, functions.view.shape)


@np.errstate(invalid="ignore", over="ignore")  # a prediction may be any number
def estimated_weights(
    functions: HardFunctions,
    surrogate: Model | None,
    draw: Draw,
    events: _weights.Events,
    event_positions: Int[np.ndarray, " event"],
    with_hard: bool,
    progress: Progress | None,
) -> EstimatedWeights:
    """Return the factors of events along one axis. Without a surrogate, all are exact."""
    view = functions.view
    count = len(event_positions)
    h2 = view.labels.index("H2")
    is_two_loop = np.char.startswith(view.labels, "H2")
    hard = escalation.blank(count, len(view.relative), view.labels, True, False)
    hard = escalation.shaped(hard, (count,), view.shape)
    hard.values[:] = np.nan
    if surrogate is not None and draw.fraction < 1:
        hard = _weights.averaged(_DOUBLES, partial(_predicted, functions, surrogate), events)
    prediction = hard.values[..., h2].copy()  # [event], or [event, scale]
    per_event = (count, *[1] * (prediction.ndim - 1))  # the shape that broadcasts against it
    has_prediction = np.isfinite(prediction).all(axis=tuple(range(1, prediction.ndim)))
    has_prediction &= hard.status == Status.OK
    prediction[~has_prediction] = np.nan
    hard.values[..., is_two_loop] = np.nan
    hard.error[..., is_two_loop] = np.nan

    probability = np.where(has_prediction, draw.fraction, 1.0)
    is_computed = ~has_prediction | draw.picks(event_positions)
    if progress:
        progress(int(np.sum(~is_computed)))
    exact = _weights.hard_functions(_DOUBLES, functions, events.rows(is_computed), progress)
    for name in ("values", "error", "status", "rung"):
        getattr(hard, name)[is_computed] = getattr(exact, name)

    p = probability.reshape(per_event)
    is_drawn = (is_computed & has_prediction).reshape(per_event)
    residual = np.where(is_drawn, hard.values[..., h2] - prediction, 0)
    estimate = np.where(p < 1, prediction + residual / p, hard.values[..., h2])

    result = weights.factors(hard, events.alpha_s, events.generator_alpha_s, with_hard)
    a = weights.expansion_parameter(events.alpha_s)
    per_h2 = result["tree"] * a**2  # the change of the factor 2loop with H2
    two_loops = result.labels.index("2loop")
    estimated = result["1loop"] + per_h2 * estimate
    result.values[..., two_loops] = np.where(p < 1, estimated, result["2loop"])
    result.error[has_prediction, ..., two_loops] = np.nan
    return EstimatedWeights(
        result.values,
        result.error,
        result.status,
        result.rung,
        result.labels,
        is_exact=is_computed & (result.status == Status.OK),
        probability=probability,
        predicted_H2=prediction,
        added_variance=(per_h2 * residual / p) ** 2 * (1 - p),
    )
