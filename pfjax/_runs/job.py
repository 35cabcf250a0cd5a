"""The work on one block of points, wherever it runs."""

import sys
from dataclasses import dataclass

import mpmath
import numpy as np

from pfjax._api import evaluate
from pfjax._driver.scheduling import WORTH_COMPILING
from pfjax._driver.settings import Settings
from pfjax._events.event_points import Block
from pfjax._formats import writers
from pfjax._formats.records import Arrays
from pfjax._inputs import numerals
from pfjax._kinematics.permutations import Orderings
from pfjax._types import Number, Progress


def is_tuned(events: np.ndarray) -> bool:
    """A block's place in its file chooses the program, so any run of it gives the same bits."""
    return bool(events[-1] + 1 >= WORTH_COMPILING)


@dataclass(frozen=True)
class PointJob:
    labels: tuple[str, ...]
    precision: str | int
    tolerance: float | None
    ordering: Orderings
    rescue: bool | str
    rule: str
    region: str

    @property
    def settings(self) -> Settings:
        return Settings.of(
            self.precision,
            self.tolerance,
            self.ordering,
            self.rescue,
            self.rule,
            region=self.region,
        )

    @property
    def in_double(self) -> bool:
        return self.settings.digits is None

    def show(self, arrays: Arrays) -> None:
        writers.show(arrays, writers.names(self.labels, self.settings.orderings), sys.stdout)

    def inputs(self, block: Block) -> Arrays:
        """Return the arrays of the output that come from the input alone."""
        arrays = block._asdict() | {
            "points": block.points.astype(float),
            "mu2": block.mu2.astype(float),
        }
        arrays["parity"] = np.where(abs(block.parity) == 1, block.parity, 0).astype(np.int8)
        if self.settings.digits is not None:
            spell = np.frompyfunc(lambda number: numerals.spell(numerals.exact(number)), 1, 1)
            arrays |= {
                "exact_points": spell(block.points).astype(bytes),
                "exact_mu2": spell(block.mu2).astype(bytes),
            }
        return arrays

    def __call__(
        self, block: Block, progress: Progress | None = None, threads: int | None = None
    ) -> Arrays:
        # Stored values are those for Im tr5 > 0. A bad parity still gets its status.
        result = evaluate(
            block.points,
            self.labels,
            self.precision,
            self.tolerance,
            self.ordering,
            mu2=block.mu2,
            parity=abs(block.parity),
            rescue=self.rescue,
            rule=self.rule,
            workers=threads,
            progress=progress,
            region=self.region,
            tuned=is_tuned(block.event),
        )
        arrays = self.inputs(block) | {
            "values": result.values.astype(complex, copy=False),
            "error": result.error,
            "status": result.status,
            "rung": result.rung,
        }
        if (digits := self.settings.digits) is not None:

            def parts(number: Number) -> list[str]:
                return [mpmath.nstr(part, digits + 3) for part in (number.real, number.imag)]

            arrays["exact_values"] = np.array(
                list(map(parts, result.values.flat)), dtype=bytes
            ).reshape(*result.values.shape, 2)
        return arrays
