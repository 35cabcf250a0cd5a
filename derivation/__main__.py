"""Run every stage of the derivation, in the order of the paper."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from absl import app, flags, logging

from derivation import (
    basis,
    boundary,
    crossing,
    decay,
    emit,
    engine_tables,
    equations,
    identifications,
    integrands,
    reduction,
    solution,
)
from derivation.alphabet import RELEVANT
from derivation.cache import Cache
from derivation.families import FAMILIES
from derivation.kinematics import first_alike
from pfjax._kinematics.permutations import ORDERINGS
from pfjax._kinematics.region import Region
from pfjax._kinematics.regions import DECAY, PRODUCTION, REGIONS

_ROOT = Path(__file__).parent.parent
_CACHE = flags.DEFINE_string(
    "cache", str(_ROOT / "build/derivation"), "Folder for finished stages."
)
_OUTPUT = flags.DEFINE_string("output", str(_ROOT / "generated"), "Folder for the results.")
_CHECK = flags.DEFINE_bool("check", False, "Compare with the output folder instead of writing it.")
_ONE_LOOP = flags.DEFINE_bool("one_loop", False, "Only the one-loop family and the emitted code.")
_WORKERS = flags.DEFINE_integer("workers", 2, "Number of processes.", lower_bound=1)


def solve_family(cache: Cache, name: str) -> tuple[equations.Equation, boundary.Fixed]:
    samples = cache.run(f"reduction-{name}", reduction.connections, name)
    equation = cache.run(f"equation-{name}", equations.fit, samples)
    return equation, cache.run(f"centre-{name}", boundary.centre_values, name, equation)


def derive(cache: Cache, pool: ProcessPoolExecutor, one_loop: bool) -> dict[str, bytes]:
    families = FAMILIES[:1] if one_loop else FAMILIES
    jobs = {name: pool.submit(solve_family, cache, name) for name in reversed(families)}
    solved = {name: jobs[name].result() for name in families}
    files = {f"family_{name}.json": emit.family_file(*solved[name]) for name in families}
    files |= {
        "__init__.py": emit.PACKAGE,
        "alphabet.json": emit.alphabet_file(),
        "masters.json": emit.masters_file(),
        "waypoints.json": emit.waypoints_file(),
        "closed_forms.py": integrands.closed_forms_source().encode(),
        **{f"{r.integrands}.py": integrands.source(r, RELEVANT).encode() for r in REGIONS.values()},
    }
    if one_loop:
        return files

    def at_origin(stage: str, function: Callable[..., Any], region: Region) -> dict[Any, Any]:
        alike = {o: first_alike(region.origin, o) for o in ORDERINGS}
        jobs = {
            (name, o): pool.submit(
                cache.run, f"{stage}-{name}-{o}", function, name, *solved[name], region.origin, o
            )
            for name in families
            for o in dict.fromkeys(alike.values())
        }
        return {(name, o): jobs[name, alike[o]].result() for name in families for o in ORDERINGS}

    systems = {name: equation for name, (equation, _) in solved.items()}
    at_base = at_origin("base", boundary.physical_values, PRODUCTION)
    mirrored = at_origin("mirror", boundary.mirrored_values, DECAY)
    masters = cache.run("solution", solution.assemble, systems, at_base)
    functions = cache.run("basis", basis.build, masters)
    relations = pool.submit(cache.run, "relations", identifications.relations, masters, functions)
    images = cache.run("images", crossing.low_weight_images, masters, functions)
    used, base, tables = cache.run("tables", engine_tables.build, masters, functions, images)
    if used != RELEVANT:
        raise ArithmeticError("other letters than the paper's appear through weight 4")
    mirror = cache.run("mirror", solution.assemble, systems, mirrored)
    in_decay = cache.run("decay", decay.build, mirror, functions, images, [*map(len, base)], tables)
    return files | {
        "decay.npz": emit.system_file(*in_decay),
        "index.json": emit.index_file(masters, functions, used),
        "system.npz": emit.system_file(base, tables),
        "polynomials.npz": emit.polynomials_file(functions, images, relations.result()),
    }


def main(arguments: list[str]) -> int:
    if arguments[1:]:
        raise app.UsageError(f"unexpected argument {arguments[1]!r}")
    output, context = Path(_OUTPUT.value), multiprocessing.get_context("fork")
    with ProcessPoolExecutor(_WORKERS.value, context) as pool:
        files = derive(Cache(Path(_CACHE.value)), pool, _ONE_LOOP.value)
    changed = emit.differences(files, output)
    logging.info("%d files derived; different from %s: %s", len(files), output, changed or "none")
    if _CHECK.value:
        return int(bool(changed))
    output.mkdir(parents=True, exist_ok=True)
    for name in changed:
        (output / name).write_bytes(files[name])
    return 0


if __name__ == "__main__":
    app.run(main)
