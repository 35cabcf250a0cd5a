"""The codes that a result gives each point: its status, and the precision level that it needed."""

from enum import IntEnum


class Status(IntEnum):
    """The outcome at one point. Every code above `UNSTABLE` has NaN for its values.

    `UNSTABLE` keeps what was computed, which is NaN too where the arithmetic broke down.

    >>> Status(0), Status.BAD_SCALE.description
    (<Status.OK: 0>, 'mu2 is not a positive finite number')
    """

    OK = 0
    UNSTABLE = 1
    NOT_FINITE = 2
    MASS_NOT_POSITIVE = 3
    SOFT_OR_COLLINEAR = 4
    COPLANAR = 5
    POSITIVE_GRAM = 6
    WRONG_SIGNS = 7
    EUCLIDEAN = 8
    DECAY = 9
    MASSIVE_LEG_INCOMING = 10
    BAD_SCALE = 11
    BAD_PARITY = 12
    OTHER_CHANNEL = 13
    UNBALANCED = 14
    OFF_SHELL = 15
    NEGATIVE_ENERGY = 16
    FORBIDDEN_SUBPROCESS = 17
    OTHER_SUBPROCESS = 18
    PRODUCTION = 19
    THRESHOLD = 20
    LANDAU_SINGULARITY = 21
    NO_SUCH_SUBPROCESS = 22

    @property
    def description(self) -> str:
        """The condition in words."""
        return _DESCRIPTIONS[self]


_USE_ANY_REGION = '; master_integrals takes region="any"'
_DESCRIPTIONS = {
    Status.OK: "every value meets the tolerance",
    Status.UNSTABLE: "an estimated error exceeds the tolerance",
    Status.NOT_FINITE: "an invariant or a momentum is NaN or infinite",
    Status.MASS_NOT_POSITIVE: f"p1^2 is not positive{_USE_ANY_REGION} for p1^2 < 0",
    Status.SOFT_OR_COLLINEAR: "a product pi.pj is exactly 0, where the functions diverge",
    Status.COPLANAR: "Delta5 is 0, or positive by no more than the rounding of the input",
    Status.POSITIVE_GRAM: "Delta5 > 0, so no real momenta have these invariants" + _USE_ANY_REGION,
    Status.WRONG_SIGNS: "the signs of the products pi.pj fit no scattering channel"
    + _USE_ANY_REGION,
    Status.EUCLIDEAN: "the point is Euclidean: all six invariants are negative" + _USE_ANY_REGION,
    Status.DECAY: 'the signs are those of the decay 1 -> 2345; pass region="decay"',
    Status.MASSIVE_LEG_INCOMING: "the signs are those of scattering with the massive leg incoming"
    + _USE_ANY_REGION,
    Status.BAD_SCALE: "mu2 is not a positive finite number",
    Status.BAD_PARITY: "parity is neither +1 nor -1",
    Status.OTHER_CHANNEL: "the point lies in a channel that this evaluator was not built for",
    Status.UNBALANCED: "the momenta are out of balance",
    Status.OFF_SHELL: "a momentum is not massless",
    Status.NEGATIVE_ENERGY: "a physical momentum has a negative energy",
    Status.FORBIDDEN_SUBPROCESS: "the subprocess breaks charge, or flavour with a unit CKM matrix",
    Status.OTHER_SUBPROCESS: "the amplitudes do not cover this subprocess",
    Status.PRODUCTION: 'the signs are those of a production channel; pass region="production"',
    Status.THRESHOLD: "an invariant s1j or a three-mass root is 0, and the integrals diverge there",
    Status.LANDAU_SINGULARITY: "a further letter is 0, and the integrals are singular there",
    Status.NO_SUCH_SUBPROCESS: "the index lies outside the evaluator's list of subprocesses",
}


class Rung(IntEnum):
    """The precision level at which a point's values were computed.

    A point whose error estimate exceeds the tolerance is recomputed at the next level. The order is
    `DOUBLE`, `FINE` (double precision with a finer quadrature), `DOUBLE_DOUBLE`, `QUAD` and
    `OCTUPLE`. `NONE` marks a point that was not evaluated.

    Files store these codes, so they never change, and their numerical order has no meaning.
    """

    NONE = 0
    DOUBLE = 1
    FINE = 2
    QUAD = 3
    OCTUPLE = 4
    DOUBLE_DOUBLE = 5
