"""What readers hand on: points, and an account of everything that is not one."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pfjax._errors import warn
from pfjax._status import Rung, Status

SCALES = ("event", "ht/2", "mass")

Arrays = dict[str, np.ndarray]  # each with the point as its first axis


class Block(NamedTuple):
    points: np.ndarray  # like `mu2`, floats or exact numbers
    mu2: np.ndarray
    parity: np.ndarray
    weight: np.ndarray
    event: np.ndarray  # position among the input's rows or events, from 0


@dataclass
class Summary:
    """What happened to a file. Every row or event is either `evaluated` or in `skipped`."""

    read: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, int] = field(default_factory=dict)  # line number, by cause
    statuses: Counter[Status] = field(default_factory=Counter)
    rungs: Counter[Rung] = field(default_factory=Counter)
    resumed: int = 0
    notes: list[str] = field(default_factory=list)
    quiet: bool = field(default=False, repr=False)  # for a second pass, which repeats no warning

    @property
    def evaluated(self) -> int:
        return self.statuses.total()

    @property
    def retried(self) -> int:
        return sum(count for rung, count in self.rungs.items() if rung > Rung.DOUBLE)

    def skip(self, cause: str, line: int) -> None:
        self.skipped[cause] += 1
        self.first_skipped.setdefault(cause, line)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Make a note that should not wait for the end of the run."""
        if text not in self.notes and not self.quiet:
            warn(text)
        self.note(text)

    def __str__(self) -> str:
        lines = [
            f"read {self.read}, evaluated {self.evaluated}, retried {self.retried}, "
            f"skipped {self.skipped.total()}"
        ]
        lines += [f"  {n} {s.name}: {s.description}" for s, n in sorted(self.statuses.items())]
        lines += [
            f"  {n} retried up to {r.name}"
            for r, n in sorted(self.rungs.items())
            if r > Rung.DOUBLE
        ]
        lines += [
            f"  {n} skipped: {cause} (first at line {self.first_skipped[cause]})"
            for cause, n in self.skipped.most_common()
        ]
        lines += [f"  {self.resumed} taken from the interrupted run"] * bool(self.resumed)
        return "\n".join(lines + [f"note: {text}" for text in self.notes])
