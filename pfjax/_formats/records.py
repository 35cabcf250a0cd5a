"""What readers hand on beside the numbers: an account of everything that they did not use."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfjax._errors import warn

Arrays = dict[str, np.ndarray]  # each with the point or event as its first axis


@dataclass
class Account:
    """The rows or events that were read, those that were skipped, and what users should know."""

    read: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, int] = field(
        default_factory=dict
    )  # line number, or else row, by cause
    notes: list[str] = field(default_factory=list)
    warnings: tuple[str, ...] = ()  # the notes that put the result in doubt
    quiet: bool = field(default=False, repr=False)  # for a second pass, which repeats no warning
    # The same as `first_skipped`, in words. Pickles of version 0.2.0 and before lack it.
    first_places: dict[str, str] = field(default_factory=dict, repr=False, kw_only=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"first_places": {}} | state)

    def skip(self, cause: str, number: int, place: str) -> None:
        self.skipped[cause] += 1
        self.first_skipped.setdefault(cause, number)
        self.first_places.setdefault(cause, place)

    def skipped_in_words(self) -> list[str]:
        """Return a line for each cause, the most common first."""
        lines = []
        for cause, count in self.skipped.most_common():
            place = self.first_places.get(cause) or f"line {self.first_skipped[cause]}"
            lines.append(f"{count} skipped: {cause} (first at {place})")
        return lines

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
