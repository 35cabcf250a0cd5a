"""What the readers return beside the numbers: an account of everything that they did not use."""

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
    # For each cause, the line of the first skipped event, or its row if the file has no lines.
    first_skipped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: tuple[str, ...] = ()  # those of the notes that call the result into question
    quiet: bool = field(default=False, repr=False)  # for a second pass, which repeats no warning
    # The same as `first_skipped`, in words. Pickles of version 0.2.0 and before lack it.
    first_places: dict[str, str] = field(default_factory=dict, repr=False, kw_only=True)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"first_places": {}} | state)

    def skip(self, cause: str, number: int, location: str) -> None:
        """Count a skipped event. `number` is its line or row, and `location` says that in words."""
        self.skipped[cause] += 1
        self.first_skipped.setdefault(cause, number)
        self.first_places.setdefault(cause, location)

    def skipped_in_words(self) -> list[str]:
        """Return a line for each cause, the most common first."""
        lines = []
        for cause, count in self.skipped.most_common():
            location = self.first_places.get(cause) or f"line {self.first_skipped[cause]}"
            lines.append(f"{count} skipped: {cause} (first at {location})")
        return lines

    def note(self, text: str) -> None:
        """Add a note for the summary, unless it is there already."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Add a note, and also issue it at once as a Python warning."""
        if text not in self.notes:
            self.notes.append(text)
            self.warnings += (text,)
            if not self.quiet:
                warn(text)
