"""A new kind of problem needs what docs/architecture.md lists, and no change to a driver."""

from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
import pytest

import pfjax
from bench import limits
from bench.common import lhc_points
from pfjax._arithmetic import double_double
from pfjax._arithmetic.double import DOUBLE
from pfjax._basis import quantities
from pfjax._driver import calling, escalation, functions
from pfjax._driver.settings import Settings
from pfjax._driver.traced import Program
from pfjax._engine.integrals import Integrals, complex_values
from pfjax._inputs.checks import Batch
from pfjax._machine.arrays import namespace

X = np.vstack([lhc_points(3), [limits.point("collinear: s23 -> 0", 12)]])
LABELS = ["F[1,6]", "F[3,4]"]


@dataclass(frozen=True)
class Difference:
    """A contraction: the second function minus three times the first."""

    def tables(self, arithmetic, is_plain):
        return np.array([-3.0])

    def __call__(self, arithmetic, tables, used, details, functions):
        parts, error = functions
        xp = namespace(parts) if arithmetic == DOUBLE else double_double.MODULE
        total = xp.stack([parts[..., 1] + parts[..., 0] * tables[0]], axis=2)
        return Integrals(total, error[:, 1:] + 3 * error[:, :1])


@dataclass(frozen=True)
class Combination(functions.Functions):
    contraction, shape = Difference(), (1,)

    def results(self, inputs, kinematics, sums):
        return complex_values(sums.parts), sums.error


def check(values, status, rung):
    exact = pfjax.evaluate(X, LABELS, "quad").values.astype(complex) @ [-3, 1]
    np.testing.assert_allclose(values[:, 0], exact, rtol=1e-9)
    assert not status.any() and rung.tolist() == [1, 1, 1, pfjax.Rung.DOUBLE_DOUBLE]


PROBLEM = Combination(quantities.functions(LABELS), "2345")


def test_on_the_host():
    job = functions.job(PROBLEM, Batch.of(X, 1, 1), Settings.of(tuned=False))
    result = escalation.evaluate(job)
    check(result.values, result.status, result.rung)


@pytest.mark.slow
def test_inside_jit(x64):
    program = Program(PROBLEM, Settings.of(), (0,), is_plain=False, rescues=True)
    table = functions.table(1e-9)
    run = partial(calling.evaluate, (program,), (len(X),), np.ones(()))
    values, _, status, rung = jax.jit(run)(X, np.zeros((), int), table)
    check(values, status, rung)
