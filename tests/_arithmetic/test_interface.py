"""The engine computes in the arithmetic that it is handed: here, the x87's 19 digits."""

from dataclasses import dataclass
from fractions import Fraction

import jax
import mpmath
import numpy as np
import pytest

import pfjax
from pfjax._arithmetic.double import DoubleArithmetic
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._basis import quantities
from pfjax._engine import kernel, plan, rules
from pfjax._kinematics import mandelstam, regions
from tests.support import distance, independently

LABELS = ["F[2,23]", "F[3,4]", "F[4,89]", "G[4,300]"]


def exactly(number):
    top, bottom = number.as_integer_ratio() if hasattr(number, "as_integer_ratio") else (number, 1)
    return mpmath.mpmathify(top) / bottom


@dataclass(frozen=True)
class Extended(DoubleArithmetic):
    epsilon, pi = float(np.finfo(np.longdouble).eps), 4 * np.arctan(np.longdouble(1))

    def constants(self, numbers):
        if numbers.dtype != object:
            return numbers.astype(np.longdouble)
        digits = [mpmath.nstr(exactly(number), 25) for number in numbers.flat]
        return np.array(digits, np.longdouble).reshape(numbers.shape)

    def to_double(self, arrays):
        return jax.tree.map(lambda array: np.asarray(array, float), arrays)

    def dilogarithm(self, z, complement):
        return self.constants(np.frompyfunc(lambda x: mpmath.polylog(2, exactly(x)).real, 1, 1)(z))


@pytest.mark.skipif(Extended.epsilon > 1e-18, reason="this machine has no wider float")
@pytest.mark.parametrize("region", regions.REGIONS.values(), ids=repr)
def test_a_finer_arithmetic_gives_more_digits(region):
    x = [a * Fraction(100 + k, 70) for k, a in enumerate(region.origin)]
    request = quantities.functions(LABELS).in_region(region, None).request
    exact = independently(pfjax.evaluate, x, LABELS, 22, region=region.name).values
    errors = []
    for arithmetic in (DoubleArithmetic(), Extended()):
        with mpmath.workdps(30), np.errstate(all="ignore"):
            s = mandelstam.derived(mandelstam.invariants(x))
            s = dict(zip(s, arithmetic.constants(np.array([*s.values()])), strict=True))
            u, zero = np.array(region.coordinates(np, s))[:, None], np.zeros(1)
            planned = plan.plan(request, (0,), True, arithmetic)
            layout, tables = planned.layout, planned.of_channel(0)
            nodes = rules.nodes(rules.Grid("gauss-legendre", 16, 10), arithmetic)
            start, end = kernel.at_origin(layout, tables, 1), kernel.Points(u, zero, zero)
            chunk = kernel.advance(layout, tables, nodes, end, start, zero)
            real, imaginary = np.frompyfunc(exactly, 1, 1)(chunk.parts).reshape(2, -1)
            errors.append(distance(real + 1j * imaginary, exact))
    assert errors[1] < 2e-16 and errors[1] < errors[0] / 100


def test_the_nodes_are_as_exact_as_the_arithmetic():
    nodes = rules.nodes(rules.Grid("gauss-legendre", 24, 10), DOUBLE_DOUBLE)
    remaining, nested = nodes.remaining[3], nodes.regular[3, :, :24]
    assert abs((3 * sum(nodes.probes[3, 0] * remaining**2) - 1).high) < 1e-30
    assert abs((3 * sum(sum(nested * remaining)) - 1).high) < 1e-30
