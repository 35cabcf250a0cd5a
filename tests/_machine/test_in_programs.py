"""pfjax inside other people's programs: pickles, threads, `jit`, meshes and strict modes."""

import copy
import pickle
import subprocess
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import pfjax
from pfjax.compat import evaluate_pentagon_functions
from tests.support import GENERIC, distance, flags_for_devices, permuted, python

X = np.array(GENERIC, dtype=float)
BATCH = np.array([X, 2 * X, permuted(X, "4523"), [np.nan] * 6])


def log_5():
    with mpmath.workdps(60):
        return mpmath.log(5)


@pytest.mark.quick
def test_digits_survive_workers_pickles_and_copies():
    result = pfjax.evaluate([GENERIC, GENERIC, [np.nan] * 6], "F[1,6]", "quad", workers=2)
    for copied in (result, pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert distance(copied.values[:2, 0], [log_5()] * 2) < 1e-32
        assert mpmath.isnan(copied.values[2, 0]) and copied.status.tolist() == [0, 0, 2]


@pytest.mark.quick
def test_compat_keeps_its_digits_in_threads_and_leaves_the_precision():
    class Point:
        """Works at mpmath's current precision, as lips does."""

        def __len__(self):
            return 6

        def __call__(self, name):
            names = ("s12", "s123", "s34", "s45", "s56", "s126")
            value = dict(zip(names, GENERIC, strict=True)).get(name, 1)
            return mpmath.mpc(value.numerator) / value.denominator

    def call(_):
        return evaluate_pentagon_functions(["F[1,1]"], Point(), 1, "m1", "q")["F[1,1]"]

    with ThreadPoolExecutor(4) as pool:
        logs = list(pool.map(call, range(8)))
    assert mpmath.mp.dps == 15
    with mpmath.workdps(60):
        assert distance(logs, [-mpmath.log(7)] * 8) < 1e-32


def test_a_constant_point_inside_jit_and_afterwards():
    product = pfjax.monomials("F[1,6]*F[1,2]*F[2,1]")  # compiled nowhere else

    def scaled(factor):
        return factor * product(X).values

    inside = jax.jit(scaled)(2.0)
    np.testing.assert_allclose(inside, scaled(2.0), rtol=1e-6)


@pytest.mark.quick
def test_evaluators_and_monomials_pickle(x64):
    product = pfjax.monomials("F[1,6]")
    f = product.evaluator(channels="45")
    expected = f(X).values
    assert expected[0] == pytest.approx(np.log(5))
    jax.jit(product)(X)
    again, product = pickle.loads(pickle.dumps((f, product)))
    assert again == f != pfjax.evaluator("F[1,6]", channels="45")
    assert again(X).values == expected == pytest.approx(product(X).values)


@pytest.mark.slow
def test_strict_promotion(x64):
    product = pfjax.monomials(["-str5*F[3,4]/sqrtG3[1]", "F[2,23]"])
    f, momenta = product.evaluator(), pfjax.sample_momenta(2)

    def first(p):
        x, parity = pfjax.invariants(p)
        return f(x, 1e4, parity).values[0].real

    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        hosted, traced = product(BATCH), f(BATCH, np.float64(1), np.int8(1))
        slopes = jax.jit(jax.vmap(jax.grad(first)))(momenta)
        assert jax.numpy_rank_promotion.value == "raise"
    np.testing.assert_allclose(traced.values, hosted.values, rtol=1e-11)
    step = 1e-6 * momenta  # a common factor keeps the events on shell
    ends = [pfjax.invariants(momenta + sign * step) for sign in (1, -1)]
    ahead, behind = (product(x, mu2=1e4, parity=sign).values[:, 0].real for x, sign in ends)
    np.testing.assert_allclose((slopes * step).sum(axis=(1, 2)), (ahead - behind) / 2, rtol=1e-5)


@pytest.mark.quick
def test_debugging_modes_do_not_reach_evaluate():
    with jax.disable_jit(), jax.debug_nans(True), jax.transfer_guard("disallow"):
        assert pfjax.evaluate(BATCH, "F[1,6]").status.tolist() == [0, 0, 0, 2]


ON_A_MESH = """
from contextlib import nullcontext
import jax, numpy as np, pfjax
jax.config.update("jax_enable_x64", True)
momenta = pfjax.sample_momenta(8) / 100
x, f = pfjax.invariants(momenta)[0], pfjax.evaluator("F[1,6]", channels=["45"])
mesh = jax.make_mesh((2,), ("points",))
shared, scales, events = jax.device_put(
    (x, np.full(8, 2.0), momenta), jax.NamedSharding(mesh, jax.P("points"))
)
def total(x):
    return f(x).values.real.sum()
for context in (nullcontext, lambda: jax.set_mesh(mesh)):
    with context():
        results = [
            f(shared, 2.0),
            f(x, scales),
            jax.jit(lambda p: f(pfjax.invariants(p)[0], 2.0))(events),
            jax.jit(jax.vmap(f))(shared, scales),
        ]
        assert all(len(own.values.addressable_shards[0].data) == 4 for own in results)
        for own in (*results, f(x, 2.0), pfjax.evaluate(shared, "F[1,6]", mu2=scales)):
            np.testing.assert_allclose(own["F[1,6]"], np.log(x[:, 4] / 2), rtol=1e-13)
with jax.set_mesh(mesh):
    np.testing.assert_allclose(np.array(jax.grad(total)(shared))[:, 4], 1 / x[:, 4], rtol=1e-12)
"""


@pytest.mark.quick
@pytest.mark.slow
def test_a_batch_on_an_explicit_mesh():
    assert python(ON_A_MESH + "print('done')", XLA_FLAGS=flags_for_devices(2)) == "done\n"


@pytest.mark.quick
def test_warnings_point_at_the_caller(x64):
    single, f = X.astype(np.float32), pfjax.monomials("F[1,6]").evaluator(channels="45")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pfjax.evaluate(single, "F[1,6]")
        pfjax.master_integrals(single, "1L", precision=5)
        jax.eval_shape(f, jnp.asarray(single))
        pfjax.invariants(pfjax.sample_momenta(1).astype(np.float32))
    assert [(warning.category, warning.filename) for warning in caught] == [
        (pfjax.PrecisionWarning, __file__)
    ] * 4


def test_the_precision_of_matrix_products_does_not_reach_ours(x64):
    f = pfjax.evaluator("F[4,7]", channels=["45"])
    with jax.default_matmul_precision("bfloat16"):
        text = str(jax.make_jaxpr(jax.grad(lambda x: f(x).values[0].real))(X))
    products = text.count("dot_general[")
    assert (
        products > 5 and text.count("precision=(Precision.HIGHEST, Precision.HIGHEST)") == products
    )


@pytest.mark.quick
def test_the_fork_guard_still_sees_jax_start():
    """It reads a private attribute of JAX. Were that gone, a forked child would hang again."""
    script = """
import jax
from pfjax._machine import forks
print(hasattr(jax._src.xla_bridge, "_backends"), forks._jax_has_started())
jax.devices()
print(forks._jax_has_started())
"""
    assert python(script).split() == ["True", "False", "True"]


@pytest.mark.quick
def test_a_deprecated_call_by_pfjax_would_fail_the_tests():
    in_pfjax = "import warnings; __name__ = 'pfjax._api'; warnings.warn('old', DeprecationWarning)"
    with pytest.raises(DeprecationWarning):
        exec(in_pfjax, {})
    with pytest.raises(subprocess.CalledProcessError):
        python(in_pfjax)


FORKED = """
import multiprocessing, jax, pfjax
jax.config.update("jax_enable_x64", True)
x, f = [1, 3, 2, -2, 7, -2], pfjax.evaluator("F[1,6]")
def work(how):
    if how == "digits":
        return int(pfjax.evaluate([x] * 50, "F[1,6]", 20).status.max())
    try:
        return int((f(x) if how == "evaluator" else pfjax.evaluate(x, "F[1,6]", tuned=how)).status)
    except pfjax.PfjaxError as error:
        return "fork" in str(error) and "spawn" in str(error)
def in_child(*ways):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.map_async(work, ways).get(200)
print(in_child(False), work(True), in_child(False, True, "evaluator", "digits"))
"""


@pytest.mark.slow
def test_a_forked_child_works_or_says_why_not():
    assert python(FORKED).strip() == "[0] 0 [0, True, True, 0]"
