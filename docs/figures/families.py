"""Draw the four families of `docs/masters.md`, with the legs that their propagators imply."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pfjax

PENTAGON = np.exp(2j * np.pi * (np.arange(5) + 0.5) / 5)  # corners, as complex numbers
SIDE = abs(PENTAGON[0] - PENTAGON[4])
BOX = PENTAGON[[4, 0]] + SIDE

# Each loop as a path through the corners, with the number of the propagator on each step.
ONE_LOOP = [*PENTAGON, PENTAGON[0]], [1, 2, 3, 4, 5]
TWO_LOOPS = [*PENTAGON, *BOX, PENTAGON[0]], [1, 2, 3, 4, 6, 7, 5]


def leg_between(before: str, after: str) -> str | None:
    """Return the external momentum by which two propagators differ, if there is one."""
    conserved = {pfjax.to_sympy("p5"): pfjax.to_sympy("-p1 - p2 - p3 - p4")}
    for leg in ("p1", "p2", "p3", "p4", "p5"):
        if pfjax.to_sympy(f"{after} - ({before}) - {leg}").subs(conserved) == 0:
            return leg
    return None


def line(axes: Axes, start: complex, end: complex, width: float = 1.5) -> None:
    axes.plot([start.real, end.real], [start.imag, end.imag], "k", linewidth=width)


def label(axes: Axes, where: complex, name: str, colour: str = "k") -> None:
    axes.text(
        where.real, where.imag, f"${name[0]}_{name[1]}$", color=colour, ha="center", va="center"
    )


def draw(axes: Axes, family: str) -> None:
    momenta = pfjax.master_definition(family, 1).family_momenta
    corners, numbers = ONE_LOOP if family == "1L" else TWO_LOOPS
    for k, number in enumerate(numbers):
        start, end = corners[k : k + 2]
        outward = -1j * (end - start) / abs(end - start)
        line(axes, start, end)
        label(axes, (start + end) / 2 + 0.22 * outward, f"D{number}", "C0")
        following = (k + 1) % len(numbers)
        if leg := leg_between(momenta[number - 1], momenta[numbers[following] - 1]):
            direction = (end - start) - (corners[following + 1] - end)
            direction /= abs(direction)
            line(axes, end, end + 0.5 * direction, width=4.5 if leg == "p1" else 1.5)
            label(axes, end + 0.75 * direction, leg)
    if family != "1L":
        line(axes, PENTAGON[0], PENTAGON[4])
        label(axes, PENTAGON[0].real + 0.22, "D8", "C0")
    axes.set(title=family, aspect="equal", xlim=(-2, 2.8), ylim=(-1.9, 1.9))
    axes.axis("off")


if __name__ == "__main__":
    figure = Figure((7, 5.8), layout="constrained")
    for axes, family in zip(figure.subplots(2, 2).flat, ("1L", "mzz", "zmz", "zzz"), strict=True):
        draw(axes, family)
    figure.savefig(Path(__file__).with_suffix(".png"))
