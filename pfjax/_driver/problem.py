"""What the drivers ask of a problem, such as some pentagon functions or a hard function.

A problem is a chain of pure steps around the engine:

    numbers --screen--> inputs --kinematics--> x --(engine)--> functions
            --contraction--> sums --results--> values and errors

Each step works on NumPy arrays and inside `jit`. `kinematics` and the contraction also work in
every arithmetic, and `results` always gets doubles. The point is the first axis of every array.
"""

from collections.abc import Hashable
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Inexact, PyTree

from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._arithmetic.interface import Arithmetic
from pfjax._basis.system import Request
from pfjax._driver.settings import Settings
from pfjax._engine import points, rules
from pfjax._engine.integrals import Integrals
from pfjax._engine.kernel import Points
from pfjax._machine.arrays import namespace
from pfjax._types import Array, ByPoint

CONTRACTION_BLOCK = 256  # the points that a program contracts at a time; an event takes up to 2 MB

_TO_COORDINATES = {DOUBLE: points.in_double, DOUBLE_DOUBLE: points.in_double_double}


class Amplification(Enum):
    """How much larger the errors of a problem's values are than those of its functions."""

    NONE = auto()  # the values are the functions
    MILD = auto()  # they are products of a few
    STRONG = auto()  # they are sums in which large terms cancel


class Inputs(NamedTuple):
    """Points that are safe to compute: a bad one has been replaced by a harmless one."""

    # [point, variable], all of order 1. Derivatives are by these, and the first is mu2.
    variables: Pair
    exponent: ByPoint  # the pentagon functions are those of 2^exponent x / variables[:, 0]
    constants: PyTree  # whatever else the problem needs to know of each point


class Screened(NamedTuple):
    status: ByPoint  # why a point is bad, or OK
    inputs: Inputs
    sort_key: ByPoint  # points with the same key are likely to lie in the same channel


class Kinematics(NamedTuple):
    x: Pair  # [point, 6]: the invariants of the pentagon functions, of order 1
    details: PyTree = None  # what the contraction and the results need
    error_factor: ByPoint | float = 1.0  # the error of x over that of one sum in double-double


class Contraction(Hashable, Protocol):
    """The costly sums of functions times coefficients. Its `repr` names it in the cache."""

    def tables(self, arithmetic: Arithmetic, is_plain: bool) -> PyTree:
        """Return its constant arrays on the host, for the plain or the native form."""

    def __call__(
        self,
        arithmetic: Arithmetic,
        tables: PyTree,
        used: Array | int,
        details: PyTree,
        functions: Integrals | None,
    ) -> Integrals:
        """Return the sums. Only those of the first `used` points matter."""


class Problem(Hashable, Protocol):
    """What to compute. It holds no points, and its `repr` names it in the cache."""

    @property
    def request(self) -> Request | None:
        """The pentagon functions that it needs, if any."""

    @property
    def ordering(self) -> str:
        """The permutation of x at which they are evaluated."""

    @property
    def contraction(self) -> Contraction | None:
        """Without one, `results` gets the functions themselves."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one point's values."""

    @property
    def is_real(self) -> bool: ...

    @property
    def relative(self) -> np.ndarray | bool:
        """The values for which the tolerance is relative; see `accuracy.error_over_tolerance`."""

    @property
    def amplification(self) -> Amplification: ...

    @property
    def resolution(self) -> float:
        """Closer than this to the edge, x is too rough to tell whether the point lies outside."""

    @property
    def twin_factors(self) -> np.ndarray:
        """Multiplied by these, the variables give the same values with other rounding errors.

        Such a twin of a point tells how accurate its derivatives are; see `_machine/twins.py`.
        """

    def screen(self, numbers: Pair, constants: PyTree) -> Screened:
        """Check the caller's numbers [point, number], of which the first is mu2.

        The variables must be these numbers, or some of them, times factors without derivatives.
        """

    def kinematics(self, arithmetic: Arithmetic, inputs: Inputs) -> Kinematics:
        """Return the invariants. In double precision they have derivatives."""

    def distance_to_edge(self, kinematics: Kinematics) -> ByPoint:
        """Return how far the variables can move before the point becomes singular."""

    def target_accuracy(self, error_ratio: ByPoint, settings: Settings) -> ByPoint:
        """Return the accuracy that the functions need for the values to meet the tolerance.

        `error_ratio` is the error over the tolerance in double precision.
        """

    def results(
        self, inputs: Inputs, kinematics: Kinematics, sums: Integrals
    ) -> tuple[Inexact[Array, "point value"], Float[Array, "point value"]]:
        """Return the values and their errors."""


class Located(NamedTuple):
    """Where the engine has to integrate to. Only `points` has the point as its last axis."""

    kinematics: Kinematics
    points: Points | None  # None if the problem needs no functions
    status: ByPoint
    channel: ByPoint


def locate(problem: Problem, arithmetic: Arithmetic, inputs: Inputs) -> Located:
    """Take inputs to the points of the integration, and say why one lies outside the region."""
    kinematics = problem.kinematics(arithmetic, inputs)
    if problem.request is None:
        zeros = namespace(inputs).zeros_like(inputs.exponent, np.int8)
        return Located(kinematics, None, zeros, zeros)
    mu2 = inputs.variables[:, 0]
    (u, shift, error), status, channel = _TO_COORDINATES[arithmetic](
        problem.request.region, kinematics.x, mu2, inputs.exponent, problem.ordering
    )
    if arithmetic != DOUBLE:  # a double's rounding hides the error of x
        error = error * kinematics.error_factor
    return Located(kinematics, Points(u, shift, error), status, channel)


def double_double_grid(problem: Problem, settings: Settings) -> rules.Grid:
    """Return the grid that suits the loosest target accuracy of a problem."""
    return rules.double_double_grid(float(problem.target_accuracy(np.ones(1), settings)[0]))
