"""What turns the weights of a file's events into pb."""

import re

import numpy as np

from pfjax._formats import lhe_head
from pfjax._formats.lhe import Events

_IN_PICOBARN = (1, 4)  # the strategies |IDWTUP| under which the mean weight is the cross section
_TRIALS = re.compile(
    r"""\bn?trials\s*=\s*["']\s*(\d{1,15})(?:\.0*)?\s*["']"""
)  # that led to an event


class CrossSection:
    """Counts all events of a file, served or not."""

    def __init__(self) -> None:
        self.trials, self._total, self._head = 0, 0.0, ""
        self._last_group: object = None

    def see(self, events: Events) -> None:
        self._head = self._head or events.head
        self._total += events.weight[np.isfinite(events.weight)].sum()
        for text, is_read in zip(events.texts, events.total(events.status != 0) > 0, strict=True):
            if is_read and (text.group is None or text.group != self._last_group):
                self.trials += int(stated[1]) if (stated := _TRIALS.search(text.opening)) else 1
            self._last_group = text.group

    def picobarn_a_weight(self) -> float | None:
        """Return None if <init> does not say. Weights may add up to XSECUP, or average to it."""
        parts = lhe_head.taken_apart(self._head)
        try:
            strategy = abs(int(parts.beams.split()[8]))
            stated = sum(float(line.split()[0]) for line in parts.processes)
        except (IndexError, ValueError):
            return None
        if not 0 < stated < np.inf or not self._total > 0:
            return 1 / self.trials if strategy in _IN_PICOBARN and self.trials else None
        is_a_mean = self._total / stated > np.sqrt(self.trials)
        return 1 / self.trials if strategy in _IN_PICOBARN and is_a_mean else stated / self._total
