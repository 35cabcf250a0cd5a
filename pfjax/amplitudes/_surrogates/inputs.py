"""What a surrogate is told about each event: one row of numbers."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from pfjax._kinematics import fourvectors
from pfjax._result import Result
from pfjax._status import Status
from pfjax.amplitudes._hard import HardFunctions
from pfjax.amplitudes._physics.one_loop import Moments
from pfjax.amplitudes._physics.subprocess import GLUON, LEPTONS

# The partons that come in and go out. A neutral boson has the same kinds again, after these.
_PARTONS = (
    "q qbar -> g g",
    "q g -> q g",
    "g g -> q qbar",
    "q qbar -> two quarks",
    "q q -> two quarks",
    "decay to q qbar g g",
    "decay to four quarks",
)
KINDS = 2 * len(_PARTONS)

_LEG_PAIRS = np.array(list(combinations(range(6), 2)))
LABELS = (
    "H1",
    "H2_shift",
    *Moments._fields,
    "log_mu2",
    "kind",
    *(f"log_s{i + 1}{j + 1}" for i, j in _LEG_PAIRS),
    *(f"pdg{leg + 1}" for leg in range(6)),
)


class OneLoopResult(NamedTuple):
    """All that one loop gives for some events.

    Attributes:
        inputs: the columns `LABELS`. Those of an event that is not OK are NaN.
        hard: the values of the view, exact through H1. In place of H2 stands its value at each
            scale minus its value at mu.
    """

    inputs: Result
    hard: Result


def kinds(pdg: Int[np.ndarray, "event 6"]) -> Int[np.ndarray, " event"]:
    """Return each event's kind, from 0 to `KINDS` - 1."""
    is_lepton = np.isin(abs(pdg), LEPTONS)
    has_gluons = (pdg == GLUON).any(axis=1)
    incoming_gluons = (pdg[:, :2] == GLUON).sum(axis=1)
    is_decay = is_lepton[:, 0]
    conditions = {
        "decay to q qbar g g": is_decay & has_gluons,
        "decay to four quarks": is_decay,
        "g g -> q qbar": incoming_gluons == 2,
        "q g -> q g": incoming_gluons == 1,
        "q qbar -> g g": has_gluons,
        "q qbar -> two quarks": (pdg[:, 0] > 0) != (pdg[:, 1] > 0),
    }
    indices = list(map(_PARTONS.index, conditions))
    partons = np.select(list(conditions.values()), indices, _PARTONS.index("q q -> two quarks"))
    is_neutral = (pdg * is_lepton).sum(axis=1) == 0
    return partons + len(_PARTONS) * is_neutral


@np.errstate(all="ignore")  # for the events that are not OK
def at_one_loop(
    functions: HardFunctions,
    momenta: Float[np.ndarray, "event 6 4"],
    pdg: Int[np.ndarray, "event 6"],
    mu2: Float[np.ndarray, " event"],
) -> OneLoopResult:
    """Evaluate one loop, for the two-loop view of `functions`."""
    view = functions.view
    scales = view.scales or (1.0,)
    with_mu = scales if 1 in scales else (*scales, 1.0)
    all_scales = replace(functions, view=replace(view, scales=with_mu))
    result, further = all_scales.through_one_loop(momenta, pdg, mu2)
    at_mu = dict(zip(result.labels, result.values[:, with_mu.index(1)].T, strict=True))

    columns = further | {
        "H1": at_mu["H1"],
        "H2_shift": at_mu["H2"] - further["to_reference"],
        "kind": kinds(pdg),
    }
    s_ij = abs(np.asarray(fourvectors.square(momenta[:, _LEG_PAIRS].sum(axis=2))))
    logs = np.log(s_ij / mu2[:, None]) + further["log_mu2"][:, None]  # in units of mu_ref^2
    named = [columns[label] for label in LABELS if label in columns]
    inputs = np.column_stack([*named, logs, pdg])
    inputs[result.status != Status.OK] = np.nan
    input_error = 0 * inputs
    input_error[:, LABELS.index("H1")] = result.error[:, with_mu.index(1), view.labels.index("H1")]

    values = result.values[:, : len(scales)].copy()
    values[..., view.labels.index("H2")] -= at_mu["H2"][:, None]
    shape = len(momenta), *view.shape
    error = result.error[:, : len(scales)].reshape(shape)
    return OneLoopResult(
        inputs=Result(inputs, input_error, result.status, result.rung, LABELS),
        hard=replace(result, values=values.reshape(shape), error=error),
    )
