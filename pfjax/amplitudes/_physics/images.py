"""The published partial amplitudes with an event's legs in their places."""

from typing import NamedTuple


class Image(NamedTuple):
    """A partial amplitude with the event's `legs` in the published places 1 to 6."""

    partial: str
    legs: str

    @property
    def ordering(self) -> str:
        """Its functions are those of the legs (5 + 6, d, c, b, a)."""
        return "".join(str(6 - int(leg)) for leg in reversed(self.legs[:4]))

    @property
    def point(self) -> tuple[int, ...]:
        """The helicities - + take the basis of + -, with the legs 2 and 3 exchanged."""
        a, b, c, *rest = map(int, self.legs)
        return (a, c, b, *rest) if self.partial.endswith("mp") else (a, b, c, *rest)


Images = tuple[Image, ...]  # those of one partial amplitude follow each other
