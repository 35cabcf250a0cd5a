"""When a value is good enough. Both drivers ask here."""

import numpy as np
from jaxtyping import Float, Inexact, Int

from pfjax._machine.arrays import namespace
from pfjax._status import Rung, Status
from pfjax._types import Array


def sizes(
    values: Inexact[Array, "point value"], relative: np.ndarray | bool = False
) -> Float[Array, "point value"]:
    """Return what the tolerance multiplies: max(1, |value|), or |value| where it is `relative`."""
    return namespace(values).maximum(abs(values), np.where(relative, np.finfo(float).tiny, 1.0))


def error_over_tolerance(
    values: Inexact[Array, "point value"],
    error: Float[Array, "point value"],
    tolerance: float | Float[Array, " point"],
    relative: np.ndarray | bool = False,
) -> Float[Array, " point"]:
    """Return each point's worst error over the one allowed, tolerance * max(1, |value|).

    For the values that have a dimension, the tolerance is `relative`. Where a value or an error
    is not finite, the result is infinite.
    """
    size = sizes(values, relative)
    ratios = error / size
    is_finite = ((ratios < np.inf) & (size < np.inf)).all(axis=1)
    return namespace(ratios).where(is_finite, ratios.max(axis=1) / tolerance, np.inf)


def status_and_rung(
    cause: Int[Array, " point"], error_ratio: Float[Array, " point"], rung: Rung | Array
) -> tuple[Int[Array, " point"], Int[Array, " point"]]:
    """Judge points by their `error_over_tolerance`. A `cause` above UNSTABLE stays their status."""
    xp = namespace(cause, error_ratio)
    is_bad = cause > Status.UNSTABLE.value
    status = xp.where(error_ratio <= 1, Status.OK.value, Status.UNSTABLE.value)
    return (
        xp.where(is_bad, cause, status).astype(np.int8),
        xp.where(is_bad, np.int8(Rung.NONE), xp.asarray(rung, np.int8)),
    )
