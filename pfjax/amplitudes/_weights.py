"""The steps of `Amplitudes.weights` around `hard`, in double precision or with more digits."""

from collections.abc import Callable
from dataclasses import replace

import mpmath
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from pfjax._driver import escalation
from pfjax._result import Result
from pfjax._status import Status
from pfjax.amplitudes._physics import decays, weights

_GUARD_DIGITS = 30  # a boost of the leptons can lose many


class Numbers:
    """Doubles, or mpmath's numbers in a context of their own, which leaves the global one alone."""

    def __init__(self, digits: int | None):
        self._context = None if digits is None else mpmath.mp.clone()
        if self._context is not None and digits is not None:
            self._context.dps = digits + _GUARD_DIGITS
        self.pi = np.pi if self._context is None else +self._context.pi

    def of(self, array: np.ndarray) -> np.ndarray:
        if self._context is None:
            return array.astype(float, copy=False)
        return np.frompyfunc(self._context.convert, 1, 1)(array)

    def for_the_caller(self, array: np.ndarray) -> np.ndarray:
        """Return doubles, or ordinary `mpmath.mpf` with all digits."""
        if self._context is None:
            return array
        return np.frompyfunc(lambda x: mpmath.mp.make_mpf(x._mpf_), 1, 1)(self.of(array))


@np.errstate(invalid="ignore")  # NumPy reports the NaN of a bad event even in an array of objects
def average_over_decays(
    numbers: Numbers,
    hard: Result,
    evaluate: Callable[[np.ndarray, np.ndarray, np.ndarray], Result],
    momenta: Shaped[np.ndarray, "event 6 4"],
    codes: Int[np.ndarray, "event 6"],
    mu2: Shaped[np.ndarray, " event"],
    is_averaged: Bool[np.ndarray, " event"],
) -> Result:
    """Return `hard` with the mean over the leptons' directions in place of some of its events."""
    values, error, status, rung = map(np.array, (hard.values, hard.error, hard.status, hard.rung))
    rows = np.flatnonzero(is_averaged & (status <= Status.UNSTABLE))
    if len(rows):
        events = numbers.of(momenta[rows])
        if events.dtype == object:  # in double precision the input is balanced well enough
            events = decays.balanced(events, codes[rows])
        each = evaluate(
            decays.in_all_directions(events, codes[rows]), codes[rows, None], mu2[rows, None]
        )
        each_values = numbers.of(np.asarray(each.values))
        values[rows], error[rows] = decays.mean(each_values, np.asarray(each.error))
        status[rows] = each.status.max(axis=1)
        rung[rows] = escalation.highest(np.asarray(each.rung), axis=1)
    return Result(values, error, status, rung, hard.labels)


@np.errstate(invalid="ignore")
def factors(
    numbers: Numbers,
    hard: Result,
    alpha_s: Float[np.ndarray, "event ..."],
    generator_alpha_s: Float[np.ndarray, "event ..."],
    with_hard: bool,
) -> Result:
    """Do `weights.factors`. The two couplings are doubles, and count as exact."""
    hard = replace(hard, values=numbers.of(np.asarray(hard.values)))
    result = weights.factors(hard, numbers.of(alpha_s), generator_alpha_s, with_hard, numbers.pi)
    return replace(result, values=numbers.for_the_caller(np.asarray(result.values)))
