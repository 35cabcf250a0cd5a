"""The native kernels, against the plain form and against exact arithmetic."""

import re
from fractions import Fraction
from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfjax
from bench.common import lhc_points
from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._basis import quantities
from pfjax._engine import kernel, plan, points, rules
from pfjax._kinematics.regions import PRODUCTION
from pfjax._machine import sparse
from pfjax._machine.native import circuits, compiler, graphs, sums
from pfjax._machine.native.calls import Kernel
from tests.support import GENERIC, python

pytestmark = pytest.mark.quick

X = np.array(GENERIC, dtype=float)
SEEDS = st.integers(0, 2**32)
_fractions = np.frompyfunc(Fraction, 1, 1)


@pytest.fixture(params=[4, 8], ids="{} lanes".format)
def any_cpu(request, monkeypatch):
    """LLVM compiles vectors of either width for every CPU."""
    monkeypatch.setattr(compiler, "register_lanes", lambda: request.param)


def random_terms(random, rows, operands):
    lengths = random.integers(0, 7, random.integers(1, 9))
    indices = random.integers(0, rows, (operands, lengths.sum()))
    return sums.Terms(lengths, random.normal(size=lengths.sum()), list(indices))


def summed(terms, *operands):
    """Return the sums by their definition, for arrays of any number type."""
    products = _fractions(terms.coefficients)[:, None]
    for operand, rows in zip(operands, terms.operands, strict=True):
        products = products * operand[rows]
    return np.array(
        [each.sum(axis=0) for each in np.split(products, np.cumsum(terms.lengths)[:-1])]
    )


def one_channel(build, terms):
    return jax.tree.map(lambda array: array[0], build([terms], len(terms.lengths)))


@given(SEEDS, st.sampled_from([1, 5, 5000]), st.integers(1, 2), st.integers(1, 35))
def test_sums_in_double(any_cpu, seed, rows, operand_count, lanes):
    random = np.random.default_rng(seed)
    terms = random_terms(random, rows, operand_count)
    operands = random.normal(size=(operand_count, rows, lanes))
    for build in (sums.build, sparse.build):
        found = sparse.apply(one_channel(build, terms), *operands)
        np.testing.assert_allclose(found, summed(terms, *operands).astype(float), atol=1e-13)


@given(SEEDS, st.integers(1, 2), st.integers(1, 9))
def test_sums_in_double_double(any_cpu, seed, operand_count, lanes):
    random = np.random.default_rng(seed)
    terms = random_terms(random, 5, operand_count)
    exact = _fractions(random.normal(size=(operand_count, 5, lanes))) / 7
    table = one_channel(
        sums.build, terms._replace(coefficients=DoubleDouble.of(terms.coefficients))
    )
    found = DOUBLE_DOUBLE.sums(table, *map(DoubleDouble.rounded, exact))
    assert abs(_fractions(found.high) + _fractions(found.low) - summed(terms, *exact)).max() < 1e-30


def random_graph(seed):
    """Return four steps of four nodes each, after ONE and three inputs."""
    random = np.random.default_rng(seed)
    step = np.repeat(np.arange(5), 4)
    z = np.repeat(np.arange(4, 20), random.integers(0, 4, 16))
    a, b = random.integers(0, 4 * step[z], (2, len(z)))
    nodes = graphs.Nodes(
        step, (step > 0) & (random.random(20) < 0.3), np.full(20, graphs.Form.FROM_BOTH)
    )
    terms = graphs.Terms(z, a, b, random.uniform(-1, 1, len(z)))
    return graphs.Graph(nodes, terms, np.arange(1, 4), random.integers(0, 20, 5))


def by_definition(graph, inputs):
    """Return the outputs [field, output, lane], for inputs that may be complex themselves."""
    one = np.ones_like(inputs[0, :1])
    re, im, t = (
        list(np.vstack([first * one, rows])) for first, rows in zip((1, 0, 0), inputs, strict=True)
    )
    for node in range(4, 20):
        total = np.zeros_like(inputs[:, 0])
        for _, a, b, c in (term for term in zip(*graph.terms, strict=True) if term[0] == node):
            total[0] += c * (re[a] * re[b] - im[a] * im[b])
            total[1] += (
                c * (re[a] * im[b] + im[a] * re[b]) * (-1 if graph.nodes.is_conjugated[node] else 1)
            )
            total[2] += c**2 * (t[a] * (re[b] ** 2 + im[b] ** 2) + t[b] * (re[a] ** 2 + im[a] ** 2))
        for field, value in zip((re, im, t), total, strict=True):
            field.append(value)
    return np.array([re, im, t])[:, graph.outputs]


