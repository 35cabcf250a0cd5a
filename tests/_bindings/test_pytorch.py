"""Evaluators as functions of tensors. CI runs these where it has installed PyTorch."""

import jax
import numpy as np
import pytest

import pfjax
from bench import events
from bench.common import lhc_points
from tests.support import python

pytestmark = pytest.mark.callers


@pytest.fixture
def torch():
    import torch

    return torch


def test_torch_is_imported_only_when_it_is_asked_for():
    script = "import pfjax, sys; pfjax.for_torch, pfjax.amplitudes; print('torch' in sys.modules)"
    assert python(script) == "False\n"


def test_complex_values_pass_gradcheck_and_agree_with_jax(torch):
    f = pfjax.evaluator(["F[2,2]", "F[3,4]"], channels=["45"])
    g, x, mu2 = pfjax.for_torch(f), lhc_points(2), np.array([0.7, 1.3])
    tensors = [torch.tensor(array, requires_grad=True) for array in (x, mu2)]
    assert torch.autograd.gradcheck(lambda x, mu2: g(x, mu2=mu2).values, tensors, rtol=1e-5)
    result = g(tensors[0], mu2=tensors[1])
    assert result.status.tolist() == [0, 0] and result.values.dtype == torch.complex128
    abs(result["F[3,4]"]).sum().backward()
    with jax.enable_x64(True):
        expected = jax.grad(lambda x: abs(f(x, mu2)["F[3,4]"]).sum())(x)
    np.testing.assert_allclose(tensors[0].grad, expected, 1e-10)
    assert not jax.enable_x64.value


def test_hard_functions_to_the_second_order(torch, toy):
    g = pfjax.for_torch(toy.evaluator([events.W_GLUONS, [21, 2, -11, 12, 1, 21]], loops=0))
    p, which = torch.tensor(events.sample(3)), torch.tensor([1, 0, 2])
    assert g(p, 1e4, subprocess=which).status.tolist() == [0, 0, pfjax.Status.NO_SUCH_SUBPROCESS]

    def born(factor):  # it has the dimension GeV^-4, times the propagator
        return g(p[:2] * factor, 1e4, subprocess=which[:2])["born"].log()

    factor = torch.tensor(1.1, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(born, [factor]) and torch.autograd.gradgradcheck(born, [factor])
