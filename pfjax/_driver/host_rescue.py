"""The evaluators' method `rescue`: recompute the flagged points of a result on the host."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pfjax._driver import accuracy, escalation
from pfjax._driver.job import Job
from pfjax._errors import InputError, PrecisionWarning, warn
from pfjax._inputs.checks import is_traced
from pfjax._result import Result
from pfjax._status import Rung, Status

# What a rescue takes. An evaluator may lack a point's channel, and it cannot tell a zero from a
# number below 1e-30 of its terms. The host has all channels, and exact arithmetic.
_UNSETTLED = (Status.UNSTABLE, Status.OTHER_CHANNEL, Status.COPLANAR, Status.SOFT_OR_COLLINEAR)
_MOST_DIFFERENCE = 10  # between two evaluations of a good point, in units of the tolerance


def refuse_tracers(*arguments: object) -> None:
    if is_traced(arguments):
        raise InputError(
            "rescue works outside jit, vmap and grad; inside them, make the evaluator with "
            "rescue=True"
        )


def _in_double(job: Job, earlier: Result[Any]) -> Result:
    """Return a copy [point, value] in double precision, whatever types the arrays have come in."""
    has_labels = isinstance(earlier, Result) and earlier.labels == job.labels
    if not has_labels or earlier.values.shape != job.given.batch + job.shape:
        raise InputError("rescue needs this evaluator's result, and the points that gave it")
    result = escalation.blank_for(job)
    for array, given in zip(jax.tree.leaves(result), jax.tree.leaves(earlier), strict=True):
        array[...] = np.asarray(given).reshape(array.shape)
    return result


def _is_reproduced(job: Job, result: Result) -> bool:
    """Compute one good point again. With other arguments, a rescue would mix two calculations."""
    is_good = (result.status == Status.OK) & (result.rung == Rung.DOUBLE)
    for problem, rows in job.by_problem(is_good):
        row = rows[:1]
        again = escalation.blank_for(job)
        once = replace(job.settings, highest=Rung.DOUBLE, tuned=False)
        escalation.escalate(replace(job, settings=once), problem, again, row)
        excess = abs(again.values[row] - result.values[row]) - again.error[row]
        tolerance = _MOST_DIFFERENCE * job.settings.tolerance
        ratio = accuracy.error_over_tolerance(
            result.values[row], excess, tolerance, problem.relative
        )
        return bool(ratio[0] <= 1)
    return True


def rescued(job: Job, earlier: Result[Any]) -> Result:
    """Return a copy of an evaluator's result for a job, with its flagged points redone."""
    result = _in_double(job, earlier)
    is_flagged = np.isin(result.status, _UNSETTLED)
    dtype = np.asarray(earlier.values).dtype
    if jnp.issubdtype(dtype, np.inexact) and jnp.finfo(dtype).bits < 64:
        warn(
            f"the result has been rounded to {dtype}, so the points that are not rescued are "
            "less accurate than their errors say",
            PrecisionWarning,
        )
    elif is_flagged.any() and not _is_reproduced(job, result):
        warn(
            "these arguments do not give this result, so the rescued points will not belong to "
            "it: call the evaluator that made it, with the same points, mu2 and other arguments"
        )
    for problem, rows in job.by_problem(is_flagged):
        earlier_status = result.status[rows]
        result.status[rows] = Status.UNSTABLE
        escalation.escalate(job, problem, result, rows, is_rescue=True)
        # A point that no allowed level has taken keeps its cause.
        is_untried = (result.status[rows] == Status.UNSTABLE) & (result.rung[rows] == Rung.NONE)
        result.status[rows[is_untried]] = earlier_status[is_untried]
    return escalation.shaped(result, job.given.batch, job.shape)