@settings(max_examples=25)
@given(SEEDS, st.integers(1, 19))
def test_circuits_and_their_derivatives(any_cpu, seed, lanes):
    random = np.random.default_rng(seed)
    graph = random_graph(seed)
    circuit = circuits.Circuit(random_graph, (seed,))
    inputs, tangents = random.uniform(-1, 1, (2, 3, 3, lanes))
    assert_close = partial(np.testing.assert_allclose, rtol=1e-11, atol=1e-12)
    assert_close(circuits.run(circuit, lanes, inputs), by_definition(graph, inputs))

    slopes = by_definition(graph, inputs + 1e-40j * tangents).imag[:2] / 1e-40  # a complex step
    both = np.concatenate([inputs[:2], tangents[:2]], axis=1)
    assert_close(circuits.run(circuit.derived("tangent"), lanes, both), slopes)

    seeds = random.normal(size=slopes.shape)
    both = np.concatenate([inputs[:2], seeds], axis=1)
    adjoints = circuits.run(circuit.derived("adjoint"), lanes, both)

    def real_part_of_product(a, b):
        return (a[0] * b[0] - a[1] * b[1]).sum(axis=0)

    assert_close(real_part_of_product(adjoints, tangents), real_part_of_product(seeds, slopes))


@pytest.mark.parametrize("arithmetic", [DOUBLE, DOUBLE_DOUBLE], ids=["double", "double-double"])
def test_the_forms_of_the_engine_agree(any_cpu, monkeypatch, arithmetic):
    request = quantities.functions(["G[3,40]", "F[4,7]", "F[4,89]"]).request
    x = Pair(lhc_points(3), np.zeros((3, 6)))
    mu2, exponent = Pair(np.ones(3), np.zeros(3)), np.zeros(3, int)
    locate = points.in_double if arithmetic == DOUBLE else points.in_double_double
    nodes = rules.nodes(rules.Grid("gauss-legendre", 24, 10), arithmetic)
    chunks = []
    for is_plain in (False, True):
        monkeypatch.setattr(compiler, "is_available", lambda is_plain=is_plain: not is_plain)
        planned = plan.plan(request, (0,), is_plain, arithmetic)
        setup = planned.layout, planned.of_channel(0)
        ends = locate(PRODUCTION, x, mu2, exponent, "2345").points
        chunks.append(kernel.advance(*setup, nodes, ends, kernel.at_origin(*setup, 3), np.zeros(3)))
    native, plain = chunks
    size = abs(arithmetic.to_double(plain.parts)).max()
    assert (
        abs(arithmetic.to_double(native.parts - plain.parts)).max()
        < 1e3 * arithmetic.epsilon * size
    )
    np.testing.assert_allclose(native.error, plain.error, 0.2)


@pytest.mark.parametrize("call", [lambda f: f, jax.jit], ids=["NumPy", "jit"])
@pytest.mark.parametrize(
    ("operand", "cause"),
    [
        (np.ones((2, 16), np.float32), "operand0 that is not float64"),
        (np.ones(16), "operand0 that is not float64"),
        (np.ones((2, 32)), "result that is not float64[row lane%16]"),
    ],
)
def test_a_kernel_refuses_arrays_that_do_not_fit(x64, call, operand, cause):
    table = one_channel(sums.build, sums.Terms(np.array([1]), np.ones(1), [np.array([1])]))
    native = Kernel.of(sums._sums, float, 1)
    with pytest.raises((ValueError, jax.errors.JaxRuntimeError), match=re.escape(cause)):
        jax.block_until_ready(call(lambda a: native([*table.arrays(2), a], [(1, 16)]))(operand))
    with pytest.raises(ValueError, match=r"need \(2,\) rows"):
        sums.apply(table, np.ones((1, 16)))


def test_an_export_has_no_kernels_although_the_program_has(x64):
    function = jax.jit(lambda x: pfjax.evaluator("F[3,4]", channels="45")(x).values)
    assert "@pfjax_pair_integrals" in function.lower(X).as_text()
    exported = jax.export.export(function)(X)
    assert "custom_call" not in exported.mlir_module()
    np.testing.assert_allclose(exported.call(X), pfjax.evaluate(X, "F[3,4]").values, 1e-12)


WITHOUT_LLVM = """
import sys
sys.modules["llvmlite.binding"] = None
import pfjax
from pfjax._cli.main import main
print(repr(complex(pfjax.evaluate({x}, "F[4,7]").values[0])))
main(["info"])
"""


def test_where_the_kernels_cannot_be_loaded_the_plain_form_takes_over():
    value, *info = python(WITHOUT_LLVM.format(x=X.tolist())).splitlines()
    assert complex(value) == pytest.approx(pfjax.evaluate(X, "F[4,7]").values[0], 1e-12)
    assert any(re.match("kernels +plain JAX.* cannot be loaded", line) for line in info)


KEPT_BY_JAX = """
import jax, numpy as np, pfjax
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
events = []
jax.monitoring.register_event_listener(lambda name, **_: events.append(name))
program = jax.jit(pfjax.evaluator("F[3,4]", channels="45")).lower(np.array({x}))
events.clear()
compiled = program.compile()
print("/jax/compilation_cache/cache_hits" in events, complex(compiled(np.array({x})).values[0]))
"""


@pytest.mark.slow
def test_the_cache_of_jax_keeps_a_program_with_kernels(tmp_path):
    script = KEPT_BY_JAX.format(x=X.tolist())
    runs = [python(script, JAX_COMPILATION_CACHE_DIR=str(tmp_path)).split() for _ in range(2)]
    assert [is_hit for is_hit, _ in runs] == ["False", "True"]
    assert complex(runs[1][1]) == pytest.approx(pfjax.evaluate(X, "F[3,4]").values[0], 1e-12)
