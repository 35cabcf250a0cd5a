"""What is known of a batch of events beside the remainders, and what follows from that alone.

The momenta are multiplied by a power of 2, the `unit`, which brings the largest energy near 1.
That rounds nothing, and keeps high powers of the invariants within the range of doubles.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from pfjax._types import Array, Numeric
from pfjax.amplitudes._physics.estimate import UNDERFLOW, Estimate
from pfjax.amplitudes._physics.helicities import COLOUR_PAIRS, GLUON_LEGS
from pfjax.amplitudes._physics.operations import Operations
from pfjax.amplitudes._physics.schemes import SCHEMES
from pfjax.amplitudes._physics.series import NfPolynomial, Symbols
from pfjax.amplitudes._physics.subprocess import Couplings

PARTON_PAIRS = tuple(combinations((1, 2, 3, 4), 2))

# A bound on the constants that stand beside a logarithm in the formulas of the schemes.
CONSTANTS_BOUND = 3


class Setting(NamedTuple):
    """The kinematics and the parameters of a batch of events.

    Attributes:
        unit: the power of 2 that the momenta were multiplied by.
        mass2: the squared mass of the lepton pair, from the multiplied momenta.
        invariants: s_ij for the `PARTON_PAIRS`, from the multiplied momenta.
        signs: the signs of the six energies, with all legs outgoing.
        mu2: the squared renormalisation scale, in the caller's units.
        couplings: the electroweak couplings. A single partial amplitude needs none.
        flavours: Nf / Nc. A single partial amplitude does not use it.
    """

    unit: Shaped[Array, " event"]
    mass2: Shaped[Array, " event"]
    invariants: Shaped[Numeric, "6 event"]
    signs: Float[Numeric, "6 event"]
    mu2: Shaped[Array, " event"]
    couplings: Couplings | None = None
    flavours: Shaped[Array, " event"] | float | None = None


def in_given_units(
    ops: Operations, scaled: Estimate, unit: Shaped[Array, " event"], power: int
) -> Estimate:
    """Return a quantity of mass dimension -`power` in the caller's units: `scaled` unit^power.

    The factors are applied one by one, so that nothing but the result itself can underflow.
    """
    value, error = scaled
    is_nonzero = ops.modulus(value) + error > 0
    for _ in range(power):
        value = value * unit
        error = error * ops.modulus(unit)
    return Estimate(value, error + UNDERFLOW * is_nonzero)


class Exponent(NamedTuple):
    """A flow's amplitude in some scheme is exp(a c1 + a^2 c2) times that in Catani's scheme.

    The arrays are [flow, event] or [scale, flow, event]. `series.Change` explains `log_bound`.
    """

    c1: NfPolynomial
    c2: NfPolynomial
    log_bound: Array


def scheme_exponent(
    ops: Operations,
    scheme: str,
    kind: str,
    setting: Setting,
    log_shift: Shaped[Array, "scale 1 1"] | int = 0,
) -> Exponent | None:
    """Return the exponent that converts from Catani's scheme, or None if none is needed.

    It depends on l = -log(-s_ij / mu^2 - i0) for the pairs ij of partons that colour joins in each
    flow. `kind` is "gluons" or "quarks", and `log_shift` is added to log(mu^2).
    """
    log_mu2 = ops.log(setting.mu2) + 2 * ops.log(setting.unit) + log_shift
    log_bound = CONSTANTS_BOUND + ops.modulus(ops.log(setting.unit)) ** 0.5
    pairs = []
    for pair_by_flow in zip(
        *COLOUR_PAIRS[kind], strict=True
    ):  # the first pair of each flow, and so on
        i, j = np.array(pair_by_flow).T - 1  # each is [flow], with the legs counted from 0
        indices = np.array([PARTON_PAIRS.index((min(pair), max(pair))) for pair in pair_by_flow])
        i_if_timelike = ops.xp.where(setting.signs[i] * setting.signs[j] > 0, 1j, 0)
        log = log_mu2 - ops.log(setting.invariants[indices]) + i_if_timelike * ops.pi
        gluons = len(GLUON_LEGS[kind] & set(pair_by_flow[0]))  # the same in both flows
        pairs.append((NfPolynomial(log), gluons))
        log_bound = ops.xp.maximum(log_bound, CONSTANTS_BOUND + ops.modulus(log))
    exponent = SCHEMES[scheme].exponent(Symbols.of(ops), pairs)
    if exponent is None:
        return None
    c1, c2 = exponent
    return Exponent(c1, c2, log_bound)
