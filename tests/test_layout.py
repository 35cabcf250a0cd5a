"""Each room uses only those above it, and the engines name no region."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = {"", "_cache", "_checkout", "_errors", "_portable", "_result", "_status"}
ROOMS = ["_kinematics", "generated", "_basis", "_double", "precision", "_driver", "_api"]
ROOMS += ["amplitudes", "_files", "_cli"]
# They hold the alphabet's algebra and the transport, and read nothing of `generated/`.
FOR_THE_DERIVATION = {f"pfjax.precision.{name}" for name in ("_legendre", "_letters", "_line")}


def imports(path):
    """Yield the full name of all that a file imports from pfjax."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        names = [own.name for own in getattr(node, "names", []) if isinstance(own, ast.alias)]
        if isinstance(node, ast.ImportFrom):
            source = ".".join(filter(None, ["pfjax.precision" * bool(node.level), node.module]))
            names = [f"{source}.{name}" for name in names]
        yield from (name for name in names if name.startswith("pfjax."))


def room(name):
    return name.split(".")[1].replace("__version__", "")


def files(name):
    found = [*ROOT.glob(f"pfjax/{name}/*.py"), *ROOT.glob(f"{name}/*.py")]
    return found or [ROOT / f"pfjax/{name}.py"]


@pytest.mark.parametrize("name", ROOMS)
def test_imports_point_one_way(name):
    allowed = {*SHARED, *ROOMS[: ROOMS.index(name) + 1]} - {"_double" * (name == "precision")}
    for path in files(name):
        used = set(map(room, imports(path)))
        assert used <= allowed | {""}, path
        if name == "_double":
            assert not any(own.startswith("pfjax.precision") for own in imports(path))


@pytest.mark.parametrize("name", ["_double", "precision"])
def test_the_engines_name_no_region(name):
    for path in files(name):
        used = {part for own in imports(path) for part in own.split(".")}
        assert not used & {"production", "decay", "PRODUCTION", "DECAY"}, path


def test_the_derivation_reads_none_of_its_output():
    helpers = [ROOT / f"precision/{name.split('.')[-1]}.py" for name in FOR_THE_DERIVATION]
    for path in [*files("derivation"), *helpers]:
        for name in imports(path):
            assert room(name) in {"_kinematics", *SHARED} or (
                name.rpartition(".")[0] in FOR_THE_DERIVATION
            ), (path, name)


def test_a_checkout_has_no_symbolic_links():
    assert not [path for path in (ROOT / "pfjax").rglob("*") if path.is_symlink()]
