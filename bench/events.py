"""Six-leg events for the benchmarks and the tests: ordinary ones, and scans toward the limits."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import approx_fprime, brentq

import pfjax
from pfjax._kinematics.fourvectors import square

# Codes in the order of `sample`.
W_GLUONS, Z_QUARKS = [2, -1, -11, 12, 21, 21], [2, 2, -11, 11, 2, 2]
DECAY_GLUONS, DECAY_QUARKS = [11, -11, 2, -2, 21, 21], [11, -11, 1, -1, 1, -1]

Sample = tuple[np.ndarray, np.ndarray, np.ndarray]  # momenta, codes and squared scales


def boosted(p: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Take momenta [..., 4] from the rest frame of the momentum `frame` to where it is given."""
    mass = np.sqrt(square(frame))[..., None]
    energy = (frame * p).sum(axis=-1, keepdims=True) / mass
    along = (p[..., :1] + energy) / (frame[..., :1] + mass)
    return np.concatenate([energy, p[..., 1:] + along * frame[..., 1:]], axis=-1)


def _leptons(boson: np.ndarray, direction: np.ndarray) -> np.ndarray:
    unit = direction / np.linalg.norm(direction, axis=-1, keepdims=True)
    at_rest = np.insert(unit, 0, 1, axis=-1) * np.sqrt(square(boson))[..., None] / 2
    first = boosted(at_rest, boson)
    return np.stack([first, boson - first], axis=-2)


def sample(count: int, seed: int = 0, region: str = "production") -> np.ndarray:
    """Return physical events: two incoming legs, then in production the leptons and two partons."""
    p = pfjax.sample_momenta(count, seed, region=region)
    directions = np.random.default_rng(seed).normal(size=(count, 3))
    if region == "decay":
        return np.concatenate([_leptons(-p[:, 0], directions), p[:, 1:]], axis=1)
    return np.concatenate([-p[:, 3:], _leptons(p[:, 0], directions), p[:, 1:3]], axis=1)


def from_numbers(numbers: np.ndarray) -> np.ndarray:
    """The numbers are log pT, y and phi of each jet, y of the boson, and a lepton's direction."""
    log_pt, y, phi = numbers[:6].reshape(2, 3).T
    jets = (60 * np.exp(log_pt) * np.array([np.cosh(y), np.cos(phi), np.sin(phi), np.sinh(y)])).T
    recoil = -jets[:, 1:3].sum(axis=0)
    transverse = np.sqrt(85.0**2 + recoil @ recoil)
    boson = np.array([transverse * np.cosh(numbers[6]), *recoil, transverse * np.sinh(numbers[6])])
    total = boson + jets.sum(axis=0)
    beams = [(total[0] + sign * total[3]) / 2 * np.array([1, 0, 0, sign]) for sign in (1, -1)]
    return np.vstack([beams, _leptons(boson, numbers[7:]), jets])


Limit = Callable[[np.random.Generator, float], np.ndarray]


def _moved(change: Callable[[np.ndarray, float], dict[int, float]]) -> Limit:
    def limit(generator: np.random.Generator, gap: float) -> np.ndarray:
        numbers = generator.normal(0, 0.7, 10)
        for index, value in change(numbers, gap).items():
            numbers[index] = value
        return from_numbers(numbers)

    return limit


def _zero_of(function: Callable[[Callable[..., float]], float]) -> Limit:
    """The function gets s(legs), counted from 1 as in `sample`."""

    def value(numbers: np.ndarray) -> float:
        p = from_numbers(numbers) * np.array([-1, -1, 1, 1, 1, 1])[:, None]
        return function(lambda *legs: float(square(p[np.array(legs) - 1].sum(axis=0))))

    def limit(generator: np.random.Generator, gap: float) -> np.ndarray:
        while True:
            a, b = generator.normal(0, 0.9, (2, 10))
            if value(a) * value(b) < 0:
                t = brentq(lambda t, a=a, b=b: value(a + t * (b - a)), 0, 1, xtol=1e-16)
                return from_numbers(a + (t + gap) * (b - a))

    return limit


def _in_plane(i: int, j: int) -> Limit:
    """The boson's momentum becomes a sum of those of two partons."""

    def across(numbers: np.ndarray) -> np.ndarray:
        p = from_numbers(numbers.clip(-4, 4))
        plane, boson = p[[i - 1, j - 1]].T, p[2] + p[3]
        return (boson - plane @ np.linalg.lstsq(plane, boson)[0]) / boson[0]

    def limit(generator: np.random.Generator, gap: float) -> np.ndarray:
        while True:
            numbers = generator.normal(0, 0.9, 10)
            for _ in range(30):  # Newton's method, for two conditions
                slopes = approx_fprime(numbers, across, 1e-7)
                numbers -= np.linalg.lstsq(slopes, across(numbers), 1e-3)[0].clip(-1, 1)
            if abs(across(numbers)).max() < 1e-14 and abs(numbers).max() < 4:
                return from_numbers(numbers + gap * generator.normal(size=10))

    return limit


