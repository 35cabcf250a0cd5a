"""What a run tells its user at the end."""

from collections import Counter
from dataclasses import dataclass, field

from pfjax._formats.records import Account
from pfjax._status import Rung, Status


@dataclass
class Summary(Account):
    """What happened to a file. Every row or event is either `evaluated` or in `skipped`.

    Print it for a report in words.

    Attributes:
        read: the number of rows or events in the input.
        skipped: the number of skipped events, for each cause.
        first_skipped: for each cause, the line or row of the first such event.
        statuses: the number of evaluated points with each `Status`.
        rungs: the number of points at each precision level. It is empty above double precision.
        resumed: the number of points that were taken from an interrupted run.
        notes: everything else that is worth knowing, including the warnings.
        warnings: those of the notes that call the result into question.
    """

    statuses: Counter[Status] = field(default_factory=Counter)
    rungs: Counter[Rung] = field(default_factory=Counter)
    resumed: int = 0

    @property
    def evaluated(self) -> int:
        """The number of points that have a status, good or bad."""
        return self.statuses.total()

    @property
    def _retries(self) -> dict[Rung, int]:
        at_once = (Rung.NONE, Rung.DOUBLE)
        return {rung: count for rung, count in sorted(self.rungs.items()) if rung not in at_once}

    @property
    def retried(self) -> int:
        """The number of points that were recomputed at a higher precision level."""
        return sum(self._retries.values())

    def __str__(self) -> str:
        lines = [
            f"read {self.read}, evaluated {self.evaluated}, retried {self.retried}, "
            f"skipped {self.skipped.total()}"
        ]
        lines += [f"  {n} {s.name}: {s.description}" for s, n in sorted(self.statuses.items())]
        lines += [f"  {n} retried up to {rung.name}" for rung, n in self._retries.items()]
        lines += [f"  {line}" for line in self.skipped_in_words()]
        if self.resumed:
            lines.append(f"  {self.resumed} taken from the interrupted run")
        lines += [f"note: {text}" for text in self.notes if text not in self.warnings]
        return "\n".join(lines + [f"warning: {text}" for text in self.warnings])
