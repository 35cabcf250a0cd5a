"""The steps of `Amplitudes.weights` around `hard`, in double precision or with more digits."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import mpmath
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from pfjax._driver import escalation
from pfjax._errors import InputError
from pfjax._inputs import checks
from pfjax._result import Result
from pfjax._status import Status
from pfjax._switches import switches
from pfjax._types import ArrayInput, Progress
from pfjax.amplitudes import _arguments
from pfjax.amplitudes._hard import HardFunctions
from pfjax.amplitudes._physics import coupling, decays, weights
from pfjax.amplitudes._physics.subprocess import Parameters, without_mixing

_GUARD_DIGITS = 30  # a boost of the leptons can lose many


class Numbers:
    """Doubles, or mpmath's numbers in a context of their own, which leaves the global one alone."""

    def __init__(self, digits: int | None):
        self._context = None
        self.pi = np.pi
        if digits is not None:
            self._context = mpmath.mp.clone()
            self._context.dps = digits + _GUARD_DIGITS
            self.pi = +self._context.pi

    def of(self, array: np.ndarray) -> np.ndarray:
        if self._context is None:
            return array.astype(float, copy=False)
        return np.frompyfunc(self._context.convert, 1, 1)(array)

    def for_the_caller(self, array: np.ndarray) -> np.ndarray:
        """Return doubles, or ordinary `mpmath.mpf` with all digits."""
        if self._context is None:
            return array
        return np.frompyfunc(lambda x: mpmath.mp.make_mpf(x._mpf_), 1, 1)(self.of(array))


class Events(NamedTuple):
    """Checked events along one axis. With several scales, the couplings have an axis for those."""

    momenta: Shaped[np.ndarray, "event 6 4"]
    codes: Int[np.ndarray, "event 6"]  # without CKM mixing
    mu2: Shaped[np.ndarray, " event"]  # NaN where alpha_s is not defined
    is_averaged: Bool[np.ndarray, " event"]  # over the directions of the leptons
    alpha_s: Float[np.ndarray, "event ..."]
    generator_alpha_s: Float[np.ndarray, "event ..."]

    def rows(self, chosen: np.ndarray) -> "Events":
        return Events(*(array[chosen] for array in self))


def flat_events(
    momenta: ArrayInput, pdg: ArrayInput, mu2: ArrayInput, model: Parameters
) -> tuple[tuple[int, ...], np.ndarray, np.ndarray, np.ndarray]:
    """Return the shape of a batch, and along one axis its momenta, unmixed codes and scales."""
    batch, p, each_mu2 = _arguments.events(momenta, mu2)
    codes = without_mixing(_arguments.codes(pdg))
    _arguments.subprocesses(codes, model)  # one subprocess for all events must be supported
    checks.check_broadcasts(codes[..., 0], batch, "pdg without its last axis")
    return batch, p, np.broadcast_to(codes, (*batch, 6)).reshape(-1, 6), each_mu2


def events(
    functions: HardFunctions,
    momenta: ArrayInput,
    pdg: ArrayInput,
    mu2: ArrayInput,
    generator_alpha_s: ArrayInput | None,
    average_decay: ArrayInput,
) -> tuple[tuple[int, ...], Events]:
    """Check the arguments of `Amplitudes.weights`. Return the batch's shape, and its events."""
    model = functions.parameters
    scales = functions.view.scales
    batch, p, codes, each_mu2 = flat_events(momenta, pdg, mu2, model)
    is_averaged = switches(average_decay, "average_decay")
    is_averaged = checks.broadcast_flat(is_averaged, batch, "average_decay")
    given = 0 if generator_alpha_s is None else generator_alpha_s
    generators = checks.concrete(given, "generator_alpha_s")
    generators = checks.broadcast_flat(generators, batch, "generator_alpha_s").astype(float)

    # From here on, both couplings are [event] or [event, scale].
    generators = generators[:, None] if scales else generators
    varied = np.multiply.outer(each_mu2.astype(float), np.square(scales or 1))
    running = coupling.running(varied, model, functions.nf)
    is_undefined = np.isnan(running).any(axis=tuple(range(1, running.ndim)))
    if is_undefined.any() and not np.ndim(np.asarray(mu2)):
        raise InputError(f"alpha_s needs a scale of 1 GeV or more, not mu2={varied.min():g}")
    each_mu2 = np.where(is_undefined, np.nan, each_mu2)
    return batch, Events(p, codes, each_mu2, is_averaged, running, generators)


@np.errstate(invalid="ignore")  # NumPy reports the NaN of a bad event even in an array of objects
def averaged(
    numbers: Numbers,
    evaluate: Callable[[np.ndarray, np.ndarray, np.ndarray], Result],
    given: Events,
    hard: Result | None = None,
) -> Result:
    """Evaluate the events, with the mean over the leptons' directions for those that ask for it.

    `hard` is the result without any mean, if the caller has it.
    """
    momenta, codes, mu2, is_averaged, *_ = given
    hard = hard or evaluate(momenta, codes, mu2)
    values, error, status, rung = map(np.array, (hard.values, hard.error, hard.status, hard.rung))
    rows = np.flatnonzero(is_averaged & (status <= Status.UNSTABLE))
    if len(rows):
        p = numbers.of(momenta[rows])
        if p.dtype == object:  # in double precision the input is balanced well enough
            p = decays.balanced(p, codes[rows])
        each = evaluate(
            decays.in_all_directions(p, codes[rows]), codes[rows, None], mu2[rows, None]
        )
        each_values = numbers.of(np.asarray(each.values))
        values[rows], error[rows] = decays.mean(each_values, np.asarray(each.error))
        status[rows] = each.status.max(axis=1)
        rung[rows] = escalation.highest(np.asarray(each.rung), axis=1)
    return Result(values, error, status, rung, hard.labels)


def hard_functions(
    numbers: Numbers, functions: HardFunctions, given: Events, progress: Progress | None
) -> Result:
    """Return the exact hard functions that the events' weights need."""
    hard = functions(given.momenta, given.codes, given.mu2, progress)
    return averaged(numbers, functions, given, hard)


@np.errstate(invalid="ignore")
def factors(numbers: Numbers, hard: Result, given: Events, with_hard: bool) -> Result:
    """Do `weights.factors`. The two couplings are doubles, and count as exact."""
    hard = replace(hard, values=numbers.of(np.asarray(hard.values)))
    alpha_s = numbers.of(given.alpha_s)
    result = weights.factors(hard, alpha_s, given.generator_alpha_s, with_hard, numbers.pi)
    return replace(result, values=numbers.for_the_caller(np.asarray(result.values)))
