"""What a caller wants to see of the hard functions: the scheme, the order, flows and scales."""

from dataclasses import dataclass

import numpy as np

BORN = ("born", "born_leading")
FLOWS = 2


@dataclass(frozen=True)
class View:
    scheme: str = "catani"
    loops: int = 2
    by_flow: bool = False
    scales: tuple[float, ...] | None = None  # factors of mu

    @property
    def labels(self) -> tuple[str, ...]:
        orders = range(1, self.loops + 1)
        parts = (f"H{loop}[{power}]" for loop in orders for power in range(loop + 1))
        return (*BORN, *(f"H{loop}" for loop in orders), *parts)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one event's values."""
        scales = () if self.scales is None else (len(self.scales),)
        return (*scales, *(FLOWS,) * self.by_flow, len(self.labels))

    @property
    def relative(self) -> np.ndarray:
        """Which of one event's values have a dimension."""
        return np.broadcast_to(np.isin(self.labels, BORN), self.shape).ravel()


HARD = View().labels
