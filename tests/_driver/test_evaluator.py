"""`evaluator` under JAX's transformations, and the forms for GPUs and several devices."""

import os
import re
import subprocess
import sys
from fractions import Fraction
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import pfjax
from bench import limits
from pfjax import Rung, Status
from pfjax._basis.quantities import functions
from pfjax._engine import chunking, plan
from tests import references
from tests.compiler import OPTIMISED
from tests.support import GENERIC, PAPER_BASE, distance, flags_for_devices, independently, permuted

X = np.array(GENERIC, dtype=float)
LABELS = ["F[2,16]", "F[2,23]", "F[3,4]", "F[3,30]", "F[4,89]", "F[4,113]"]
MIXED = np.array([X, PAPER_BASE, permuted(X, "4523"), permuted(X, "2453"), [np.nan] * 6, -abs(X)])
F = pfjax.evaluator(LABELS)
COMPILED = jax.jit(jax.vmap(F))  # the tests share it, so they all take six points


def differences(x, steps):
    """Central differences along each of `steps` in turn, at high precision."""
    h, points, signs = Fraction(1, 10**10), [np.array(list(map(Fraction, x)))], [1]
    for step in steps:
        points = [p + s * h * step.astype(object) for p in points for s in (1, -1)]
        signs = [sign * s for sign in signs for s in (1, -1)]
    with mpmath.workdps(60):
        total = np.array(signs, dtype=object) @ pfjax.evaluate(points, LABELS, 34).values
        return (total * (10**10 // 2) ** len(steps)).astype(complex)


def test_it_needs_64_bit_mode():
    with pytest.raises(pfjax.PrecisionError, match="jax_enable_x64"):
        jax.jit(F)(X)
    with pytest.raises(pfjax.InputError, match=r"pfjax\.evaluator"):
        jax.jit(pfjax.evaluate)(X)


def test_jit_and_vmap_over_mixed_channels(x64):
    result, expected = COMPILED(MIXED), independently(pfjax.evaluate, MIXED, LABELS, 16)
    assert isinstance(result, pfjax.Result)
    assert result.labels == tuple(LABELS)
    assert result.status.tolist() == expected.status.tolist() == [0, 0, 0, 0, 2, 8]
    assert distance(result.values[:4], expected.values[:4].astype(complex)) < 1e-11
    assert np.isnan(result.values[4:]).all()


@pytest.mark.quick
def test_an_optimised_evaluator_of_masters(x64):
    f = jax.jit(pfjax.master_evaluator("1L", channels=["45"]), compiler_options=OPTIMISED)
    result, exact = f(X), independently(pfjax.master_integrals, X, "1L", precision=18)
    assert result.status == Status.OK
    assert (abs(np.asarray(result.values) - exact.values.astype(complex)) <= result.error).all()


def test_it_flags_and_one_call_rescues(x64):
    x = MIXED.copy()
    x[0] = limits.point("collinear: boson along the beam", 11)
    flagged = COMPILED(x)
    assert flagged.status[0] == Status.UNSTABLE
    rescued = F.rescue(flagged, x)
    assert rescued.status.tolist() == [0, 0, 0, 0, 2, 8]
    assert rescued.rung[0] != Rung.DOUBLE == rescued.rung[1]
    exact = independently(pfjax.evaluate, x[:4], LABELS, 16)
    assert distance(rescued.values[:4], exact.values) < 1e-9


@pytest.mark.parametrize(
    "steps",
    [np.array([[1, 2, -1, 3, 1, -2]]), pytest.param(np.eye(6, dtype=int), marks=pytest.mark.slow)],
    ids=["along a line", "along every axis"],
)
def test_jacobians_agree_with_differences_also_on_spurious_zeros(x64, steps):
    jacobians = jax.jit(jax.vmap(jax.jacfwd(lambda x: F(x).values)))(MIXED)
    for x, jacobian in zip(MIXED[:3], jacobians, strict=False):
        assert distance(steps @ jacobian.T, [differences(x, [step]) for step in steps]) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("wide", [False, True])
def test_the_optimised_program_is_honest(x64, wide):
    x, exact = references.stored("scan", "cyclic")
    f = jax.jit(pfjax.evaluator("cyclic", wide=wide), compiler_options=OPTIMISED)
    result = jax.tree.map(np.asarray, f(x))
    good = result.status == Status.OK
    assert good.sum() >= 14 and (abs(result.values - exact) <= result.error)[good].all()


@pytest.mark.slow
def test_reverse_and_second_derivatives(x64):
    f = pfjax.monomials(["-str5*F[3,4]*F[2,16]/sqrtG3[1]", "F[4,89]"]).evaluator(channels=["45"])

    def loss(x, mu2):
        result = f(x, mu2)
        return jnp.where(result.status == 0, result["F[4,89]"].real, 0).sum()

    def slopes(x):
        return jax.grad(loss, (0, 1))(x, 1.0)

    (gradient, by_scale), (curvature, _) = jax.jit(
        lambda x: jax.jvp(slopes, (x,), (np.eye(6)[[3] * 6],))
    )(MIXED)
    assert np.isfinite(gradient).all() and np.isfinite(curvature).all()
    assert not gradient[2:].any()  # other channels and bad points
    assert float(by_scale) == pytest.approx(-float(np.sum(gradient[:2] * MIXED[:2])), rel=1e-9)
    axes = np.eye(6, dtype=int)
    for k, limit in ((0, 1e-9), (1, 1e-6)):
        assert distance(gradient[k, 1], differences(MIXED[k], [axes[1]])[4].real) < 1e-8
        assert distance(curvature[k, 1], differences(MIXED[k], [axes[1], axes[3]])[4].real) < limit


@pytest.mark.slow
def test_the_gpu_form_is_parallel_lowers_for_cuda_and_agrees(x64):
    wide = pfjax.evaluator(LABELS, wide=True)
    assert distance(wide(MIXED).values[:4], COMPILED(MIXED).values[:4]) < 1e-12
    exported = jax.export.export(jax.jit(lambda x: wide(x).values), platforms=["cuda"])
    text = exported(jax.ShapeDtypeStruct((256, 6), np.float64)).mlir_module()
    assert not re.search(r"callback|custom_call|[<x]f32>", text)
    assert text.count("stablehlo.while") == 2  # over the channels, and over their chunks


def test_chunks_follow_the_device_s_memory():
    tables = plan.plan(functions("all").request, (0,), True).tables
    cards = [SimpleNamespace(memory_stats=lambda n=n: {"bytes_limit": n << 30}) for n in (4, 16)]
    sizes = [chunking.chunk_sizes(card, True, tables, 66)[1] for card in cards]
    assert sizes[1] == 4 * sizes[0] > 256
    assert sizes[0] * chunking.bytes_per_point(tables, 66) <= 1 << 30


SHARDED = """
import jax, numpy as np, pfjax
from pfjax._engine import runner
jax.config.update("jax_enable_x64", True)
x = pfjax.invariants(pfjax.sample_momenta(40))[0] / 1e4
shared = pfjax.evaluate(x, "F[4,7]", tuned=True).values
assert runner.program.cache_info().currsize == 2
f, spec = pfjax.evaluator("F[4,7]", channels=["45"], rescue=True), jax.P("points")
mesh = jax.sharding.Mesh(jax.devices(), "points")
def with_slopes(x):
    return jax.jvp(lambda x: f(x).values, (x,), (x,))
values, slopes = jax.jit(jax.shard_map(with_slopes, mesh=mesh, in_specs=spec, out_specs=spec))(x)
ahead, behind = (pfjax.evaluate(x * (1 + h), "F[4,7]").values for h in (1e-4, -1e-4))
np.testing.assert_allclose(slopes, (ahead - behind) / 2e-4, rtol=1e-5, atol=1e-6)
assert len(values.sharding.device_set) == 2
np.testing.assert_allclose(values, shared, rtol=1e-9, atol=1e-9)
"""


@pytest.mark.slow
def test_a_batch_shards_over_devices():
    environment = os.environ | {"XLA_FLAGS": flags_for_devices(2)}
    assert (
        subprocess.run([sys.executable, "-c", SHARDED], env=environment, check=False).returncode
        == 0
    )
