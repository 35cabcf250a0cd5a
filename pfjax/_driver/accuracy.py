"""When a value is good enough. The ladder and the evaluators all ask here."""

import numpy as np

from pfjax._status import Rung, Status
from pfjax._types import ArrayModule, ByPoint, Numeric, Values


def sizes(xp: ArrayModule, values: Values, relative: np.ndarray | bool = False) -> Values:
    """Return what the tolerance multiplies: max(1, |value|), or |value| where it is `relative`."""
    return xp.maximum(abs(values), np.where(relative, np.finfo(float).tiny, 1.0))


def shortfall(
    xp: ArrayModule,
    values: Values,
    error: Values,
    tolerance: float | Numeric,
    relative: np.ndarray | bool = False,
) -> ByPoint:
    """Return each point's worst error over the one allowed, tolerance * max(1, |value|).

    For the values that have a dimension, the tolerance is `relative`. Where a value or an estimate
    is not finite, the shortfall is infinite.
    """
    size = sizes(xp, values, relative)
    ratios = error / size
    is_finite = ((ratios < np.inf) & (size < np.inf)).all(axis=1)
    return xp.where(is_finite, ratios.max(axis=1) / tolerance, np.inf)


def verdict(
    xp: ArrayModule, cause: ByPoint, shortfalls: ByPoint, rung: Rung
) -> tuple[ByPoint, ByPoint]:
    """Return the status and the rung of points that were tried, unless they have a `cause`."""
    is_bad = cause > Status.UNSTABLE.value
    judged = xp.where(shortfalls <= 1, Status.OK.value, Status.UNSTABLE.value)
    return (
        xp.where(is_bad, cause, judged).astype(np.int8),
        xp.where(is_bad, Rung.NONE.value, rung.value).astype(np.int8),
    )
