"""Histograms of reweighted events, with and without the corrections."""

import importlib.util
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pfjax._errors import FileError
from pfjax._files.records import Arrays
from pfjax._files.spool import write_atomically
from pfjax._kinematics.fourvectors import square
from pfjax._status import Status
from pfjax.amplitudes._subprocess import LEPTONS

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


class Distributions:
    """Counts the events with status OK. The outer bins take what lies beyond them."""

    def __init__(self, path: Path, observables: Observables = _PRODUCTION):
        if path.suffix.lower() not in ENDINGS or not path.parent.is_dir():
            raise FileError(
                f"the plot {path} needs an existing folder, and one of {', '.join(ENDINGS)}"
            )
        if not importlib.util.find_spec("matplotlib"):
            raise FileError("a plot needs matplotlib: install pfjax with its plot extra")
        self._path, self._observables = path, observables
        self.sums = np.zeros((len(observables), len(_CURVES), _BINS))

    def add(self, arrays: Arrays) -> None:
        if not (good := arrays["status"] == Status.OK).any():
            return
        p, is_lepton = arrays["momenta"][good], np.isin(abs(arrays["pdg"][good]), LEPTONS)
        boson = p[is_lepton].reshape(len(p), 2, 4).sum(axis=1)
        jets = p[:, 2:][~is_lepton[:, 2:]].reshape(len(p), -1, 4)
        weights = np.column_stack([arrays["weight"], arrays["reweighted"]])[good].T
        for sums, (limits, observable) in zip(self.sums, self._observables.values(), strict=True):
            values = np.clip(observable(boson, jets), *limits)
            sums += [np.histogram(values, _BINS, limits, weights=own)[0] for own in weights]

    def draw(self) -> None:
        from matplotlib.figure import Figure

        figure = Figure((12, 8), layout="constrained")
        figure.suptitle(
            "Finite virtual corrections at leading colour, in Catani's scheme: no cross section"
        )
        axes = figure.subplots(4, 3, height_ratios=[2, 1, 2, 1])
        panels = zip(
            axes[::2].flat, axes[1::2].flat, self.sums, self._observables.items(), strict=False
        )
        for upper, lower, sums, (name, (limits, _)) in panels:
            edges = np.linspace(*limits, _BINS + 1)
            for own, label in zip(sums, _CURVES, strict=True):
                upper.stairs(own, edges, label=label)
                lower.stairs(own / np.where(sums[0] == 0, np.nan, sums[0]), edges, baseline=None)
            upper.set(ylabel="sum of weights", xlim=limits, xticklabels=[])
            lower.set(xlabel=name, ylabel="over $w$", xlim=limits)
        axes[0, 0].legend()
        draft = self._path.with_name(f"{self._path.name}.partial")
        write_atomically(
            self._path,
            draft,
            lambda path: figure.savefig(path, format=self._path.suffix[1:].lower()),
        )
