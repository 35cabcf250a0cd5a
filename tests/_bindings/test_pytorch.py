"""JAX functions as functions of tensors. CI runs these where it has installed PyTorch.

Most tests compare a small function with the same formula in plain PyTorch.
"""

import copy
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pfjax
from bench import events
from bench.common import lhc_points
from tests.support import python

pytestmark = pytest.mark.callers

POINT = [0.3, -1.1, 0.7]
DIRECTION = [0.5, 2.0, -1.5]


@pytest.fixture(scope="module")
def torch():
    import torch

    return torch


@pytest.fixture(scope="module")
def tensor(torch):
    return lambda numbers, **options: torch.tensor(np.array(numbers), **options)


def wave(xp, x, scale):
    return xp.exp(1j * scale * x) * x.sum() + x**3


def wave_result(x, scale):
    """A function with an evaluator's output. Its error depends on x, but has no derivative."""
    status = (x.real.sum() < 0).astype(np.int8)
    return pfjax.Result(wave(jnp, x, scale), 1e-16 * abs(x), status, status + 1, ("a", "b", "c"))


@pytest.fixture(scope="module")
def wrapped():
    return pfjax.for_torch(wave_result)


@pytest.fixture(scope="module")
def losses(torch, wrapped):
    """One real function of x through JAX and in plain PyTorch. A wrong conjugation changes it."""

    def loss(x, values):
        return ((2 - 3j) * values * values).imag.sum() + (values.conj() * x).real.sum()

    return (
        lambda x: loss(x, wrapped(x, scale=x[0] * x[1]).values),
        lambda x: loss(x, wave(torch, x, x[0] * x[1])),
    )


def assert_close(actual, expected):
    assert actual.dtype == expected.dtype and actual.shape == expected.shape
    np.testing.assert_allclose(actual.detach(), expected.detach(), rtol=1e-12, atol=1e-13)


def derivative(torch, method, f, x):
    """Differentiate a real function in one of the ways that PyTorch offers."""
    func, forward_ad, functional = torch.func, torch.autograd.forward_ad, torch.autograd.functional
    direction = torch.tensor(DIRECTION, dtype=x.dtype)
    rows = torch.stack([x, 2 * x, x + direction, -x])

    def dual(f):
        with forward_ad.dual_level():
            return forward_ad.unpack_dual(f(forward_ad.make_dual(x, direction))).tangent

    def gradient(f):
        return lambda x: torch.autograd.grad(f(x), x, create_graph=True)[0]

    x = x.clone().requires_grad_(method.endswith("backward") or method.startswith("backward"))
    return {
        "backward": lambda: gradient(f)(x),
        "triple backward": lambda: gradient(lambda x: gradient(lambda x: gradient(f)(x)[0])(x)[1])(
            x
        ),
        "dual": lambda: dual(f),
        "dual of backward": lambda: dual(gradient(f)),
        "backward of dual": lambda: torch.autograd.grad(dual(f), x)[0],
        "jvp": lambda: func.jvp(f, (x,), (direction,))[1],
        "grad": lambda: func.grad(f)(x),
        "jacfwd": lambda: func.jacfwd(f)(x),
        "hessian": lambda: func.hessian(f)(x),
        "jacfwd of jacfwd": lambda: func.jacfwd(func.jacfwd(f))(x),
        "jacrev of jacfwd": lambda: func.jacrev(func.jacfwd(f))(x),
        "jacrev of jacrev": lambda: func.jacrev(func.jacrev(f))(x),
        "jacfwd thrice": lambda: func.jacfwd(func.jacfwd(func.jacfwd(f)))(x),
        "vmap of grad": lambda: func.vmap(func.grad(f), in_dims=1)(rows.T),
        "grad of vmap": lambda: func.grad(lambda rows: func.vmap(f)(rows).prod())(rows),
        "vectorized": lambda: functional.hessian(f, x, vectorize=True),
    }[method]()


