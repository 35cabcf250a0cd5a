"""Phase-space points like those of V + 2 jets at the LHC, and of four jets from a decay."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from pfjax._errors import InputError

MASS = 80.379  # GeV, of the W boson
_COLLIDER = 13000.0  # GeV, the largest partonic energy

# The cuts on the jets: in production, and in a decay.
_MIN_PT = 25.0
_MAX_RAPIDITY = 3.0
_MIN_SEPARATION = 0.4
DURHAM_CUT = 0.001

_BATCH = 4096  # events are drawn in batches, so a sample's first events do not depend on its size


def _rambo(
    generator: np.random.Generator, energy: Float[np.ndarray, " event"], masses: list[float]
) -> Float[np.ndarray, "event leg 4"]:
    """Return final momenta by RAMBO (Kleiss, Stirling and Ellis, 1986).

    Only the first leg may have a mass.
    """
    mass = masses[0]
    direction = generator.normal(size=(len(energy), len(masses), 3))
    direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
    size = generator.gamma(2, size=(len(energy), len(masses), 1))
    # Boost these random massless momenta to the rest frame of their sum.
    total = size.sum(axis=1, keepdims=True)
    flow = (size * direction).sum(axis=1, keepdims=True)
    total_mass = np.sqrt(total**2 - (flow**2).sum(axis=-1, keepdims=True))
    along = (direction * flow).sum(axis=-1, keepdims=True)
    vectors = size * (direction + flow / total_mass * (along / (total + total_mass) - 1))
    # Stretch the three-momenta until the energies add up: a quadratic, for one massive leg.
    lengths = np.linalg.norm(vectors, axis=-1)
    boson = lengths[:, 0]
    partons = lengths[:, 1:].sum(axis=1)
    root = np.sqrt((energy * boson) ** 2 + (partons**2 - boson**2) * mass**2)
    stretch = (energy**2 - mass**2) / (energy * partons + root)
    energies = np.hypot(stretch[:, None] * lengths, masses)
    return np.concatenate([energies[..., None], stretch[:, None, None] * vectors], axis=-1)


def _production(seed: int, mass: float) -> Iterator[np.ndarray]:
    """Yield batches of events [event, 5, 4] that pass the cuts, with all momenta outgoing."""
    generator = np.random.default_rng(seed)
    lowest = mass + 2 * _MIN_PT
    while True:
        # The partonic energy falls like 1 / E^3 above threshold.
        energy = generator.uniform(_COLLIDER**-2, lowest**-2, _BATCH) ** -0.5
        final = _rambo(generator, energy, [mass, 0, 0])
        e, px, py, pz = np.moveaxis(final[:, 1:], -1, 0)  # each is [event, jet]
        rapidity = np.arctanh(pz / e)
        transverse = px + 1j * py
        delta_phi = np.angle(transverse[:, 0] / transverse[:, 1])
        passed = ((np.hypot(px, py) > _MIN_PT) & (abs(rapidity) < _MAX_RAPIDITY)).all(axis=1)
        passed &= np.hypot(rapidity[:, 0] - rapidity[:, 1], delta_phi) > _MIN_SEPARATION
        beams = -energy[:, None, None] / 2 * np.array([[1, 0, 0, 1], [1, 0, 0, -1]])
        yield np.concatenate([final, beams], axis=1)[passed]


def durham(jets: Float[np.ndarray, "event jet 4"]) -> Float[np.ndarray, " event"]:
    """Return each event's least y_ij = 2 min(Ei, Ej)^2 (1 - cos) / s, in the jets' rest frame."""
    i, j = np.triu_indices(jets.shape[1], 1)
    a = jets[:, i, 0]
    b = jets[:, j, 0]
    cosine = (jets[:, i, 1:] * jets[:, j, 1:]).sum(axis=2) / (a * b)
    return (2 * np.minimum(a, b) ** 2 * (1 - cosine)).min(axis=1) / jets[..., 0].sum(axis=1) ** 2


def _decay(seed: int, mass: float) -> Iterator[np.ndarray]:
    """The same for the decay into four jets."""
    generator = np.random.default_rng(seed)
    while True:
        jets = _rambo(generator, np.full(_BATCH, float(mass)), [0, 0, 0, 0])
        boson = np.tile([-mass, 0.0, 0.0, 0.0], (_BATCH, 1, 1))
        yield np.concatenate([boson, jets], axis=1)[durham(jets) > DURHAM_CUT]


_SOURCES = {"production": _production, "decay": _decay}


def sample_momenta(
    count: int, seed: int = 0, mass: float = MASS, *, region: str = "production"
) -> np.ndarray:
    """Return `count` events [count, 5, 4] in GeV, with all momenta outgoing.

    They are RAMBO points in the partonic rest frame. In production they lie in the channel
    45 -> 123, with jets of pT > 25 GeV, `|y| < 3` and a separation over 0.4. In the region
    "decay" the four jets pass a Durham cut of 0.001. They are test points, with no weights.

    Args:
        count: the number of events.
        seed: the seed of the random numbers.
        mass: the mass of p1 in GeV.
        region: `"production"` or `"decay"`.

    >>> sample_momenta(3).shape
    (3, 5, 4)
    """
    if count < 0 or seed < 0 or not 0 < mass < _COLLIDER / 2:
        raise InputError(f"sampling needs count >= 0, seed >= 0 and 0 < mass < {_COLLIDER / 2:g}")
    if not isinstance(region, str) or region not in _SOURCES:
        raise InputError(f"region must be {' or '.join(map(repr, _SOURCES))}, not {region!r}")
    batches = [np.zeros((0, 5, 4))]
    source = _SOURCES[region](seed, mass)
    missing = count
    while missing > 0:
        batches.append(next(source)[:missing])
        missing -= len(batches[-1])
    return np.concatenate(batches)
