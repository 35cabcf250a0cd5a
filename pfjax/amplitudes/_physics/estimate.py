"""Numbers with errors."""

from typing import NamedTuple

from pfjax._types import Numeric


class Estimate(NamedTuple):
    """Complex numbers and their errors, with the event as the last axis."""

    value: Numeric
    error: Numeric

    def part(self, index: object) -> "Estimate":
        return Estimate(self.value[index], self.error[index])