@pytest.mark.parametrize(
    "method",
    [
        "backward",
        "triple backward",
        "dual",
        "dual of backward",
        "backward of dual",
        "jvp",
        "grad",
        "jacfwd",
        "hessian",
        "jacfwd of jacfwd",
        "jacrev of jacfwd",
        "jacrev of jacrev",
        "jacfwd thrice",
        "vmap of grad",
        "grad of vmap",
        "vectorized",
    ],
)
def test_derivatives_equal_those_of_plain_torch(torch, tensor, losses, method):
    actual, expected = (derivative(torch, method, loss, tensor(POINT)) for loss in losses)
    assert_close(actual, expected)


def test_the_vectorized_jacobian_in_forward_mode(torch, tensor):
    x = tensor(POINT)
    options = {"vectorize": True, "strategy": "forward-mode"}
    jacobian = torch.autograd.functional.jacobian(pfjax.for_torch(jnp.sin), x, **options)
    assert_close(jacobian, torch.diag(x.cos()))


def test_complex_inputs_follow_the_convention_of_torch(torch, tensor, losses):
    z = tensor([0.3 + 0.2j, -1.1 - 0.4j, 0.7j])
    for method in ("grad", "jvp", "dual of backward"):
        assert_close(*(derivative(torch, method, loss, z.conj()) for loss in losses))


def test_only_the_values_of_a_result_have_derivatives(torch, tensor, wrapped):
    result = wrapped(tensor(POINT, requires_grad=True), 2.0)
    assert result.labels == ("a", "b", "c") and result["b"].requires_grad
    assert not result.error.requires_grad and result.status.dtype == torch.int8
    forward_ad = torch.autograd.forward_ad
    with forward_ad.dual_level():
        result = wrapped(forward_ad.make_dual(tensor(POINT), tensor(DIRECTION)), 2.0)
        assert forward_ad.unpack_dual(result.error).tangent is None


def test_vmap_returns_a_whole_result(torch, tensor, wrapped):
    rows = tensor([POINT, DIRECTION])
    scales = tensor([1.0, 2.0, 3.0, 4.0])
    over_rows = torch.func.vmap(wrapped, in_dims=(0, None))
    result = torch.func.vmap(over_rows, in_dims=(None, 0))(rows, scales)
    assert result.status.tolist() == [[1, 0]] * 4 and result.labels == ("a", "b", "c")
    assert_close(result.values[2, 1], wave(torch, rows[1], 3.0))


def test_any_pytree_goes_in_and_comes_out(torch, tensor):
    def function(given, *, power):
        x = given["x"]
        return {"same": (x, x), "index": x.argmax(), "rest": [x[given["pick"]] ** power, None, 2.0]}

    x = tensor(POINT, requires_grad=True)
    output = pfjax.for_torch(function)({"x": x, "pick": tensor(1)}, power=2)
    assert output["index"].item() == 2 and output["rest"][1:] == [None, 2.0]
    output["same"][0].mul_(3)  # the outputs share no memory with each other or with the input
    assert output["same"][1].tolist() == POINT
    (output["same"][0].sum() + output["rest"][0]).backward()
    assert_close(x.grad, tensor([3, 3 + 2 * POINT[1], 3]))


def test_an_output_that_is_not_used_does_not_spoil_the_gradient(tensor):
    x = tensor([0.0, 4.0], requires_grad=True)
    _, square = pfjax.for_torch(lambda x: (jnp.sqrt(x), x * x))(x)
    square.sum().backward()
    assert x.grad.tolist() == [0, 8]


def test_single_precision_strides_and_empty_batches(torch, tensor):
    cube = pfjax.for_torch(lambda x: x.astype(float) ** 3)
    x = tensor([[1, 2, 3], [4, 5, 6]], dtype=torch.float32, requires_grad=True)
    values = cube(x.T[::2])
    values.sum().backward()
    assert_close(values, tensor([[1.0, 64], [27, 216]]))
    assert_close(x.grad, tensor([[3, 0, 27], [48, 0, 108]], dtype=torch.float32))
    assert torch.func.jvp(cube, (x[0],), (x[1],))[1].tolist() == [12, 60, 162]
    assert torch.func.grad(lambda x: cube(x).sum())(x[:0]).shape == (0, 3)


