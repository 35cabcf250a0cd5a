"""Small Les Houches files, written as generators write them."""

from typing import NamedTuple

import numpy as np

from bench import events

MZ2 = 91.188**2
P = events.from_numbers(np.array([0.2, 0.5, 0.3, -0.1, -0.8, 2.5, 0.4, 1.0, -2.0, 0.5]))
JETS = events.sample(1, seed=3, region="decay")[0]
W_GLUONS, Z_GLUONS = events.W_GLUONS, [2, -2, -11, 11, 21, 21]


class Particle(NamedTuple):
    code: int
    status: int
    mother: int
    momentum: np.ndarray
    mass: float = 0
    colours: tuple = (0, 0)
    helicity: int = 9


def legs(pdg=W_GLUONS, p=P, **columns):
    """Two incoming particles and their products; a keyword gives a column."""
    return [
        Particle(code, *((-1, 0) if k < 2 else (1, 1)), p[k])._replace(
            **{name: column[k] for name, column in columns.items()}
        )
        for k, code in enumerate(pdg)
    ]


def with_resonance(particles, code, daughters):
    """Append a particle that decays to these, which count from 0."""
    total = sum(particles[k].momentum for k in daughters)
    return [
        *(
            particle._replace(mother=len(particles) + 1) if k in daughters else particle
            for k, particle in enumerate(particles)
        ),
        Particle(code, 2, 1, total),
    ]


def event(particles=None, weight=2.0, scale=91.188, alpha_s=0.118, tags="", opening="<event>"):
    lines = [
        f"{code} {status} {mother} {mother} {colour} {anticolour} "
        + " ".join(f"{number:+.16E}" for number in (*p[1:], p[0], mass))
        + f" 0. {helicity}.\n"
        for code, status, mother, p, mass, (colour, anticolour), helicity in particles or legs()
    ]
    first = f"{len(lines)} 1 {weight} {scale} 0.0075 {alpha_s}\n"
    return f"{opening}\n{first}{''.join(lines)}{tags}</event>\n"


def file(*texts, header="<header>\n</header>\n", version="3.0", beams="2212 2212", process=1):
    init = f"<init>\n{beams} 6500 6500 0 0 0 0 -4 1\n2.0 0.1 2.0 {process}\n</init>\n"
    body = "".join(texts or [event()])
    return f'<LesHouchesEvents version="{version}">\n{header}{init}{body}</LesHouchesEvents>\n'


def card(text, tag="MG5ProcCard"):
    return f"<header>\n<{tag}>\n{text}\n</{tag}>\n</header>\n"
