"""Events of one kind on their way up: double, finer functions, and then high precision."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial
from math import ceil, log10
from typing import Any

import jax
import numpy as np

from pfjax._arithmetic.compensated import Pair
from pfjax._driver import scheduling
from pfjax._driver.ladder import Progress
from pfjax._driver.settings import DIGITS, Settings
from pfjax._engine import points, stretches
from pfjax._engine.estimate import EPSILON
from pfjax._engine.runner import filled
from pfjax._engine.stretches import Integrator
from pfjax._inputs import checks, numerals
from pfjax._kinematics.permutations import IDENTITY
from pfjax._machine import compilation, devices
from pfjax._status import Rung, Status
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import doubles, partials, spinors
from pfjax.amplitudes._numbers.partials import Estimate, Images
from pfjax.amplitudes._physics import screening, squares
from pfjax.amplitudes._physics.squares import Setting, Target
from pfjax.amplitudes._physics.subprocess import Couplings
from pfjax.precision import MAX_DIGITS

_BLOCK = 2048  # events prepared at a time, which bounds the memory beyond the result
_DOUBLE_DIGITS = 9  # asked for so many, the high-precision engine matches double precision
_USUAL_LOSS = 10  # digits, to cancellation
_MOST_DIGITS = {Rung.QUAD: DIGITS["quad"], Rung.OCTUPLE: MAX_DIGITS}  # of the functions
_CHUNKS_ON_A_CPU = 16  # in one call


@dataclass(frozen=True)
class Events:
    """Events along one axis, as float64 or as exact numbers."""

    momenta: np.ndarray  # physical; for a partial amplitude all outgoing, in the published order
    mu2: np.ndarray
    subprocesses: list[Any]  # none for a partial amplitude
    which: np.ndarray  # each event's place among them
    flavours: Fraction = Fraction(0)  # Nf / Nc

    def outgoing(self, rows: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the published legs, and which of the given ones they are."""
        if not self.subprocesses:
            return self.momenta[rows], None
        order = np.array([self.subprocesses[k].order for k in self.which[rows]])
        return screening.outgoing(np, self.momenta[rows], order), order

    def setting(self, rows: np.ndarray, unit: np.ndarray, mass2: np.ndarray) -> Setting:
        couplings = None
        if self.subprocesses:
            used, places = np.unique(self.which[rows], return_inverse=True)
            columns = zip(*(self.subprocesses[k].rounded for k in used), strict=True)
            couplings = Couplings(*(np.stack(own, axis=-1)[..., places] for own in columns))
        return Setting(unit, mass2, couplings, float(self.flavours))


def signature(data: Data, images: Images, wide: bool) -> tuple[Any, Any]:
    """Return the function that gives the rational part, and arguments to compile it for."""
    capacity = doubles.lanes(wide) * (1 if wide else _CHUNKS_ON_A_CPU)
    event = spinors.event(
        doubles.reals(np), doubles.vector(np, *screening.stand_ins(capacity)), False
    )
    functions = np.zeros((partials.function_count(data, images), capacity))
    arguments = doubles.tables(data, images), event, functions, functions, functions, np.int64(0)
    return partial(doubles.remainders, images, wide), arguments


@compilation.one_at_a_time
@lru_cache(maxsize=32)
def _compiled(data: Data, images: Images, device: Any) -> tuple[Any, Any, int]:
    """Return the program of the rational part, its tables, and the events that a call takes."""
    function, arguments = signature(data, images, devices.is_wide(device))
    tables, event, *_ = arguments
    program = compilation.compiled(function, arguments, device, {}, data.digest)
    return program, jax.device_put(tables, device), len(event.parity)


def _remainders(data: Data, images: Images, device: Any, *arrays: Any) -> Estimate:
    program, tables, capacity = _compiled(data, images, device)
    parts, count = [], arrays[-1].shape[-1]
    for start in range(0, count, capacity):
        used = min(capacity, count - start)
        rows = start + filled(capacity, used)
        found = program(
            tables, *jax.tree.map(lambda a, rows=rows: a[..., rows], arrays), np.int64(used)
        )
        parts.append([np.asarray(own)[..., :used] for own in found])
    return Estimate(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))