@pytest.mark.parametrize("kind", ["array", "tensor", "list of arrays", "variable"])
def test_a_refilled_buffer_does_not_change_the_gradient(torch, tensor, kind):
    buffer = np.array(DIRECTION)
    factor = {
        "array": buffer,
        "tensor": torch.from_numpy(buffer),
        "list of arrays": [buffer],
        "variable": torch.from_numpy(buffer).requires_grad_(),
    }[kind]
    x = tensor(POINT, requires_grad=True)
    values = pfjax.for_torch(lambda x, factor: x * jnp.asarray(factor))(x, factor)
    buffer[:] = 100
    values.sum().backward()
    assert x.grad.tolist() == DIRECTION


def test_masked_entries_become_nan(tensor):
    product = pfjax.for_torch(jnp.multiply)
    for numbers in ([2.0, 3.0, 4.0], [2, 3, 4]):
        values = product(tensor(DIRECTION), np.ma.array(numbers, mask=[0, 1, 0]))
        np.testing.assert_array_equal(values, [1, np.nan, -6])
    assert product(tensor(DIRECTION), np.ma.array([2, 3, 4])).tolist() == [1, 6, -6]


def test_an_argument_that_holds_no_numbers_is_named(tensor, wrapped):
    with pytest.raises(pfjax.InputError, match=r"takes tensors.*not 'ht/2'"):
        wrapped(tensor(POINT), "ht/2")


def test_torch_compile(torch, tensor):
    """The values are real, since older versions of PyTorch cannot compile complex products."""
    sine = pfjax.for_torch(lambda x: pfjax.Result(jnp.sin(x), x, None, None, ("a", "b", "c")))

    def loss(x):
        return sine(2 * x)["b"] ** 2

    def step(x):
        loss(x).backward()
        return x.grad

    def compiled(function):
        return torch.compile(function, backend="aot_eager")  # it needs no C++ compiler

    for x in (tensor(POINT), tensor(DIRECTION)):
        expected = tensor([0, 2 * np.sin(4 * x[1].item()), 0])
        assert_close(compiled(sine)(x).values, x.sin())
        assert_close(compiled(step)(x.clone().requires_grad_()), expected)
        assert_close(compiled(torch.func.grad(loss))(x), expected)
        x.requires_grad_()
        assert_close(torch.autograd.grad(compiled(loss)(x), x)[0], expected)


def test_a_recorded_graph_is_refused_and_not_frozen(torch, tensor, losses):
    with pytest.raises(pfjax.PfjaxError, match="linearize"):
        torch.func.linearize(losses[0], tensor(POINT))


def test_copies_give_the_same_values(torch, tensor, wrapped):
    x = tensor(POINT)
    for other in (pickle.loads(pickle.dumps(wrapped)), copy.deepcopy(wrapped)):
        assert_close(other(x, 2.0).values, wave(torch, x, 2.0))


IN_WORKERS = """
import os
import torch
import pfjax

def square(x):
    return x * x

class Slopes(torch.utils.data.Dataset):
    def __init__(self):
        self.function = pfjax.for_torch(square)

    def __len__(self):
        return 1

    def __getitem__(self, index):
        x = torch.tensor(3.0, dtype=torch.float64, requires_grad=True)
        return torch.autograd.grad(self.function(x), x)[0]

def load(slopes, method):
    options = {"num_workers": 1, "multiprocessing_context": method, "timeout": 100}
    try:
        return [batch.item() for batch in torch.utils.data.DataLoader(slopes, **options)]
    except pfjax.PfjaxError as error:
        return "refused" if "JAX hangs after a fork" in str(error) else error

if __name__ == "__main__":
    slopes = Slopes()
    print(load(slopes, "fork"))
    value = slopes.function(torch.tensor(3.0, requires_grad=True))
    print(load(slopes, "fork"))
    print(load(slopes, "spawn"), flush=True)
    if not os.fork():
        try:
            value.backward()
        except pfjax.PfjaxError as error:
            print("refused" if "JAX hangs after a fork" in str(error) else error, flush=True)
        os._exit(0)
    os.wait()
"""


