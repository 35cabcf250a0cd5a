"""Outside `jit` an evaluator runs cached programs, at any batch size and in any process."""

import json
import os
import pty
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import pfjax
from bench.common import lhc_points
from pfjax._machine import compilation
from tests.support import flags_for_devices, python

X = lhc_points(300)
LOG_S45 = pfjax.evaluator("F[1,6]", channels=["45"])


@pytest.mark.quick
def test_no_batch_size_compiles_or_changes_a_value(x64):
    whole = LOG_S45(X, 2.0)
    np.testing.assert_allclose(whole["F[1,6]"], np.log(X[:, 4] / 2), 1e-13)
    assert all(isinstance(array, jax.Array) for array in jax.tree.leaves(whole))
    programs = compilation._executable.cache_info().misses
    with ThreadPoolExecutor(3) as pool:

        def last_points(count):
            with jax.enable_x64(True):
                return LOG_S45(X[-count:], 2.0).values

        for count, values in zip((1, 128, 129), pool.map(last_points, (1, 128, 129)), strict=True):
            assert np.array_equal(values, whole.values[-count:])
    scales = np.array([2.0, -1.0])
    mapped = jax.vmap(jax.vmap(LOG_S45, (0, None)), (None, 0))(X[:3], scales)
    assert np.array_equal(mapped.values[0], whole.values[:3])
    assert (mapped.status[1] == pfjax.Status.BAD_SCALE).all()
    assert LOG_S45(X[:0]).values.shape == (0, 1)
    with pytest.raises(pfjax.InputError, match="empty axis"):
        jax.vmap(LOG_S45)(X[:0])
    on_the_device = jax.device_put((X[:2], 2.0, 1.0))
    with jax.transfer_guard("disallow"):
        guarded = LOG_S45(*on_the_device)
    assert np.array_equal(guarded.values, whole.values[:2])
    assert compilation._executable.cache_info().misses == programs


@pytest.mark.quick
def test_derivatives_in_every_mode_share_one_program(x64):
    def total(x, mu2):
        result = LOG_S45(x, mu2)
        return jax.numpy.where(result.status == 0, result["F[1,6]"].real, 0).sum()

    x = np.vstack([X[:2], np.full(6, np.nan)])
    expected = np.nan_to_num(np.eye(6)[4] / x)
    by_x, by_scale = jax.grad(total, (0, 1))(x, 2.0)
    programs = compilation._executable.cache_info().misses
    assert by_scale == pytest.approx(-1)
    for gradient in (by_x, jax.jacfwd(total)(x, 2.0), jax.vmap(jax.grad(total), (0, None))(x, 2.0)):
        np.testing.assert_allclose(gradient, expected, 1e-11, 1e-13)
    assert compilation._executable.cache_info().misses == programs


def test_the_key_in_the_cache_ignores_how_numpy_prints():
    programs, _ = (
        pfjax.monomials(["F[1,6]*F[1,2]", "F[3,4]"] * 40).evaluator()._programs_and_table()
    )
    key = repr(programs)
    with np.printoptions(linewidth=20, threshold=5):
        assert repr(programs) == key and " at 0x" not in key


@pytest.mark.slow
def test_second_derivatives(x64):
    hessian = jax.hessian(lambda x: LOG_S45(x)["F[1,6]"].real)(X[0])
    np.testing.assert_allclose(hessian, -np.diag(np.eye(6)[4] / X[0] ** 2), 1e-9, 1e-10)


@pytest.mark.slow
def test_many_points_start_from_waypoints_as_inside_jit(x64):
    x, f = lhc_points(600), pfjax.evaluator("F[3,4]", channels=["45"])
    outside, inside, few = f(x), jax.jit(f)(x), f(x[:100])
    np.testing.assert_allclose(outside.values, inside.values, 1e-11, 1e-11)
    assert np.median(abs(outside.error / inside.error - 1)) < 0.01
    assert np.median(abs(outside.error[:100] / few.error - 1)) > 0.1


IN_A_NEW_PROCESS = """
import json, jax, numpy as np, pfjax
from bench import events
from pfjax._machine import compilation
from tests import toy_clone
jax.config.update("jax_enable_x64", True)
compiled, compile = [], compilation._compile
compilation._compile = lambda *arguments: compiled.append(1) or compile(*arguments)
toy, p = toy_clone.load({clone!r}), events.sample(200)[:{count}]
f = toy.evaluator(events.W_GLUONS, loops=0)
born = f(p)["born"]
gradient = jax.grad(lambda p: f(p)["born"].sum())(p)
np.testing.assert_allclose(born, toy.hard(p, events.W_GLUONS, loops=0, tuned=False)["born"], 1e-10)
print(json.dumps([len(compiled), gradient[0].tolist()]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "variable",
    [pytest.param("PFJAX_CACHE_DIR", marks=pytest.mark.quick), "JAX_COMPILATION_CACHE_DIR"],
)
def test_a_second_process_compiles_nothing(toy_path, tmp_path, variable):
    def run(count):
        script = IN_A_NEW_PROCESS.format(clone=str(toy_path), count=count)
        environment = {variable: str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
        return json.loads(python(script, **environment))

    compilations, gradient = run(3)
    assert compilations == 2 and np.any(gradient) and run(131) == [0, gradient]
    # If our entries are lost, those that replace them must not come from JAX's cache.
    for entry in tmp_path.glob("program-*"):
        entry.unlink()
    if variable.startswith("JAX"):
        assert run(4) == [2, gradient] and run(5) == [0, gradient]
        assert not list(tmp_path.glob("jit_pfjax*"))


ON_ANOTHER_DEVICE = """
import jax, numpy as np, pfjax
jax.config.update("jax_enable_x64", True)
second = jax.devices()[1]
x = jax.device_put(np.array([1.0, 3, 2, -2, 7, -2]), second)
f = pfjax.evaluator("F[1,6]", channels=["45"])
for values in (f(x).values, jax.vmap(f)(x[None]).values[0]):
    assert values.devices() == {second} and abs(values[0] - np.log(7)) < 1e-14
"""


@pytest.mark.slow
def test_results_stay_on_the_device_of_the_points():
    python(ON_ANOTHER_DEVICE, XLA_FLAGS=flags_for_devices(2))


WAITING = """
import time
from pfjax._machine import waiting
waiting._PATIENCE_SECONDS = 0.2
with waiting.notice_if_long():
    pass
print("quick", flush=True)
for _ in range(2):
    with waiting.notice_if_long():
        time.sleep(1.5)
"""


def on_a_terminal(command, **environment):
    reader, terminal = pty.openpty()
    streams = {"stdout": terminal, "stderr": terminal, "stdin": subprocess.DEVNULL}
    subprocess.run(command, env=os.environ | environment, check=True, **streams)
    text = os.read(reader, 10_000).decode()
    os.close(terminal)
    os.close(reader)
    return text.splitlines()


@pytest.mark.quick
@pytest.mark.slow
def test_a_long_compilation_says_so_once_and_only_on_a_terminal(tmp_path):
    command = [sys.executable, "-c", WAITING]
    quick, notice = on_a_terminal(command, PFJAX_CACHE_DIR=str(tmp_path))
    assert quick == "quick" and "happens only once" in notice and str(tmp_path) in notice
    _, notice = on_a_terminal(command, PFJAX_CACHE_DIR="")
    assert "would happen only once if PFJAX_CACHE_DIR" in notice
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
