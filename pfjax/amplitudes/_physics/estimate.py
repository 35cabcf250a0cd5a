"""Numbers with errors."""

from typing import NamedTuple

from pfjax._types import AnyArray


class Estimate(NamedTuple):
    """Complex numbers and their errors, with the event as the last axis."""

    value: AnyArray
    error: AnyArray

    def part(self, index: object) -> "Estimate":
        return Estimate(self.value[index], self.error[index])