def test_workers_compute_unless_they_are_forks_of_a_process_that_has_used_jax(tmp_path):
    script = tmp_path / "train.py"
    script.write_text(IN_WORKERS)
    text = subprocess.check_output([sys.executable, script], text=True, timeout=300)
    assert text.split() == ["[6.0]", "refused", "[6.0]", "refused"]


UNDER_FAST_MATH = """
import jax, torch, pfjax

def rounding_error(a, b):
    return b - ((a + b) - a)

a, b = (torch.full([64], value, dtype=torch.float64) for value in (1.0, 2.0**-60))
print(pfjax.for_torch(rounding_error)(a, b)[0].item() * 2**60)
"""


def test_fast_math_does_not_reach_compensated_arithmetic():
    assert python(UNDER_FAST_MATH, XLA_FLAGS="--xla_cpu_enable_fast_math=true") == "1.0\n"


def test_phase_space(torch, tensor):
    """The weight is s^2 times a function of u, and the momenta are proportional to sqrt(s)."""
    u = np.random.default_rng(5).random((4, 8))
    sqrt_s = tensor(500.0, requires_grad=True)
    phase_space = pickle.loads(pickle.dumps(pfjax.for_torch(pfjax.phase_space)))
    momenta, weight = phase_space(tensor(u), sqrt_s)
    for actual, expected in zip((momenta, weight), pfjax.phase_space(u, 500), strict=True):
        np.testing.assert_allclose(actual.detach(), expected, rtol=1e-11)
    assert_close(torch.autograd.grad(weight.sum(), sqrt_s)[0], 4 * weight.sum() / sqrt_s)
    slopes, _ = torch.func.jacfwd(lambda sqrt_s: phase_space(u, sqrt_s))(sqrt_s)
    assert_close(slopes, momenta / sqrt_s)


def test_an_evaluator_has_the_derivatives_of_a_logarithm(torch, tensor):
    """F[1,6] is log(s45 / mu2)."""
    f = pfjax.evaluator(["F[1,6]"], channels=["45"])
    g = pickle.loads(pickle.dumps(pfjax.for_torch(f)))
    x = tensor(lhc_points(2))
    mu2 = tensor([0.7, 1.3])
    result = torch.func.vmap(g)(x, mu2)
    assert result.status.tolist() == [0, 0] and result.values.dtype == torch.complex128
    assert_close(result["F[1,6]"].real, torch.log(x[:, 4] / mu2))
    slopes = torch.func.jacfwd(lambda x: g(x, mu2=0.7)["F[1,6]"].real)(x[0])
    np.testing.assert_allclose(slopes * x[0, 4], [0, 0, 0, 0, 1, 0], atol=1e-9)
    assert not jax.enable_x64.value


def test_complex_values_pass_gradcheck(torch):
    f = pfjax.evaluator(["F[2,2]", "F[3,4]"], channels=["45"])
    g, x, mu2 = pfjax.for_torch(f), lhc_points(2), np.array([0.7, 1.3])
    tensors = [torch.tensor(array, requires_grad=True) for array in (x, mu2)]
    assert torch.autograd.gradcheck(lambda x, mu2: g(x, mu2=mu2).values, tensors, rtol=1e-5)


def test_hard_functions_agree_with_jax_and_have_a_second_order(torch, toy):
    f = toy.evaluator([events.W_GLUONS, [21, 2, -11, 12, 1, 21]], loops=0)
    g = pickle.loads(pickle.dumps(pfjax.for_torch(f)))
    p, which = torch.tensor(events.sample(3)), torch.tensor([1, 0, 2])

    def born(p):
        return g(p, 1e4, subprocess=which)["born"][:2].log().sum()

    def in_jax(p):
        return jax.numpy.log(f(p, 1e4, subprocess=which.numpy())["born"][:2]).sum()

    born(p.requires_grad_()).backward()
    with jax.enable_x64(True):
        expected = jax.jit(jax.grad(in_jax))(events.sample(3))
    np.testing.assert_allclose(p.grad, expected, 1e-9, 1e-13)
    factor = torch.tensor(1.1, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradgradcheck(lambda factor: born(p.detach() * factor), [factor])
