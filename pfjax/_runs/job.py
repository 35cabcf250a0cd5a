"""The work on one block of points, wherever it runs."""

import sys
from dataclasses import dataclass

import mpmath
import numpy as np
from jaxtyping import Int

from pfjax._api import evaluate
from pfjax._driver.scheduling import WORTH_COMPILING
from pfjax._driver.settings import Settings
from pfjax._events.event_points import Block
from pfjax._formats import writers
from pfjax._formats.records import Arrays
from pfjax._inputs import numerals
from pfjax._kinematics.permutations import Orderings
from pfjax._types import Progress

_GUARD_DIGITS = 3  # written beyond those that were asked for


def _parts_as_text(number: mpmath.mpc, digits: int) -> list[str]:
    return [mpmath.nstr(part, digits + _GUARD_DIGITS) for part in (number.real, number.imag)]


def is_tuned(events: Int[np.ndarray, " event"]) -> bool:
    """Return whether the block with these event indices uses the compiled program.

    This depends only on the block's position in the file, so that a resumed or distributed run
    gives the same bits.
    """
    return bool(events[-1] + 1 >= WORTH_COMPILING)


@dataclass(frozen=True)
class PointJob:
    """Evaluates the functions on a block of points. The fields are arguments of `evaluate`."""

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
            to_text = np.frompyfunc(lambda number: numerals.to_text(numerals.exact(number)), 1, 1)
            arrays |= {
                "exact_points": to_text(block.points).astype(bytes),
                "exact_mu2": to_text(block.mu2).astype(bytes),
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
            "values": np.asarray(result.values, dtype=complex),
            "error": np.asarray(result.error),
            "status": np.asarray(result.status),
            "rung": np.asarray(result.rung),
        }
        digits = self.settings.digits
        if digits is not None:
            texts = [_parts_as_text(value, digits) for value in np.asarray(result.values).flat]
            arrays["exact_values"] = np.array(texts, dtype=bytes).reshape(*result.values.shape, 2)
        return arrays