LIMITS: dict[str, Limit] = {
    "soft jet": _moved(lambda n, gap: {0: np.log(gap)}),
    "collinear jets": _moved(lambda n, gap: {4: n[1] + gap**0.5, 5: n[2] + gap**0.5}),
    "jet along a beam": _moved(lambda n, gap: {0: np.log(gap) / 2, 1: -np.log(gap) / 2}),
    "coplanar": _moved(lambda n, gap: {5: n[2] + np.pi + gap**0.5}),
    "boson without pT": _moved(lambda n, gap: {3: n[0] + gap**0.5, 5: n[2] + np.pi + gap**0.5}),
    "three-mass root": _moved(
        lambda n, gap: {3: n[0] + gap**0.5, 4: -n[1], 5: n[2] + np.pi + gap**0.5, 6: gap**0.5}
    ),
    "pole: s15 + s56": _zero_of(lambda s: s(1, 5) + s(5, 6)),
    "pole: s26 + s56": _zero_of(lambda s: s(2, 6) + s(5, 6)),
    "pole: s16 + s56": _zero_of(lambda s: s(1, 6) + s(5, 6)),
    **{f"pole: <{i}|V|{j}]": _in_plane(i, j) for i, j in ((1, 5), (2, 6), (5, 6))},
}


def near(name: str, decade: int, seed: int = 0) -> np.ndarray:
    """Return an event in the order of `sample`, at a distance of 10^-decade from a limit."""
    return LIMITS[name](np.random.default_rng([seed, decade, *name.encode()]), 10.0**-decade)


def smeared(momenta: np.ndarray, seed: int, width: float = 0.15) -> np.ndarray:
    """Return new events near these, which are in the order of `sample` for production.

    Each component of a jet's three-momentum changes by the fraction `width`. The boson keeps its
    mass and its pz, and takes the recoil. The leptons keep their direction in its rest frame.
    """
    generator = np.random.default_rng(seed)
    spatial = momenta[:, 4:, 1:] * generator.lognormal(0, width, (len(momenta), 2, 3))
    jets = np.concatenate([np.linalg.norm(spatial, axis=-1, keepdims=True), spatial], axis=-1)
    old_boson = momenta[:, 2] + momenta[:, 3]
    boson = np.column_stack([old_boson[:, 0], -jets[:, :, 1:3].sum(axis=1), old_boson[:, 3]])
    boson[:, 0] = np.sqrt(square(old_boson) + (boson[:, 1:] ** 2).sum(axis=1))
    direction = boosted(momenta[:, 2], old_boson * [1, -1, -1, -1])[:, 1:]
    total = boson + jets.sum(axis=1)
    along = np.sign(momenta[:, :2, 3:])  # [event, beam, 1]
    beams = (total[:, None, :1] + along * total[:, None, 3:]) / 2
    beams = beams * ([1, 0, 0, 0] + along * [0, 0, 0, 1])
    return np.concatenate([beams, _leptons(boson, direction), jets], axis=1)


def write(
    path: Path, momenta: Any, pdg: Any, repeats: int = 1, weight: Any = None, alpha_s: Any = 0.118
) -> Path:
    """Write a Les Houches file. By default, event k has the weight k + 0.5."""
    weight = np.arange(len(momenta)) + 0.5 if weight is None else weight
    weight, alpha_s = (np.broadcast_to(column, len(momenta)) for column in (weight, alpha_s))
    events = ""
    for k, (p, codes) in enumerate(
        zip(momenta, np.broadcast_to(pdg, momenta.shape[:2]), strict=True)
    ):
        events += f"<event>\n {len(p)} 1 {weight[k]:+.7e} 1.0e+02 7.5e-03 {alpha_s[k]:.8e}\n"
        for leg, (code, (e, x, y, z)) in enumerate(zip(codes, p, strict=True)):
            reals = " ".join(f"{number:+.16e}" for number in (x, y, z, e))
            events += f" {code} {'-1 0 0' if leg < 2 else '1 1 2'} 0 0 {reals} 0. 0. 9.\n"
        events += "</event>\n"
    head = '<LesHouchesEvents version="3.0">\n'
    head += "<init>\n2212 2212 6500 6500 0 0 0 0 -4 1\n1 0 1 1\n</init>\n"
    with path.open("w") as file:
        file.writelines([head, *[events] * repeats, "</LesHouchesEvents>\n"])
    return path


def read(path: str) -> Sample:
    """Return the events of a file that the amplitudes apply to."""
    with warnings.catch_warnings(action="ignore"):  # such as that a sample is merged
        events = pfjax.read_events(path)
    return events.momenta, events.pdg, events.mu2
