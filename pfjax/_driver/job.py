"""The points of one call. Each has a row in a table, which says what problem it belongs to."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Complex, Float, Int, PyTree

from pfjax._arithmetic.compensated import Pair, split_into_doubles
from pfjax._driver.problem import Problem, Screened
from pfjax._driver.settings import Settings
from pfjax._inputs import checks, numerals
from pfjax._machine import chunks
from pfjax._machine.arrays import namespace
from pfjax._status import Status
from pfjax._types import Array, Indices

if TYPE_CHECKING:
    from pfjax.precision._points import Outcome


class Task(NamedTuple):
    """What a point needs beside its numbers. Inside `jit`, other values compile nothing.

    The first axis is the point, or in a table the row that several points share.
    """

    problem_index: Array  # among the problems of the call
    status: Array  # unless it is OK, the point is not computed, and keeps it
    tolerance: Array
    constants: PyTree  # the problem's own

    @staticmethod
    def supported(problem_index: np.ndarray, tolerance: float, constants: PyTree = None) -> "Task":
        """Return a table whose rows are all computed, to the same tolerance."""
        count = len(problem_index)
        status = np.full(count, Status.OK, np.int8)
        return Task(problem_index.astype(np.int8), status, np.full(count, tolerance), constants)

    def look_up(self, which: Array) -> "Task":
        """Return each point's row of this table. An index outside the table gives a status."""
        xp = namespace(which, self)
        is_listed = (which >= 0) & (which < len(self.status))
        found = chunks.select(jax.tree.map(xp.asarray, self), xp.where(is_listed, which, 0))
        status = xp.where(is_listed, found.status, np.int8(Status.NO_SUCH_SUBPROCESS))
        return found._replace(status=status)


class Attempt(NamedTuple):
    """What one evaluation on the host has made of some points."""

    rows: Indices
    cause: Int[np.ndarray, " point"]  # above UNSTABLE, the status of a point that has no values
    values: np.ndarray | None = None  # [point, value], as doubles or as numbers of mpmath
    error: np.ndarray | None = None

    @staticmethod
    def of_outcome(row: int, outcome: "Outcome") -> "Attempt":
        values, error, status = outcome
        return Attempt(np.array([row]), np.array([status]), values[None], error[None])


class Fallback(Protocol):
    """A problem's steps in exact or high-precision arithmetic, for the points of one job."""

    def cause(self, row: int, status: Status) -> Status:
        """Check the status of a point that double-double has found outside the region."""

    def results(
        self,
        row: int,
        high: Complex[np.ndarray, " row"],
        low: Complex[np.ndarray, " row"],
        error: Float[np.ndarray, " row"],
    ) -> "Outcome | None":
        """Do `Problem.results` for sums in double-double. None says that they are too rough."""

    def solve(
        self, rows: Indices, error_ratio: Float[np.ndarray, " point"], digits: int, most_digits: int
    ) -> Iterator[Attempt]:
        """Evaluate with the high-precision engine; `escalation.Level` explains the digits."""


class Given(NamedTuple):
    """A caller's points along one axis, as float64 or as exact numbers."""

    batch: tuple[int, ...]  # the shape that the caller gave them
    mu2: np.ndarray  # [point]
    numbers: np.ndarray  # [point, number]: the rest of what `Problem.screen` takes
    which: Indices  # each point's row of the table


@dataclass(frozen=True)
class Job:
    """A call on the host."""

    problems: tuple[Problem, ...]
    fallback: Callable[[Any, "Job"], Fallback]  # makes that of one of the problems
    table: Task
    given: Given
    labels: tuple[str, ...]
    shape: tuple[int, ...]  # of one point's values, in every problem
    settings: Settings

    @property
    def is_real(self) -> bool:
        return all(problem.is_real for problem in self.problems)

    @property
    def tasks(self) -> Task:
        """Each point's row of the table, without the constants, which are large."""
        return self.table._replace(constants=None).look_up(self.given.which)

    def by_problem(self, is_wanted: np.ndarray | bool = True) -> Iterator[tuple[Problem, Indices]]:
        """Yield each problem that has wanted points, with their indices."""
        problem_index, status, *_ = self.tasks
        is_taken = is_wanted & (status == Status.OK)
        for index, problem in enumerate(self.problems):
            if len(rows := np.flatnonzero(is_taken & (problem_index == index))):
                yield problem, rows

    def fits_double_double(self, rows: Indices) -> np.ndarray:
        fits = checks.fits_double_double
        return fits(self.given.mu2[rows]) & fits(self.given.numbers[rows])

    def screened(self, problem: Problem, rows: Indices) -> Screened:
        """Round these points to double-double, and screen them."""
        _, mu2, numbers, which = self.given
        pieces = (Pair(*split_into_doubles(array[rows])) for array in (mu2, numbers))
        pairs = jax.tree.map(lambda *columns: np.column_stack(columns), *pieces)
        return problem.screen(pairs, chunks.select(self.table.constants, which[rows]))

    def exact(self, row: int) -> tuple[list[numerals.Exact], numerals.Exact, PyTree]:
        """Return a point's numbers and its mu2 as exact numbers, and its constants."""
        _, mu2, numbers, which = self.given
        constants = chunks.select(self.table.constants, which[row])
        return list(map(numerals.exact, numbers[row])), numerals.exact(mu2[row]), constants
