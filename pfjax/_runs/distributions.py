"""Histograms of reweighted events, with and without the corrections."""

import importlib.util
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pfjax._errors import FileError
from pfjax._events.cross_section import CrossSection
from pfjax._events.observables import BY_JETS
from pfjax._formats import atomic
from pfjax._formats.records import Arrays
from pfjax._status import Status
from pfjax.amplitudes._physics.schemes import SCHEMES
from pfjax.amplitudes._physics.subprocess import LEPTONS
from pfjax.amplitudes._physics.view import View

ENDINGS = (".png", ".pdf", ".svg")

_CURVES = ("tree", "$1 + aH_1$", "$1 + aH_1 + a^2H_2$")
_BINS = 20


@dataclass
class Histogram:
    """Sums [scale, order, bin] of weights and of their squares. The first scale is mu itself."""

    limits: tuple[float, float]
    sums: np.ndarray
    squares: np.ndarray
    beyond: np.ndarray  # whether an event lay below, and above, the limits

    def add(self, values: np.ndarray, weights: np.ndarray) -> None:
        """The outer bins take what lies beyond them. `weights` is [event, scale, order]."""
        place = (values - self.limits[0]) / np.ptp(self.limits) * _BINS
        bins = np.nan_to_num(place).clip(0, _BINS - 1).astype(int)
        np.add.at(np.moveaxis(self.sums, -1, 0), bins, weights)
        np.add.at(np.moveaxis(self.squares, -1, 0), bins, weights**2)
        self.beyond |= [(place < 0).any(), (place > _BINS).any()]

    def cross_sections(self, unit: float, trials: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each bin's content, and its Monte Carlo error, for `unit` pb a weight."""
        variance = np.maximum(self.squares - self.sums**2 / trials, 0)
        return unit * self.sums, unit * np.sqrt(variance)


class Distributions:
    """Counts the events with status OK."""

    def __init__(self, path: Path, view: View):
        if path.suffix.lower() not in ENDINGS or not path.parent.is_dir():
            raise FileError(
                f"the plot {path} needs an existing folder, and one of {', '.join(ENDINGS)}"
            )
        if not importlib.util.find_spec("matplotlib"):
            raise FileError("a plot needs matplotlib: install pfjax with its plot extra")
        self._path, self._view, self.histograms = path, view, dict[str, Histogram]()

    def add(self, arrays: Arrays) -> None:
        is_lepton = np.isin(abs(arrays["pdg"]), LEPTONS)
        is_jet = ~is_lepton & (np.arange(6) >= 2)
        weights = np.column_stack([arrays["tree_weight"], arrays["reweighted"]])[:, None]
        weights = np.hstack([weights, arrays.get("varied_weights", weights[:, :0])])
        for count, observables in BY_JETS.items():
            good = (arrays["status"] == Status.OK) & (is_jet.sum(axis=1) == count)
            p = arrays["momenta"][good]
            boson = p[is_lepton[good]].reshape(-1, 2, 4).sum(axis=1)
            jets = p[is_jet[good]].reshape(-1, count, 4)
            for name, (limits, observable) in observables.items() if len(p) else ():
                zeros = np.zeros((*weights.shape[1:], _BINS))
                empty = Histogram(limits, zeros, zeros.copy(), np.zeros(2, bool))
                self.histograms.setdefault(name, empty).add(observable(boson, jets), weights[good])

    def _panel(
        self, upper: Any, lower: Any, histogram: Histogram, unit: float, trials: float
    ) -> None:
        contents, errors = histogram.cross_sections(unit, trials)
        edges = np.linspace(*histogram.limits, _BINS + 1)
        tree = np.where(contents[0, 0] == 0, np.nan, contents[0, 0])
        for order, label in enumerate(_CURVES[: contents.shape[1]]):
            at_scales, colour = contents[:, order], f"C{order}"
            for axes, divisor in ((upper, 1), (lower, tree)):
                axes.stairs(at_scales[0] / divisor, edges, baseline=None, color=colour, label=label)
                if self._view.scales:
                    low, high = at_scales.min(axis=0) / divisor, at_scales.max(axis=0) / divisor
                    axes.stairs(high, edges, baseline=low, fill=True, color=colour, alpha=0.15)
            places = edges[:-1] + np.diff(edges) * (0.3 + 0.2 * order)
            upper.errorbar(places, at_scales[0], errors[0, order], fmt="none", color=colour, lw=1)
        outer = (edges[:2], "with underflow"), (edges[-2:], "with overflow")
        for (span, words), is_used in zip(outer, histogram.beyond, strict=True):
            if is_used:
                upper.axvspan(*span, color="0.92", zorder=0)
                place = {"transform": upper.get_xaxis_transform(), "ha": "center", "va": "top"}
                upper.text(span.mean(), 0.97, words, rotation=90, fontsize="x-small", **place)
        upper.set(xlim=histogram.limits, xticklabels=[])
        lower.set(xlim=histogram.limits, ylabel="over the tree")

    def draw(self, total: CrossSection) -> None:
        from matplotlib.figure import Figure

        rows, unit = max(1, len(self.histograms) // 3), total.picobarn_a_weight()
        figure = Figure((12, 4 * rows), layout="constrained")
        title = (
            "Finite virtual corrections at leading colour, in "
            f"{SCHEMES[self._view.scheme].DESCRIPTION}: no NNLO prediction\n"
            "Bars: Monte Carlo errors"
        )
        if self._view.scales:
            factors = ", ".join(f"{factor:g}" for factor in self._view.scales)
            title += f". Bands: $\\mu$ times {factors}, which is no theory uncertainty"
        figure.suptitle(title)
        axes = figure.subplots(2 * rows, 3, height_ratios=[2, 1] * rows)
        panels = zip(axes[::2].flat, axes[1::2].flat, self.histograms.items(), strict=False)
        for upper, lower, (name, histogram) in panels:
            self._panel(upper, lower, histogram, unit or 1, total.trials)
            upper.set_ylabel("$\\sigma$ in the bin [pb]" if unit else "sum of weights")
            lower.set_xlabel(name)
        if self.histograms:
            axes[0, 0].legend(loc="upper center")
        kind = self._path.suffix[1:].lower()
        atomic.write(self._path, lambda path: figure.savefig(path, format=kind))
