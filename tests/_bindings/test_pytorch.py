"""Evaluators as functions of tensors. CI runs these where it has installed PyTorch."""

import jax
import numpy as np
import pytest

import pfjax
from bench import events
from bench.common import lhc_points
from tests.support import hasty_options, python

pytestmark = pytest.mark.callers


@pytest.fixture
def torch():
    import torch

    return torch


def test_torch_is_imported_only_when_it_is_asked_for():
    script = "import pfjax, sys; pfjax.for_torch, pfjax.amplitudes; print('torch' in sys.modules)"
    assert python(script) == "False\n"


def test_complex_values_pass_gradcheck(torch):
    f = pfjax.evaluator(["F[2,2]", "F[3,4]"], channels=["45"])
    g, x, mu2 = pfjax.for_torch(f), lhc_points(2), np.array([0.7, 1.3])
    tensors = [torch.tensor(array, requires_grad=True) for array in (x, mu2)]
    assert torch.autograd.gradcheck(lambda x, mu2: g(x, mu2=mu2).values, tensors, rtol=1e-5)
    result = g(tensors[0], mu2=tensors[1])
    assert result.status.tolist() == [0, 0] and result.values.dtype == torch.complex128
    assert not jax.enable_x64.value


def test_hard_functions_agree_with_jax_and_have_a_second_order(torch, toy):
    f = toy.evaluator([events.W_GLUONS, [21, 2, -11, 12, 1, 21]], loops=0)
    g = pfjax.for_torch(f)
    p, which = torch.tensor(events.sample(3)), torch.tensor([1, 0, 2])

    def born(p):
        return g(p, 1e4, subprocess=which)["born"][:2].log().sum()

    def in_jax(p):
        return jax.numpy.log(f(p, 1e4, subprocess=which.numpy())["born"][:2]).sum()

    born(p.requires_grad_()).backward()
    with jax.enable_x64(True):
        expected = jax.jit(jax.grad(in_jax), compiler_options=hasty_options())(events.sample(3))
    np.testing.assert_allclose(p.grad, expected, 1e-9, 1e-13)
    factor = torch.tensor(1.1, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradgradcheck(lambda factor: born(p.detach() * factor), [factor])
