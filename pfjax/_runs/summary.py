"""What a run tells its user at the end."""

from collections import Counter
from dataclasses import dataclass, field

from pfjax._formats.records import Account
from pfjax._status import Rung, Status


@dataclass
class Summary(Account):
    """What happened to a file. Every row or event is either `evaluated` or in `skipped`."""

    statuses: Counter[Status] = field(default_factory=Counter)
    rungs: Counter[Rung] = field(default_factory=Counter)
    resumed: int = 0

    @property
    def evaluated(self) -> int:
        return self.statuses.total()

    @property
    def _retries(self) -> dict[Rung, int]:
        at_once = (Rung.NONE, Rung.DOUBLE)
        return {rung: count for rung, count in sorted(self.rungs.items()) if rung not in at_once}

    @property
    def retried(self) -> int:
        return sum(self._retries.values())

    def __str__(self) -> str:
        lines = [
            f"read {self.read}, evaluated {self.evaluated}, retried {self.retried}, "
            f"skipped {self.skipped.total()}"
        ]
        lines += [f"  {n} {s.name}: {s.description}" for s, n in sorted(self.statuses.items())]
        lines += [f"  {n} retried up to {rung.name}" for rung, n in self._retries.items()]
        lines += [f"  {line}" for line in self.skipped_in_words()]
        lines += [f"  {self.resumed} taken from the interrupted run"] * bool(self.resumed)
        lines += [f"note: {text}" for text in self.notes if text not in self.warnings]
        return "\n".join(lines + [f"warning: {text}" for text in self.warnings])
