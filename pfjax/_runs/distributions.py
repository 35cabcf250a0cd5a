"""Histograms of reweighted events, with and without the corrections."""

import importlib.util
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

from pfjax._errors import FileError
from pfjax._events.cross_section import CrossSection, with_error
from pfjax._events.observables import BY_JETS
from pfjax._formats import atomic
from pfjax._formats.records import Arrays
from pfjax._runs import weight_files
from pfjax._status import Status
from pfjax.amplitudes._physics.schemes import SCHEMES
from pfjax.amplitudes._physics.subprocess import LEPTONS
from pfjax.amplitudes._physics.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ENDINGS = (".png", ".pdf", ".svg")

_CURVES = ("tree", "$1 + aH_1$", "$1 + aH_1 + a^2H_2$")
_BINS = 20


@dataclass
class Histogram:
    """The sums of the weights, and of their squares, in each bin. The first scale is mu itself."""

    limits: tuple[float, float]
    sums: Float[np.ndarray, "scale order bin"]
    squares: Float[np.ndarray, "scale order bin"]
    beyond: Bool[np.ndarray, "2"]  # whether there was underflow, and whether there was overflow

    def add(
        self, values: Float[np.ndarray, " event"], weights: Float[np.ndarray, "event scale order"]
    ) -> None:
        """Fill in events. The outer bins also take the values beyond the limits."""
        position = (values - self.limits[0]) / np.ptp(self.limits) * _BINS
        bins = np.nan_to_num(position).clip(0, _BINS - 1).astype(int)
        np.add.at(np.moveaxis(self.sums, -1, 0), bins, weights)
        np.add.at(np.moveaxis(self.squares, -1, 0), bins, weights**2)
        self.beyond |= [(position < 0).any(), (position > _BINS).any()]

    def cross_sections(
        self, unit: float, trials: float
    ) -> tuple[Float[np.ndarray, "scale order bin"], Float[np.ndarray, "scale order bin"]]:
        """Return each bin's cross section and Monte Carlo error, if a weight of 1 is `unit` pb."""
        return with_error(self.sums, self.squares, unit, trials)


class Distributions:
    """The histograms of `--plot`. They count only the events with the status OK."""

    def __init__(self, path: Path, view: View):
        if path.suffix.lower() not in ENDINGS or not path.parent.is_dir():
            raise FileError(
                f"the plot {path} needs an existing folder, and one of {', '.join(ENDINGS)}"
            )
        if not importlib.util.find_spec("matplotlib"):
            raise FileError("a plot needs matplotlib: install pfjax with its plot extra")
        self._path = path
        self._view = view
        self.histograms: dict[str, Histogram] = {}

    def add(self, arrays: Arrays) -> None:
        is_lepton = np.isin(abs(arrays["pdg"]), LEPTONS)
        is_jet = ~is_lepton & (np.arange(6) >= 2)
        weights = weight_files.by_scale_and_order(arrays)
        for count, observables in BY_JETS.items():
            good = (arrays["status"] == Status.OK) & (is_jet.sum(axis=1) == count)
            if not good.any():
                continue
            p = arrays["momenta"][good]
            boson = p[is_lepton[good]].reshape(-1, 2, 4).sum(axis=1)
            jets = p[is_jet[good]].reshape(-1, count, 4)
            for name, (limits, observable) in observables.items():
                zeros = np.zeros((*weights.shape[1:], _BINS))
                empty = Histogram(limits, zeros, zeros.copy(), np.zeros(2, bool))
                self.histograms.setdefault(name, empty).add(observable(boson, jets), weights[good])

    def _panel(
        self, upper: "Axes", lower: "Axes", histogram: Histogram, unit: float, trials: float
    ) -> None:
        """Draw one histogram in the upper axes, and its ratio to the tree in the lower ones."""
        contents, errors = histogram.cross_sections(unit, trials)
        edges = np.linspace(*histogram.limits, _BINS + 1)
        tree = np.where(contents[0, 0] == 0, np.nan, contents[0, 0])
        for order, label in enumerate(_CURVES[: contents.shape[1]]):
            at_scales = contents[:, order]
            colour = f"C{order}"
            for axes, divisor in ((upper, 1), (lower, tree)):
                axes.stairs(at_scales[0] / divisor, edges, baseline=None, color=colour, label=label)
                if self._view.scales:
                    low = at_scales.min(axis=0) / divisor
                    high = at_scales.max(axis=0) / divisor
                    axes.stairs(high, edges, baseline=low, fill=True, color=colour, alpha=0.15)
            bar_x = edges[:-1] + np.diff(edges) * (0.3 + 0.2 * order)  # side by side
            upper.errorbar(bar_x, at_scales[0], errors[0, order], fmt="none", color=colour, lw=1)
        outer = (edges[:2], "with underflow"), (edges[-2:], "with overflow")
        for (span, words), is_used in zip(outer, histogram.beyond, strict=True):
            if is_used:
                upper.axvspan(*span, color="0.92", zorder=0)
                upper.text(
                    span.mean(),
                    0.97,
                    words,
                    rotation=90,
                    fontsize="x-small",
                    transform=upper.get_xaxis_transform(),
                    ha="center",
                    va="top",
                )
        upper.set(xlim=histogram.limits, xticklabels=[])
        lower.set(xlim=histogram.limits, ylabel="over the tree")

    def draw(self, total: CrossSection) -> None:
        from matplotlib.figure import Figure

        rows = max(1, len(self.histograms) // 3)
        unit = total.picobarn_per_weight()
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
