"""What readers hand on beside the numbers: an account of everything that they did not use."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from pfjax._errors import warn

Arrays = dict[str, np.ndarray]  # each with the point or event as its first axis


@dataclass
class Account:
    """The rows or events that were read, those that were skipped, and what users should know."""

    read: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, int] = field(default_factory=dict)  # line number, by cause
    notes: list[str] = field(default_factory=list)
    warnings: tuple[str, ...] = ()  # the notes that put the result in doubt
    quiet: bool = field(default=False, repr=False)  # for a second pass, which repeats no warning

    def skip(self, cause: str, line: int) -> None:
        self.skipped[cause] += 1
        self.first_skipped.setdefault(cause, line)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Make a note that should not wait for the end of the run."""
        if text not in self.notes:
            self.notes.append(text)
            self.warnings += (text,)
            if not self.quiet:
                warn(text)
