"""Events from other formats, spelled as Les Houches text, so that one reader serves them all."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from pfjax._errors import FileError
from pfjax._formats.lhe import FINAL, INCOMING
from pfjax._formats.records import Arrays
from pfjax._inputs.column_names import CODES, MOMENTA

OPENING, CLOSING = '<LesHouchesEvents version="3.0">\n', "</LesHouchesEvents>\n"

_UNKNOWN, _NO_SPIN = -1.0, 9.0


def line(numbers: Iterable[float]) -> str:
    """Spell doubles with all their digits, and whole numbers as integers."""
    return " ".join(repr(number).removesuffix(".0") for number in numbers) + "\n"


def event(
    first: Sequence[float],
    particles: Sequence[Sequence[float]],
    attributes: str = "",
    tags: str = "",
) -> str:
    """`first` holds the first line, but for the number of particles."""
    rows = "".join(map(line, [[len(particles), *first], *particles]))
    return f"<event{attributes}>\n{rows}{tags}</event>\n"


def six_legs(parts: Iterable[Arrays]) -> Iterator[str]:
    """Spell rows of six legs, of which the first two come in. They have no colours and no head."""
    yield OPENING
    for given in parts:
        part = {name: column.astype(float) for name, column in given.items()}
        if np.any(part.get("undecayed", 0)):
            raise FileError(
                "some events hold stand-ins for a boson's leptons; use the original file"
            )
        pdg, momenta = (
            part[name] if name in part else np.column_stack([part[key] for key in keys])
            for name, keys in (("pdg", CODES), ("momenta", MOMENTA))
        )
        p, ones = momenta.reshape(-1, 6, 4), np.ones(len(pdg))
        status = (
            np.array([[INCOMING, 0, 0, 0, 0]] * 2 + [[FINAL, 1, 2, 0, 0]] * 4) * ones[:, None, None]
        )
        rest = np.array([[0, 0, _NO_SPIN]] * 6) * ones[:, None, None]
        particles = np.concatenate([pdg[..., None], status, p[..., 1:], p[..., :1], rest], axis=2)
        with np.errstate(invalid="ignore"):
            scale = np.sqrt(part["mu2"]) if "mu2" in part else _UNKNOWN * ones
        alpha_s = part.get("generator_alpha_s", _UNKNOWN * ones)
        first = np.column_stack([ones, part.get("weight", ones), scale, _UNKNOWN * ones, alpha_s])
        yield "".join(map(event, first.tolist(), particles.tolist()))
    yield CLOSING
