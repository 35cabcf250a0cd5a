"""What `--plot` histograms, for two jets beside the boson and for four jets from its decay."""

from collections.abc import Callable

import numpy as np

from pfjax._kinematics.fourvectors import square

Observable = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _pt(p: np.ndarray) -> np.ndarray:
    return np.hypot(p[..., 1], p[..., 2])


def _azimuth_between(jets: np.ndarray) -> np.ndarray:
    first, second = (jets[..., 1] + 1j * jets[..., 2]).T
    return abs(np.angle(first * second.conj()))


# Each observable's range, and its value from the boson's momentum and the final partons'.
Observables = dict[str, tuple[tuple[float, float], Observable]]
_PRODUCTION: Observables = {
    "$p_T$ of the boson [GeV]": ((0, 400), lambda v, jets: _pt(v)),
    "rapidity of the boson": ((-4, 4), lambda v, jets: np.arctanh(v[:, 3] / v[:, 0])),
    "$p_T$ of the harder jet [GeV]": ((0, 400), lambda v, jets: _pt(jets).max(axis=1)),
    "$p_T$ of the softer jet [GeV]": ((0, 200), lambda v, jets: _pt(jets).min(axis=1)),
    "$m_{jj}$ [GeV]": ((0, 1000), lambda v, jets: np.sqrt(abs(square(jets.sum(axis=1))))),
    "$\\Delta\\phi_{jj}$": ((0, np.pi), lambda v, jets: _azimuth_between(jets)),
}


def _fractions(v: np.ndarray, jets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return s_ij / s [event, i, j], and x_i = 2 E_i / sqrt(s) in the rest frame."""
    y = square(jets[:, :, None] + jets[:, None]) / square(v)[:, None, None] * (1 - np.eye(4))
    return y, y.sum(axis=2)


def _one_minus_thrust(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    a, b = y[:, 0, 1:], y[:, [2, 1, 1], [3, 3, 2]]  # the masses of two against two
    return 1 - np.hstack([x, np.sqrt(abs((1 - a - b) ** 2 - 4 * a * b))]).max(axis=1)


def _durham(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    i, j = np.triu_indices(4, 1)
    return (y[:, i, j] * np.minimum(x[:, i] / x[:, j], x[:, j] / x[:, i])).min(axis=1)


def _c_parameter(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return 3 - 1.5 * (y * y / x[:, :, None] / x[:, None]).sum(axis=(1, 2))


def _shape(function: Observable) -> Observable:
    return lambda v, jets: function(*_fractions(v, jets))


_DECAY: Observables = {
    "$1 - T$": ((0, 0.45), _shape(_one_minus_thrust)),
    "$C$": ((0, 1), _shape(_c_parameter)),
    "$\\log_{10} y_{34}$, Durham": ((-4, -0.5), _shape(lambda y, x: np.log10(_durham(y, x)))),
    "$2E/\\sqrt{s}$ of the hardest jet": ((0.5, 1), _shape(lambda y, x: x.max(axis=1))),
    "$2E/\\sqrt{s}$ of the softest jet": ((0, 0.5), _shape(lambda y, x: x.min(axis=1))),
    "largest $m_{jj}^2/s$": ((0, 1), _shape(lambda y, x: y.max(axis=(1, 2)))),
}
BY_JETS = {2: _PRODUCTION, 4: _DECAY}
