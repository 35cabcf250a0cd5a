"""What a caller wants to see of the hard functions: the scheme, the order, flows and scales."""

from dataclasses import dataclass

import numpy as np

BORN = ("born", "born_leading")
FLOWS = 2  # the number of colour flows, with two gluons and with four quarks


@dataclass(frozen=True)
class View:
    """The options of `Amplitudes.hard` that decide which values an event has.

    Attributes:
        scheme: the name of the infrared scheme.
        loops: the highest order, from 0 to 2.
        by_flow: whether the values have an axis for the two colour flows.
        scales: factors of mu, for which the values have an axis; or None for no such axis.
    """

    scheme: str = "catani"
    loops: int = 2
    by_flow: bool = False
    scales: tuple[float, ...] | None = None

    @property
    def labels(self) -> tuple[str, ...]:
        """The names along the last axis: the Born values, H1 and H2, and their coefficients."""
        orders = range(1, self.loops + 1)
        parts = (f"H{loop}[{power}]" for loop in orders for power in range(loop + 1))
        return (*BORN, *(f"H{loop}" for loop in orders), *parts)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one event's values: [scale, flow, label], without the unused axes."""
        scales = () if self.scales is None else (len(self.scales),)
        flows = (FLOWS,) if self.by_flow else ()
        return (*scales, *flows, len(self.labels))

    @property
    def relative(self) -> np.ndarray:
        """Which of one event's values, flattened, have a dimension and so a relative tolerance."""
        return np.broadcast_to(np.isin(self.labels, BORN), self.shape).ravel()


HARD = View().labels
