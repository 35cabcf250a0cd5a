"""A batch of events, and how the ladder's steps evaluate those of one kind."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from math import ceil, log10
from typing import Any

import jax
import numpy as np
from jax import Device

from pfjax._arithmetic import double_double
from pfjax._basis.system import Request
from pfjax._driver import scheduling
from pfjax._driver.escalation import Attempt, InHighPrecision
from pfjax._driver.settings import Settings
from pfjax._engine import points, rules
from pfjax._engine.refined import Refined
from pfjax._engine.stretches import Integrals
from pfjax._inputs import checks, numerals
from pfjax._machine import devices
from pfjax._machine.isolation import own_threads
from pfjax._status import Status
from pfjax._types import (
    ByPoint,
    Indices,
    Momenta,
    Tree,
)
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import compiled, double_doubles, doubles, partials, precise, spinors
from pfjax.amplitudes._numbers.spinors import Brackets
from pfjax.amplitudes._physics import screening
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.squares import Setting, Target
from pfjax.amplitudes._physics.subprocess import Couplings

_DOUBLE_DIGITS = 9  # asked for so many, the high-precision engine matches double precision
_USUAL_LOSS = 10  # digits, to cancellation


def _of_events(arrays: Tree, chosen: Indices | list[int]) -> Tree:
    return jax.tree.map(lambda array: array[..., chosen], arrays)


@dataclass(frozen=True)
class EventBatch:
    """Events along one axis, as float64 or as exact numbers."""

    momenta: np.ndarray  # physical; for a partial amplitude all outgoing, in the published order
    mu2: np.ndarray
    subprocesses: list[Any]  # none for a partial amplitude
    which: np.ndarray  # each event's place among them
    flavours: Fraction = Fraction(0)  # Nf / Nc

    def outgoing(self, rows: Indices | list[int]) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the published legs, and which of the given ones they are."""
        if not self.subprocesses:
            return self.momenta[rows], None
        used, places = np.unique(self.which[rows], return_inverse=True)
        order = np.array([self.subprocesses[k].order for k in used])[places]
        return screening.outgoing(np, self.momenta[rows], order), order

    def setting(self, rows: Indices, unit: ByPoint, mu2: ByPoint, event: Brackets) -> Setting:
        couplings = None
        if self.subprocesses:
            used, places = np.unique(self.which[rows], return_inverse=True)
            columns = zip(*(self.subprocesses[k].rounded for k in used), strict=True)
            couplings = Couplings(*(np.stack(column, axis=-1)[..., places] for column in columns))
        return doubles.setting(event, unit, mu2, couplings, float(self.flavours))


