"""Images: the published partial amplitudes, evaluated with the legs of an event permuted.

The data hold five partial amplitudes, each for one order of the legs. All other helicities and
colour flows follow from them by a permutation of the legs, and by the exchange of <ij> and [ji].
An image with that exchange is called starred.
"""

from typing import NamedTuple


class Image(NamedTuple):
    """A partial amplitude whose published legs 1 to 6 are replaced by the event's `legs`."""

    partial: str  # such as "gluonspp"
    legs: str  # such as "132456"

    @property
    def kind(self) -> str:
        """The name of the partial amplitude without its two helicities: "gluons" or "quarks"."""
        return self.partial[:-2]

    @property
    def ordering(self) -> str:
        """The ordering in which the pentagon functions are needed.

        For the legs abcdef these are the functions of the five momenta (5 + 6, d, c, b, a). In the
        numbering of the pentagon functions, parton k is leg 6 - k.
        """
        return "".join(str(6 - int(leg)) for leg in reversed(self.legs[:4]))

    @property
    def point(self) -> tuple[int, ...]:
        """The order of the legs in which the basis of rational functions is evaluated.

        The helicities - + use the basis of + -, with the legs 2 and 3 exchanged.
        """
        a, b, c, *rest = map(int, self.legs)
        return (a, c, b, *rest) if self.partial.endswith("mp") else (a, b, c, *rest)


Images = tuple[Image, ...]  # the images of one partial amplitude must follow each other
