"""Histograms of reweighted events, with and without the corrections."""

import importlib.util
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pfjax._errors import FileError
from pfjax._formats import atomic
from pfjax._formats.records import Arrays
from pfjax._kinematics.fourvectors import square
from pfjax._status import Status
from pfjax.amplitudes._physics.subprocess import LEPTONS

ENDINGS = (".png", ".pdf", ".svg")

_CURVES = ("$w$", "$w\\,(1 + aH_1)$", "$w\\,(1 + aH_1 + a^2H_2)$")
_BINS = 20


def _pt(p: np.ndarray) -> np.ndarray:
    return np.hypot(p[..., 1], p[..., 2])


def _azimuth_between(jets: np.ndarray) -> np.ndarray:
    first, second = (jets[..., 1] + 1j * jets[..., 2]).T
    return abs(np.angle(first * second.conj()))


# Each observable's range, and its value from the boson's momentum and the final partons'.
Observables = dict[str, tuple[tuple[float, float], Callable[[Any, Any], Any]]]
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


def _shape(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda v, jets: function(*_fractions(v, jets))


_DECAY: Observables = {
    "$1 - T$": ((0, 0.45), _shape(_one_minus_thrust)),
    "$C$": ((0, 1), _shape(_c_parameter)),
    "$\\log_{10} y_{34}$, Durham": ((-4, -0.5), _shape(lambda y, x: np.log10(_durham(y, x)))),
    "$2E/\\sqrt{s}$ of the hardest jet": ((0.5, 1), _shape(lambda y, x: x.max(axis=1))),
    "$2E/\\sqrt{s}$ of the softest jet": ((0, 0.5), _shape(lambda y, x: x.min(axis=1))),
    "largest $m_{jj}^2/s$": ((0, 1), _shape(lambda y, x: y.max(axis=(1, 2)))),
}
_BY_JETS = {2: _PRODUCTION, 4: _DECAY}


class Distributions:
    """Counts the events with status OK. The outer bins take what lies beyond them."""

    def __init__(self, path: Path):
        if path.suffix.lower() not in ENDINGS or not path.parent.is_dir():
            raise FileError(
                f"the plot {path} needs an existing folder, and one of {', '.join(ENDINGS)}"
            )
        if not importlib.util.find_spec("matplotlib"):
            raise FileError("a plot needs matplotlib: install pfjax with its plot extra")
        self._path = path
        self._sums: dict[str, tuple[tuple[float, float], np.ndarray]] = {}

    def add(self, arrays: Arrays) -> None:
        is_lepton = np.isin(abs(arrays["pdg"]), LEPTONS)
        is_jet = ~is_lepton & (np.arange(6) >= 2)
        weights = np.column_stack([arrays["tree_weight"], arrays["reweighted"]])
        for count, observables in _BY_JETS.items():
            good = (arrays["status"] == Status.OK) & (is_jet.sum(axis=1) == count)
            p = arrays["momenta"][good]
            boson = p[is_lepton[good]].reshape(-1, 2, 4).sum(axis=1)
            jets = p[is_jet[good]].reshape(-1, count, 4)
            for name, (limits, observable) in observables.items() if len(p) else ():
                values = np.clip(observable(boson, jets), *limits)
                _, sums = self._sums.setdefault(name, (limits, np.zeros((len(_CURVES), _BINS))))
                sums += [np.histogram(values, _BINS, limits, weights=w)[0] for w in weights[good].T]

    def draw(self) -> None:
        from matplotlib.figure import Figure

        rows = max(1, len(self._sums) // 3)
        figure = Figure((12, 4 * rows), layout="constrained")
        figure.suptitle(
            "Finite virtual corrections at leading colour, in Catani's scheme: no cross section"
        )
        axes = figure.subplots(2 * rows, 3, height_ratios=[2, 1] * rows)
        panels = zip(axes[::2].flat, axes[1::2].flat, self._sums.items(), strict=False)
        for upper, lower, (name, (limits, sums)) in panels:
            edges = np.linspace(*limits, _BINS + 1)
            for curve, label in zip(sums, _CURVES, strict=True):
                upper.stairs(curve, edges, label=label)
                lower.stairs(curve / np.where(sums[0] == 0, np.nan, sums[0]), edges, baseline=None)
            upper.set(ylabel="sum of weights", xlim=limits, xticklabels=[])
            lower.set(xlabel=name, ylabel="over $w$", xlim=limits)
        if self._sums:
            axes[0, 0].legend()
        kind = self._path.suffix[1:].lower()
        atomic.write(self._path, lambda path: figure.savefig(path, format=kind))
