"""What `--plot` histograms, for two jets beside the boson and for four jets from its decay."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from pfjax._kinematics.fourvectors import square

Boson = Float[np.ndarray, "event 4"]
Jets = Float[np.ndarray, "event jet 4"]
PairMasses = Float[np.ndarray, "event 4 4"]  # y_ij = s_ij / s
EnergyFractions = Float[np.ndarray, "event 4"]  # x_i = 2 E_i / sqrt(s), in the rest frame
PerEvent = Float[np.ndarray, " event"]
Observable = Callable[[Boson, Jets], PerEvent]


def _pt(p: Float[np.ndarray, "*batch 4"]) -> Float[np.ndarray, "*batch"]:
    return np.hypot(p[..., 1], p[..., 2])


def _invariant_mass(jets: Jets) -> PerEvent:
    return np.sqrt(np.abs(np.asarray(square(jets.sum(axis=1)))))


def _azimuth_between(jets: Jets) -> PerEvent:
    first, second = (jets[..., 1] + 1j * jets[..., 2]).T
    return abs(np.angle(first * second.conj()))


# Each observable's range, and its value from the boson's momentum and the final partons'.
Observables = dict[str, tuple[tuple[float, float], Observable]]
_PRODUCTION: Observables = {
    "$p_T$ of the boson [GeV]": ((0, 400), lambda boson, jets: _pt(boson)),
    "rapidity of the boson": ((-4, 4), lambda boson, jets: np.arctanh(boson[:, 3] / boson[:, 0])),
    "$p_T$ of the harder jet [GeV]": ((0, 400), lambda boson, jets: _pt(jets).max(axis=1)),
    "$p_T$ of the softer jet [GeV]": ((0, 200), lambda boson, jets: _pt(jets).min(axis=1)),
    "$m_{jj}$ [GeV]": ((0, 1000), lambda boson, jets: _invariant_mass(jets)),
    "$\\Delta\\phi_{jj}$": ((0, np.pi), lambda boson, jets: _azimuth_between(jets)),
}


def _fractions(boson: Boson, jets: Jets) -> tuple[PairMasses, EnergyFractions]:
    """Return y_ij and x_i. For massless jets, x_i is the sum of y_ij over j."""
    s_ij = np.asarray(square(jets[:, :, None] + jets[:, None]))
    y = s_ij / np.asarray(square(boson))[:, None, None] * (1 - np.eye(4))
    return y, y.sum(axis=2)


def _one_minus_thrust(y: PairMasses, x: EnergyFractions) -> PerEvent:
    """The thrust axis separates either one jet from three, or two jets from two."""
    a = y[:, 0, 1:]  # the pairs (0, 1), (0, 2) and (0, 3)
    b = y[:, [2, 1, 1], [3, 3, 2]]  # the pair opposite to each
    two_against_two = np.sqrt(abs((1 - a - b) ** 2 - 4 * a * b))
    return 1 - np.hstack([x, two_against_two]).max(axis=1)


def _durham(y: PairMasses, x: EnergyFractions) -> PerEvent:
    i, j = np.triu_indices(4, 1)
    return (y[:, i, j] * np.minimum(x[:, i] / x[:, j], x[:, j] / x[:, i])).min(axis=1)


def _c_parameter(y: PairMasses, x: EnergyFractions) -> PerEvent:
    return 3 - 1.5 * (y * y / x[:, :, None] / x[:, None]).sum(axis=(1, 2))


def _shape(function: Callable[[PairMasses, EnergyFractions], PerEvent]) -> Observable:
    """Return an event shape, given as a function of y_ij and x_i, as a function of momenta."""
    return lambda boson, jets: function(*_fractions(boson, jets))


_DECAY: Observables = {
    "$1 - T$": ((0, 0.45), _shape(_one_minus_thrust)),
    "$C$": ((0, 1), _shape(_c_parameter)),
    "$\\log_{10} y_{34}$, Durham": ((-4, -0.5), _shape(lambda y, x: np.log10(_durham(y, x)))),
    "$2E/\\sqrt{s}$ of the hardest jet": ((0.5, 1), _shape(lambda y, x: x.max(axis=1))),
    "$2E/\\sqrt{s}$ of the softest jet": ((0, 0.5), _shape(lambda y, x: x.min(axis=1))),
    "largest $m_{jj}^2/s$": ((0, 1), _shape(lambda y, x: y.max(axis=(1, 2)))),
}
BY_JETS = {2: _PRODUCTION, 4: _DECAY}