class Ladder:
    """Fills in these `rows` of a result, whose arrays have the event as their first axis."""

    def __init__(
        self,
        data: Data,
        target: Target,
        events: Events,
        settings: Settings,
        result: Any,
        progress: Progress | None,
    ):
        self.data, self.target, self.events, self.settings = data, target, events, settings
        self.result, self.progress = result, progress or (lambda count: None)
        self.request = partials.functions(data, target.images, target.region).request

    def _screened(self, rows: np.ndarray) -> tuple[screening.Screened, np.ndarray]:
        momenta, order = self.events.outgoing(rows)
        high, low = checks.split(momenta)
        found = screening.screened(np, high, self.events.mu2[rows].astype(float), order)
        return found, low * ((found.status == Status.OK) * found.unit)[:, None, None]

    def _record(self, rows: Any, values: Any, error: Any, status: Any, rung: Rung) -> None:
        result = self.result
        result.values[rows], result.error[rows], result.status[rows] = values, error, status
        result.rung[rows] = np.where(status > Status.UNSTABLE, Rung.NONE, rung)
        self.progress(int(np.sum(status != Status.UNSTABLE)))

    def _status(self, values: np.ndarray, error: np.ndarray) -> np.ndarray:
        shortfall = squares.shortfall(np, self.target, values, error, self.settings.tolerance)
        return np.where(shortfall <= 1, Status.OK, Status.UNSTABLE)

    def _in_double(self, rows: np.ndarray, method: scheduling.Method, rung: Rung) -> None:
        data, target, (screened, low) = self.data, self.target, self._screened(rows)
        reals = doubles.reals(np)
        p = spinors.on_shell(reals, doubles.vector(np, screened.momenta, low))
        events = [
            spinors.event(reals, [c[legs] for c in p], target.lips_phases)
            for legs in squares.RUNS[: target.runs]
        ]
        x: Pair = events[0].x
        found = points.prepare(
            np, target.region, x.high.T, x.low.T, screened.mu2, np.ones(len(rows)), IDENTITY, False
        )

        def finish(chunk: np.ndarray, functions: stretches.Estimate, device: Any) -> Any:
            own = functions.values.real.T, functions.values.imag.T, functions.error.T
            runs = [
                _remainders(
                    data, target.images, device, jax.tree.map(lambda a: a[..., chunk], event), *own
                )
                for event in events
            ]
            setting = self.events.setting(rows[chunk], screened.unit[chunk], x.high[0, chunk])
            remainders = Estimate(*map(np.stack, zip(*runs, strict=True)))
            values, error = (a.T for a in target(doubles.arithmetic(np), remainders, setting))
            return values, error, self._status(values, error)

        settings = replace(self.settings, tolerance=doubles.FUNCTION_TOLERANCE)
        outcomes = scheduling.integrate(self.request, found, method, settings, finish, lean=False)
        for chunk, (values, error, status) in outcomes:
            self._record(rows[chunk], values, error, status, rung)
        # Only high precision can tell a zero from rounding, so without a rescue this is final.
        if self.settings.highest < Rung.QUAD and (bad := found.status != Status.OK).any():
            self._record(rows[bad], np.nan, np.nan, found.status[bad], rung)

    def _precisely(self, rows: np.ndarray, digits: list[int], most: int, rung: Rung) -> None:
        from pfjax.amplitudes import _precise

        events, settings, exact = self.events, self.settings, np.frompyfunc(numerals.exact, 1, 1)
        tasks = (
            _precise.Task(
                exact(events.outgoing([row])[0][0]),
                exact(events.mu2[row]),
                events.subprocesses[events.which[row]].couplings if events.subprocesses else None,
                events.flavours,
                own,
            )
            for row, own in zip(rows, digits, strict=True)
        )
        # A rescue leaves room for its rounding to double.
        tolerance = settings.tolerance / (2 if settings.digits is None else 1)
        workers = min(settings.workers or 1, len(rows))
        outcomes = _precise.solve_all(self.data, self.target, tasks, tolerance, most, workers)
        for row, (values, error, status) in zip(rows, outcomes, strict=True):
            if self.target.is_real:
                values = np.array([number.real for number in values], dtype=object)
            if settings.digits is None:
                values = values.astype(self.result.values.dtype)
                error = error + EPSILON * abs(values)
                status = max(status, self._status(values[None], error[None])[0])
            self._record(row, values, error, status, rung)

    def _digits_to_rescue(self, rows: np.ndarray) -> list[int]:
        values, error = self.result.values[rows], self.result.error[rows]
        shortfall = squares.shortfall(np, self.target, values, error, self.settings.tolerance)
        return [
            _DOUBLE_DIGITS + (ceil(log10(s)) if 1 < s < np.inf else _USUAL_LOSS) for s in shortfall
        ]

    @np.errstate(all="ignore")
    def climb(self, rows: np.ndarray) -> None:
        tuned = scheduling.is_worth_tuning(self.request, self.settings, len(rows))
        settings = self.settings = replace(self.settings, tuned=tuned)
        status, size = self.result.status, scheduling.block_size(_BLOCK)
        for block in (rows[start : start + size] for start in range(0, len(rows), size)):
            status[block] = np.maximum(self._screened(block)[0].status, Status.UNSTABLE)
            self.progress(int(np.sum(status[block] > Status.UNSTABLE)))
            for rung in map(Rung, range(Rung.DOUBLE, settings.highest + 1)):
                if not len(own := block[status[block] == Status.UNSTABLE]):
                    break
                if settings.digits is not None:
                    rung = Rung.QUAD if settings.digits <= DIGITS["quad"] else Rung.OCTUPLE
                    self._precisely(
                        own, [settings.digits + _USUAL_LOSS] * len(own), MAX_DIGITS, rung
                    )
                    break
                if rung <= Rung.FINE:
                    self._in_double(
                        own, Integrator.once if rung == Rung.DOUBLE else Integrator.measured, rung
                    )
                else:
                    self._precisely(own, self._digits_to_rescue(own), _MOST_DIGITS[rung], rung)
            self.progress(int(np.sum(status[block] == Status.UNSTABLE)))
