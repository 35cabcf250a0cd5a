"""What all evaluators share: their demands on JAX, and their verdict on each point."""

import jax
import jax.numpy as jnp
import numpy as np

from pfjax._arithmetic import self_test
from pfjax._driver import accuracy
from pfjax._errors import PrecisionError
from pfjax._machine import forks
from pfjax._machine.arrays import tracing_for
from pfjax._status import Rung, Status
from pfjax._types import ByPoint, Values


def require_jax(alternative: str) -> None:
    forks.refuse_child()
    if not jax.enable_x64.value:
        raise PrecisionError(
            "an evaluator needs JAX's 64-bit mode: call jax.config.update('jax_enable_x64', "
            f"True) first, or use {alternative}, which works without it"
        )


def judged(
    values: Values,
    error: Values,
    cause: ByPoint,
    tolerance: float | ByPoint,
    relative: np.ndarray | bool = False,
    is_rescued: ByPoint = False,
) -> tuple[Values, Values, ByPoint, ByPoint]:
    """Return the arrays of a `Result`, from the attempts inside `jit`."""
    has_values = (cause == Status.OK.value)[:, None]
    missing = complex(np.nan, np.nan) if jnp.iscomplexobj(values) else np.nan
    values, error = jnp.where(has_values, values, missing), jnp.where(has_values, error, np.nan)
    shortfalls = accuracy.shortfall(jnp, jax.lax.stop_gradient(values), error, tolerance, relative)
    status, rung = accuracy.verdict(jnp, cause, shortfalls, Rung.DOUBLE)
    return values, error, status, jnp.where(is_rescued, np.int8(Rung.DOUBLE_DOUBLE), rung)


def flagged_if_unsound(
    gpu_layout: bool, values: Values, error: Values, status: ByPoint, rung: ByPoint
) -> tuple[Values, Values, ByPoint, ByPoint]:
    """Return the arrays of a `Result`. Under fast math no estimate holds, so no point is OK."""
    with tracing_for(gpu_layout):
        is_sound = self_test.is_sound(zero=(status[0] < 0).astype(float))
    is_doubted = ~is_sound & (status <= Status.UNSTABLE.value)
    error = jnp.where(is_doubted[:, None], np.inf, error)
    return values, error, jnp.where(is_doubted, np.int8(Status.UNSTABLE), status), rung
