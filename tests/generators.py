"""Small Les Houches and LHEH5 files, written as generators write them."""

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


LHEH5_COLUMNS = {
    "init": "beamA beamB energyA energyB PDFgroupA PDFgroupB PDFsetA PDFsetB weightingStrategy "
    "numProcesses",
    "procInfo": "procId npLO npNLO xSection error unitWeight",
    "events": "pid nparticles start trials scale fscale rscale aqed aqcd",
    "particles": "id status mother1 mother2 color1 color2 px py pz e m lifetime spin",
}
PADDED = 8  # particles in every event


def lheh5(
    path,
    weights=((2.0,),),
    trials=1,
    names=("NOMINAL",),
    version=(2, 0, 1),
    attribute="properties",
    particles=None,
    strategy=1,
    processes=((1, 6, -1, 2.0, 0.1, 1.0),),
    process=1,
):
    """Write LHEH5 in the layout of a version. An event whose weights are 0 has no particles."""
    import h5py

    weights = np.array(weights, dtype=float)
    count = len(weights)
    rows = np.zeros((count, PADDED, 13))
    for k, (code, status, mother, p, mass, colours, spin) in enumerate(particles or legs()):
        row = [
            code,
            status,
            mother,
            2 if mother == 1 else mother,
            *colours,
            *p[1:],
            p[0],
            mass,
            0,
            spin,
        ]
        rows[weights.any(axis=1), k] = row
    starts = PADDED * np.arange(count)
    fixed = np.broadcast_arrays(process, PADDED, starts, trials, 60, 70, 80, -1, 0.118)
    tables = {
        "init": np.array([2212, 2212, 6500, 6500, 0, 0, 0, 0, strategy, len(processes)]),
        "procInfo": np.array(processes),
        "events": np.column_stack(fixed),
        "particles": rows.reshape(-1, 13),
    }
    with h5py.File(path, "w") as file:
        for name, table in tables.items():
            columns = LHEH5_COLUMNS[name].split()
            if version < (2,):
                for column, values in zip(columns, table.T, strict=True):
                    file[f"{name.removesuffix('s')}/{column}"] = values
                continue
            file[name] = np.hstack([table, weights]) if name == "events" else table
            if attribute:
                file[name].attrs[attribute] = columns + list(names) * (name == "events")
        if version >= (2,):
            file["version"] = version
        elif version >= (1,):
            file["init/version"] = version
            file["event/weight"] = weights
            file["event/weight"].attrs[attribute] = list(names)
        else:
            file["event/weight"] = weights[:, 0]
        if version == (0, 1, 0):
            file.move("event/start", "index/start")
            file["index/end"] = starts + PADDED
            del file["event/nparticles"]
            for column in ("npLO", "npNLO"):
                file[f"event/{column}"] = np.full(count, file[f"procInfo/{column}"][0])
                del file[f"procInfo/{column}"]
    return path
