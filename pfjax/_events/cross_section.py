"""Find the factor that converts the weights of a file's events to picobarns.

Sherpa and Pepper state for each event the number of trials that led to it. They record the trials
that led to no event in empty events. Then sigma = (sum of the weights) / (sum of the trials).
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pfjax._formats import lhe, lhe_head, terms
from pfjax._formats.lhe import Events
from pfjax._formats.lheh5 import Normalisation
from pfjax._formats.records import Account

_IN_PICOBARN = (1, 4)  # the strategies |IDWTUP| under which the mean weight is the cross section
_RELATIVE = 2  # the strategy under which only the ratios of the weights have a meaning
_UNWEIGHTED = 3  # the strategy for weights of 1, which Sherpa also states for weights in pb
_SAME = 0.01  # the relative difference up to which the weights add up to XSECUP
_PLAUSIBLE = 2  # the factor beyond which XSECUP is taken for a placeholder


class WithError(NamedTuple):
    """A number with its Monte Carlo error. It unpacks as `value, error`."""

    value: float
    error: float


def with_error(
    sums: ArrayLike, squares: ArrayLike, unit: float, trials: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return cross sections and their errors, given the sums of the weights and of their squares.

    A weight of 1 stands for `unit`, and all other trials count as weights of 0. So the variance of
    a sum is sum w^2 - (sum w)^2 / trials. A single trial tells nothing about it.
    """
    variance = np.maximum(np.subtract(squares, np.square(sums) / trials), 0)
    return unit * np.asarray(sums), unit * np.sqrt(variance) * (1 if trials > 1 else np.nan)


