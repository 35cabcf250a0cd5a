"""Phase-space points like those of V + 2 jets at the LHC, and of four jets from a decay."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pfjax._errors import InputError

Floats = NDArray[np.float64]

MASS = 80.379
_MIN_PT, _MAX_RAPIDITY, _MIN_SEPARATION, _COLLIDER = 25.0, 3.0, 0.4, 13000.0
DURHAM_CUT = 0.001
_BATCH = 4096


def _rambo(generator: np.random.Generator, energy: Floats, masses: list[float]) -> Floats:
    """Return final momenta [event, leg, 4] by RAMBO (Kleiss, Stirling and Ellis, 1986).

    Only the first leg may have a mass.
    """
    mass, direction = masses[0], generator.normal(size=(len(energy), len(masses), 3))
    direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
    size = generator.gamma(2, size=(len(energy), len(masses), 1))
    total, flow = size.sum(axis=1, keepdims=True), (size * direction).sum(axis=1, keepdims=True)
    rest = np.sqrt(total**2 - (flow**2).sum(axis=-1, keepdims=True))
    along = (direction * flow).sum(axis=-1, keepdims=True)
    vectors = size * (direction + flow / rest * (along / (total + rest) - 1))
    # Stretch the three-momenta until the energies add up: a quadratic, for one massive leg.
    lengths = np.linalg.norm(vectors, axis=-1)
    boson, partons = lengths[:, 0], lengths[:, 1:].sum(axis=1)
    root = np.sqrt((energy * boson) ** 2 + (partons**2 - boson**2) * mass**2)
    stretch = (energy**2 - mass**2) / (energy * partons + root)
    energies = np.hypot(stretch[:, None] * lengths, masses)
    return np.concatenate([energies[..., None], stretch[:, None, None] * vectors], axis=-1)


def _production(seed: int, mass: float) -> Iterator[Floats]:
    """Yield batches of events [event, 5, 4] that pass the cuts, with all momenta outgoing."""
    generator, lowest = np.random.default_rng(seed), mass + 2 * _MIN_PT
    while True:
        # The partonic energy falls like 1 / E^3 above threshold.
        energy = generator.uniform(_COLLIDER**-2, lowest**-2, _BATCH) ** -0.5
        final = _rambo(generator, energy, [mass, 0, 0])
        e, px, py, pz = np.moveaxis(final[:, 1:], -1, 0)
        rapidity, turn = np.arctanh(pz / e), (px + 1j * py)[:, 0] / (px + 1j * py)[:, 1]
        passed = ((np.hypot(px, py) > _MIN_PT) & (abs(rapidity) < _MAX_RAPIDITY)).all(axis=1)
        passed &= np.hypot(rapidity[:, 0] - rapidity[:, 1], np.angle(turn)) > _MIN_SEPARATION
        beams = -energy[:, None, None] / 2 * np.array([[1, 0, 0, 1], [1, 0, 0, -1]])
        yield np.concatenate([final, beams], axis=1)[passed]


def durham(jets: Floats) -> Floats:
    """Return each event's least y_ij = 2 min(Ei, Ej)^2 (1 - cos) / s, in the jets' rest frame."""
    i, j = np.triu_indices(jets.shape[1], 1)
    a, b = jets[:, i, 0], jets[:, j, 0]
    cosine = (jets[:, i, 1:] * jets[:, j, 1:]).sum(axis=2) / (a * b)
    return (2 * np.minimum(a, b) ** 2 * (1 - cosine)).min(axis=1) / jets[..., 0].sum(axis=1) ** 2


def _decay(seed: int, mass: float) -> Iterator[Floats]:
    generator = np.random.default_rng(seed)
    while True:
        jets = _rambo(generator, np.full(_BATCH, float(mass)), [0, 0, 0, 0])
        boson = np.tile([-mass, 0.0, 0.0, 0.0], (_BATCH, 1, 1))
        yield np.concatenate([boson, jets], axis=1)[durham(jets) > DURHAM_CUT]


_SOURCES = {"production": _production, "decay": _decay}


def sample_momenta(
    count: int, seed: int = 0, mass: float = MASS, *, region: str = "production"
) -> Floats:
    """Return `count` events [count, 5, 4] in GeV, with all momenta outgoing.

    They are RAMBO points in the partonic rest frame. In production they lie in the channel
    45 -> 123, with jets of pT > 25 GeV, |y| < 3 and a separation over 0.4. In the region "decay"
    the four jets pass a Durham cut of 0.001. They are test points, and carry no weights.

    >>> sample_momenta(3).shape
    (3, 5, 4)
    """
    if count < 0 or seed < 0 or not 0 < mass < _COLLIDER / 2:
        raise InputError(f"sampling needs count >= 0, seed >= 0 and 0 < mass < {_COLLIDER / 2:g}")
    if not isinstance(region, str) or region not in _SOURCES:
        raise InputError(f"region must be {' or '.join(map(repr, _SOURCES))}, not {region!r}")
    batches, source = [np.zeros((0, 5, 4))], _SOURCES[region](seed, mass)
    missing = count
    while missing > 0:
        batches.append(next(source)[:missing])
        missing -= len(batches[-1])
    return np.concatenate(batches)
