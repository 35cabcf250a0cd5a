"""Write `generated/`, with the same bytes on every run. `docs/architecture.md` has the formats."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
from flint import fmpq

from derivation import closed_forms, families, waypoints
from derivation.alphabet import letters
from derivation.basis import FunctionBasis
from derivation.boundary import DECIMALS, Fixed
from derivation.equations import Equation
from derivation.kinematics import BASE_POINT
from derivation.linear import Vector, distinct
from derivation.solution import Solution
from pfjax._kinematics.permutations import ORDERINGS
from pfjax._kinematics.regions import REGIONS
from pfjax.precision._letters import RADICANDS, ROOTS, Letter

PACKAGE = b'"""Tables and code written by `python -m derivation`; do not edit."""\n'


def _json(data: dict[str, Any]) -> bytes:
    """Write one line for each member of a top-level list, so that changes can be read."""

    def lines(item: Any) -> str:
        if isinstance(item, list):
            return "[\n" + ",\n".join(json.dumps(member) for member in item) + "\n]"
        return json.dumps(item)

    return ("{\n" + ",\n".join(f'"{k}": {lines(v)}' for k, v in data.items()) + "\n}\n").encode()


def _text(items: Any) -> np.ndarray:
    return np.frombuffer(" ".join(map(str, items)).encode(), dtype=np.uint8)


def _archive(tables: dict[str, list[Vector]], arrays: dict[str, np.ndarray]) -> bytes:
    for name, rows in tables.items():
        palette: dict[str, int] = {}
        ordered = [sorted(row.items()) for row in rows]
        entries = [palette.setdefault(str(c), len(palette)) for row in ordered for _, c in row]
        arrays[f"{name}.lengths"] = np.array([len(row) for row in rows], dtype="<i4")
        columns = np.array([k for row in ordered for k, _ in row])
        arrays[f"{name}.steps"] = np.diff(columns, prepend=0).astype("<i4")
        arrays[f"{name}.entries"] = np.array(entries, dtype="<i4")
        arrays[f"{name}.palette"] = _text(palette)
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def family_file(equation: Equation, centre: Fixed) -> bytes:
    entries = [
        [row + 1, column + 1, {str(k): str(c) for k, c in sorted(entry.items())}]
        for (row, column), entry in sorted(equation.items())
    ]
    values = [[[str(re), str(im)] for re, im in master] for master in centre.transpose(1, 0, 2)]
    return _json({"equation": entries, "decimals": DECIMALS, "centre_values": values})


def _formula(letter: Letter) -> str:
    if letter.is_root:
        return ROOTS[RADICANDS.index(letter.a)]
    if not letter.roots:
        return str(letter.a)
    odd = "*".join([f"({letter.b})", *(ROOTS[k] for k in letter.roots)])
    return f"({letter.a} + {odd})/({letter.a} - {odd})"


def index_file(solution: Solution, basis: FunctionBasis, used: list[int]) -> bytes:
    formulas = closed_forms.formulas()
    functions = [
        {
            "label": f.label,
            "weight": f.weight,
            "cyclic": f.cyclic,
            "odd_in": [ROOTS[k] for k in sorted(f.charge)],
            "definition": [[str(c), *solution.names[m]] for m, c in f.definition.items()],
            "formula": formulas.get(f.label),
        }
        for f in basis.symbols
        if f.derivative
    ]
    masters: dict[str, list[list[str]]] = {}
    for (name, ordering, _), charge in zip(solution.names, solution.charges, strict=True):
        if ordering == ORDERINGS[0]:
            masters.setdefault(name, []).append([ROOTS[k] for k in sorted(charge)])
    alphabet = [
        {"number": k, "formula": _formula(w), "relevant": k in used}
        for k, w in sorted(letters().items())
    ]
    return _json(
        {
            "base_point": [str(x) for x in BASE_POINT],
            "decimals": DECIMALS,
            "radicands": dict(zip(ROOTS, map(str, RADICANDS), strict=True)),
            "masters_odd_in": masters,
            "letters": alphabet,
            "functions": functions,
        }
    )


def alphabet_file() -> bytes:
    return _json({"letters": [[k, *w.spelt()] for k, w in sorted(letters().items())]})


def masters_file() -> bytes:
    text = json.dumps({name: families.as_text(name) for name in families.FAMILIES})
    return (text.replace(", [[", ",\n[[") + "\n").encode()  # a line for each master


def waypoints_file() -> bytes:
    points = {name: waypoints.choose(region).tolist() for name, region in REGIONS.items()}
    return _json({"unit": waypoints.UNIT, **points})


def system_file(values: list[list[int]], tables: dict[str, list[Vector]]) -> bytes:
    return _archive(tables, {f"values{w}": _text(at_weight) for w, at_weight in enumerate(values)})


def polynomials_file(
    basis: FunctionBasis, images: dict[str, dict[int, Vector]], relations: list[Vector]
) -> bytes:
    permuted = [images[o][k] for o in ORDERINGS for k in sorted(images[o])[1:]]
    rows, indices = distinct([p for order in basis.expansions for p in order] + permuted)
    monomials = sorted({monomial for row in rows for monomial in row})
    number = {monomial: k for k, monomial in enumerate(monomials)}
    names = [f.label for f in basis.symbols]
    arrays = {
        "monomials": _text("*".join(names[k] for k in monomial) or "1" for monomial in monomials),
        "expansions": np.array(indices[: -len(permuted)], dtype="<i4").reshape(
            len(basis.expansions), -1
        ),
        "permutations": np.array(indices[-len(permuted) :], dtype="<i4").reshape(
            len(ORDERINGS), -1
        ),
    }
    polynomials = [{number[m]: fmpq(c) for m, c in row.items()} for row in rows]
    return _archive({"polynomials": polynomials, "relations": relations}, arrays)


def differences(files: dict[str, bytes], folder: Path) -> list[str]:
    """Return the names of the files that the folder does not hold byte for byte."""
    return [
        n
        for n, data in files.items()
        if not (folder / n).exists() or (folder / n).read_bytes() != data
    ]