@dataclass(frozen=True)
class AtEvents:
    """One target at some of the events, as a problem for the ladder."""

    data: Data
    target: Target
    events: EventBatch

    amplifies = True

    @property
    def work(self) -> Request:
        return partials.functions(self.data, self.target.images, self.target.region).request

    @property
    def relative(self) -> np.ndarray:
        return self.target.relative

    @property
    def is_real(self) -> bool:
        return self.target.is_real

    def _screened(self, rows: Indices) -> tuple[screening.Screened, Momenta]:
        """Also return what rounding to doubles took from the momenta."""
        momenta, order = self.events.outgoing(rows)
        high, low = checks.split(momenta)
        screened = screening.screened(np, high, self.events.mu2[rows].astype(float), order)
        return screened, low * ((screened.status == Status.OK) * screened.unit)[:, None, None]

    def _brackets(self, rows: Indices) -> tuple[screening.Screened, list[Brackets]]:
        target, (screened, low) = self.target, self._screened(rows)
        p = doubles.vector(np, screened.momenta, low)
        return screened, spinors.in_runs(doubles.reals(np), p, target.runs, target.lips_phases)

    def _attempt(
        self, rows: Indices, screened: screening.Screened, first: Brackets, remainders: Estimate
    ) -> Attempt:
        setting = self.events.setting(rows, screened.unit, screened.mu2, first)
        with np.errstate(all="ignore"):
            values, error = self.target(doubles.operations(np), remainders, setting)
        return Attempt(rows, values.T, error.T, screened.status)

    def in_double(
        self, rows: Indices, method: scheduling.Method, settings: Settings
    ) -> Iterator[Attempt]:
        data, target, (screened, runs) = self.data, self.target, self._brackets(rows)

        def finish(chunk: Indices, integrals: Integrals, device: Device) -> Attempt:
            functions = integrals.values.real.T, integrals.values.imag.T, integrals.error.T
            events = _of_events(runs, chunk)
            remainders = compiled.remainders(data, target.images, device, events, *functions)
            return self._attempt(rows[chunk], screened.rows(chunk), events[0], remainders)

        if (is_bad := screened.status != Status.OK).any():
            yield Attempt.failed(rows[is_bad], screened.status[is_bad])
        if not target.loops:  # a tree has no functions
            if len(chunk := np.flatnonzero(~is_bad)):
                zeros = np.zeros((len(chunk), partials.function_count(data, target.images)))
                with own_threads(1) as submit:
                    attempt = submit(finish, chunk, Integrals(zeros, zeros), devices.current()[0])
                    yield attempt.result()
            return
        prepared = doubles.prepared(np, target.region, runs[0].x, screened.unit, screened.mu2)
        # Only high precision can tell a zero from rounding.
        if len(doubtful := rows[~is_bad & (prepared.status != Status.OK)]):
            tasks = (self._task(row, np.inf, settings) for row in doubtful)
            yield Attempt.failed(doubtful, np.array([precise.cause(target, t) for t in tasks]))
        prepared = prepared._replace(status=np.where(is_bad, screened.status, prepared.status))
        settings = replace(settings, tolerance=doubles.FUNCTION_TOLERANCE)
        yield from scheduling.integrate(self.work, prepared, method, settings, finish, lean=False)

    def aims(self, shortfalls: ByPoint, settings: Settings) -> ByPoint:
        if settings.digits is None:
            return double_doubles.aims(np, shortfalls)
        return np.full(len(shortfalls), settings.tolerance / 10**_USUAL_LOSS)

    def in_double_double(
        self, rows: Indices, aims: ByPoint, settings: Settings
    ) -> Iterator[Attempt]:
        data, target, events = self.data, self.target, self.events
        is_safe = checks.can_split(events.momenta[rows]) & checks.can_split(events.mu2[rows])
        if not target.loops or not len(rows := rows[is_safe]):
            return
        screened, runs = self._brackets(rows)
        mu2, exponent = points.apart_from_scale(np, *checks.split(events.mu2[rows]))
        exponent = exponent - 2 * np.log2(screened.unit)
        located = double_doubles.located(
            np, target.region, double_double.from_pairs(runs[0]), mu2, exponent
        )
        located = located._replace(status=np.maximum(located.status, screened.status))

        def finish(chunk: Indices, functions: Refined, device: Device) -> Tree:
            brackets = double_double.from_pairs(_of_events(runs, chunk)), functions
            if settings.tuned:
                return chunk, compiled.refined_remainders(data, target.images, device, *brackets)
            tables = double_doubles.tables(data, target.images)
            return chunk, double_doubles.remainders(target.images, tables, *brackets)

        grid = rules.refined_grid(self.aims(np.ones(1), settings)[0])
        for chunk, (real, imaginary, error) in scheduling.refine(
            self.work, located, grid, aims[is_safe], settings, finish
        ):
            if settings.digits is None:
                remainders = double_doubles.rounded(np, real.high, imaginary.high, error)
                first = _of_events(runs[0], chunk)
                yield self._attempt(rows[chunk], screened.rows(chunk), first, remainders)
                continue
            arrays = real.high + 1j * imaginary.high, real.low + 1j * imaginary.low, error
            for k, row in enumerate(rows[chunk]):
                task, of_event = self._task(row, np.inf, settings), _of_events(arrays, [k])
                yield self._precise_attempt(row, precise.finished(target, task, *of_event))

    def _precise_attempt(self, row: int, outcome: Tree) -> Attempt:
        values, error, cause = outcome
        if self.is_real:
            values = np.array([number.real for number in values], dtype=object)
        return Attempt(*(np.array([part]) for part in (row, values, error, cause)))

    def _task(self, row: int, shortfall: float, settings: Settings) -> precise.Task:
        events, exact = self.events, np.frompyfunc(numerals.exact, 1, 1)
        loss = ceil(log10(shortfall)) if 1 < shortfall < np.inf else _USUAL_LOSS
        unit = Fraction(self._screened(np.array([row]))[0].unit[0])
        return precise.Task(
            exact(events.outgoing([row])[0][0]) * unit,
            unit,
            exact(events.mu2[row]),
            events.subprocesses[events.which[row]].couplings if events.subprocesses else None,
            events.flavours,
            (settings.digits or _DOUBLE_DIGITS) + loss,
        )

    def precisely(
        self, rows: Indices, step: InHighPrecision, shortfalls: ByPoint, settings: Settings
    ) -> Iterator[Attempt]:
        status = self._screened(rows)[0].status
        if (is_bad := status != Status.OK).any():
            yield Attempt.failed(rows[is_bad], status[is_bad])
        rows, shortfalls = rows[~is_bad], shortfalls[~is_bad]
        tasks = map(partial(self._task, settings=settings), rows, shortfalls)
        # A rescue leaves room for its rounding to double.
        tolerance = settings.tolerance / (2 if settings.digits is None else 1)
        workers = max(1, min(settings.workers or 1, len(rows)))
        outcomes = precise.solve_all(
            self.data, self.target, tasks, tolerance, step.most_digits, workers
        )
        yield from map(self._precise_attempt, rows, outcomes)