class CrossSection:
    """Sums the weights and trials of all events of a file, including the skipped ones."""

    def __init__(self) -> None:
        self._head = ""
        self._is_lheh5 = False
        self._events = 0  # that hold particles; a group counts once
        self._trials = 0.0
        self._states_trials = False
        self._has_unit_weights = True
        self._smallest = np.inf  # of the moduli of the weights that are not 0
        self._largest = 0.0
        self._sums = defaultdict[float, float](float)  # of the weights, by process
        self._squares = defaultdict[float, float](float)
        self._last_group: object = None

    @property
    def trials(self) -> float:
        """The sum of the trials. An event that states none counts as one trial."""
        return self._trials or self._events

    @property
    def total(self) -> float:
        """The sum of the weights."""
        return sum(self._sums.values())

    def _count_trials(self, events: Events) -> None:
        has_particles = events.total(np.ones(len(events.owner))) > 0
        is_empty = events.causes == lhe.NO_PARTICLE
        for k, text in enumerate(events.texts):
            if text.group is not None and text.group == self._last_group:
                continue
            if not (has_particles[k] or is_empty[k]):
                continue
            self._last_group = text.group
            self._events += int(has_particles[k])
            trials = lhe.trials(text)
            if np.isnan(trials):
                self._trials += int(has_particles[k])
            else:
                self._trials += trials
                self._states_trials |= trials > 0

    def see(self, events: Events) -> None:
        """Add a batch of events to the sums."""
        self._head = self._head or events.head
        self._is_lheh5 = events.terms is terms.LHEH5
        self._count_trials(events)
        weight = np.where(np.isfinite(events.weight), events.weight, 0)
        self._has_unit_weights &= bool(np.isin(weight, (-1, 0, 1)).all())
        self._smallest = abs(weight[weight != 0]).min(initial=self._smallest)
        self._largest = abs(weight).max(initial=self._largest)
        processes, which = np.unique(np.nan_to_num(events.process), return_inverse=True)
        sums = np.bincount(which, weight)
        squares = np.bincount(which, weight**2)
        for k, process in enumerate(processes.tolist()):
            self._sums[process] += sums[k]
            self._squares[process] += squares[k]

    def _stated(self) -> tuple[int, float]:
        """Return |IDWTUP| and the sum of XSECUP, or 0 and NaN if <init> does not have them."""
        parts = lhe_head.parse(self._head)
        try:
            strategy = abs(int(parts.beams.split()[8]))
            return strategy, sum(float(line.split()[0]) for line in parts.processes)
        except (IndexError, ValueError):
            return 0, np.nan

    def _is_a_mean_over_trials(self, strategy: int, stated: float) -> bool:
        """Return whether the cross section is the sum of the weights over the sum of the trials."""
        if not self._states_trials or strategy == _RELATIVE:
            return False
        if strategy == _UNWEIGHTED and self._has_unit_weights:
            return False
        # A converter may write one trial for each event of a file whose weights add up to XSECUP.
        return self.trials != self._events or not abs(self.total - stated) < _SAME * stated

    def picobarn_per_weight(self) -> float | None:
        """Return the picobarns that a unit of weight stands for, or None if the file does not say.

        Depending on the generator, XSECUP is either the sum of the weights or their mean.
        """
        strategy, stated = self._stated()
        if self._is_a_mean_over_trials(strategy, stated):
            return 1 / self.trials
        if not 0 < stated < np.inf or not self.total > 0:
            return 1 / self.trials if strategy in _IN_PICOBARN and self.trials else None
        # The ratio is near 1 for a sum, and near the number of trials for a mean.
        is_a_mean = self.total / stated > np.sqrt(self.trials)
        return 1 / self.trials if strategy in _IN_PICOBARN and is_a_mean else stated / self.total

    def generator_error(self) -> float | None:
        """Return XERRUP over XSECUP for an unweighted sample, whose weights cannot show it."""
        if self._largest > (1 + _SAME) * self._smallest or self.trials != self._events:
            return None
        try:
            lines = lhe_head.parse(self._head).processes
            stated, errors = np.array([line.split()[:2] for line in lines], dtype=float).T
        except ValueError:
            return None
        error = float(np.linalg.norm(errors))
        return error / float(stated.sum()) if 0 < error < stated.sum() else None

    def _is_placeholder(self, stated: float, picobarn_per_weight: float) -> bool:
        """Return whether XSECUP is too far from what the weights give to be the cross section."""
        cross_section = abs(self.total) * picobarn_per_weight
        return not cross_section / _PLAUSIBLE < abs(stated) < cross_section * _PLAUSIBLE

    def report(self, account: Account, writes_events: bool) -> None:
        """Note the number of trials, and an implausible XSECUP.

        The first note is left out for a Les Houches output from LHEH5, whose weights absorb the
        trials.
        """
        strategy, stated = self._stated()
        if not self._is_a_mean_over_trials(strategy, stated):
            return
        cross_section = self.total / self.trials
        if self.trials != self._events and not (writes_events and self._is_lheh5):
            account.note(
                f"the weights are on the input's scale: their sum over the {self.trials:.15g} "
                f"trials is the cross section, {cross_section:.6g} pb; Pythia's reader of Les "
                "Houches text ignores trials"
            )
        if np.isfinite(stated) and self._is_placeholder(stated, 1 / self.trials):
            account.note(
                f"the input states a cross section of {stated:.6g} pb, but its weights and trials "
                f"give {cross_section:.6g} pb, which is used"
            )

    def normalisation(self) -> Normalisation | None:
        """Return how to absorb the trials of an LHEH5 file in its weights, or None if not needed.

        Les Houches text keeps its own trials.
        """
        if not (self._is_lheh5 and self._states_trials and self._events):
            return None
        unit = self.picobarn_per_weight()
        if not unit:
            return None
        factor = self._events / self.trials if unit == 1 / self.trials else self._events * unit
        if not self._is_placeholder(self._stated()[1], unit):
            return Normalisation(factor)
        cross_sections = {}
        for process, total in self._sums.items():
            value, error = with_error(total, self._squares[process], unit, self.trials)
            cross_sections[process] = (float(value), float(np.nan_to_num(error)))
        return Normalisation(factor, cross_sections)
