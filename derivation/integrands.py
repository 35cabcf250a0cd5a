"""Emit the dlog forms as code for the engines.

Each letter is rewritten in the quantities that the path gives without cancellation, choosing
among all forms with up to four terms the one that cancels least. An even letter that cancels in
every form gets three, since each fails in another limit. Letters of the same shape share one
function, which the engines map over letters, nodes and points.
"""

import random
from collections import defaultdict
from functools import cache
from itertools import combinations, combinations_with_replacement
from math import prod
from typing import Any

import numpy as np

from derivation import closed_forms
from derivation.alphabet import letters
from derivation.kinematics import p1s, s
from pfjax._kinematics.mandelstam import derived
from pfjax._kinematics.region import DOTS, TRANSVERSE, Region
from pfjax.precision._letters import INVARIANTS, RADICANDS, ROOTS, TR5, Letter, Polynomial, value

Form = tuple[tuple[int, tuple[str, ...]], ...]  # terms: coefficient, factors

_MARKERS = [random.Random(k).getrandbits(100) for k in range(6)]  # tell polynomials apart


@cache
def samples(region: Region, resting: bool = False) -> dict[str, np.ndarray]:
    """Return the path's quantities at points spread widely over a region.

    If `resting`, a third of them lie where the root r1 is small.
    """
    generator = random.Random(0)
    u = np.array([[8 * generator.random() - 4 for _ in range(2000)] for _ in range(6)])
    if resting:
        mass, same, other, first, second, _ = u[:, ::3]
        u[:, ::3] = [mass, same, same + other / 99, first, second / 99 - first, 4 + 0 * mass]
    return region.quantities(np, u)


def polynomials() -> dict[tuple[str, ...], Polynomial]:
    """Return the quantities, or products of two, that are polynomials in the invariants."""
    known: dict[tuple[str, ...], Polynomial] = {
        (name,): invariant for name, invariant in INVARIANTS.items()
    }
    m = {j: INVARIANTS[f"m1{j}"] for j in range(2, 6)}
    for name in TRANSVERSE:
        i, j = map(int, name[1:])
        known[f"s{i}{j}", name] = m[i] * m[j] - p1s * s(i, j)
    for name in DOTS:
        i, j, k = map(int, name[1:])
        known[name,] = m[i] * s(j, k) + m[j] * s(i, k) - m[k] * s(i, j)
    return known | {("c",): derived(INVARIANTS)["cosine"]}


@cache
def _short_forms(phase: bool) -> dict[int, list[Form]]:
    """Return all forms with one or two terms, by their value at the markers.

    The transverse products can vanish, and are accurate only beside tr5. So only the phases
    use them, and the phases use nothing else.
    """
    known = {factors: value(polynomial, _MARKERS) for factors, polynomial in polynomials().items()}
    angular: list[tuple[str, ...]] = [(name,) for name in (*DOTS, "c")]
    if phase:
        products = angular + [(name, *angle) for name in INVARIANTS for angle in angular]
    else:
        products = [factors for factors in known if factors not in angular]
        products += combinations_with_replacement(INVARIANTS, 2)
    terms = [
        ((c, factors), c * (known.get(factors) or prod(known[name,] for name in factors)))
        for factors in products
        for c in ((1, -1) if phase else (1, -1, 2, -2))
    ]
    short_forms: dict[int, list[Form]] = defaultdict(list)
    for term, number in terms:
        short_forms[number].append((term,))
    for (first, a), (second, b) in combinations(terms, 2):
        short_forms[a + b].append((first, second))
    return dict(short_forms)


def _terms(region: Region, form: Form, resting: bool = False) -> list[Any]:
    return [c * prod(samples(region, resting)[name] for name in factors) for c, factors in form]


def best_forms(
    region: Region, polynomial: Polynomial, count: int = 1, phase: bool = False
) -> list[Form]:
    """Return this many forms, chosen in turn, of which at each point one has small terms."""
    short, number = _short_forms(phase), value(polynomial, _MARKERS)
    candidates = list(short.get(number, []))
    for part, entries in short.items():
        if len(entries[0]) == 1 or (phase and polynomial.total_degree() > 2):
            candidates += [entries[0] + rest for rest in short.get(number - part, [])]
    forms = {tuple(sorted(form, key=lambda t: (-len(t[1]), t[1]))) for form in candidates}
    sizes = {
        form: np.log(sum(map(abs, _terms(region, form, phase)))) + 0.05 * len(form)
        for form in forms
    }
    chosen: list[Form] = []
    for _ in range(count):
        least = np.min([sizes[form] for form in chosen], axis=0, initial=np.inf)
        costs = ((round(float(np.minimum(least, sizes[f]).mean()), 6), f) for f in forms)
        chosen.append(min(costs)[1])
    return chosen


def is_spurious(region: Region, letter: Letter) -> bool:
    """Whether the letter changes sign inside the region."""
    if letter.roots or letter.is_root:
        return False
    total = sum(_terms(region, best_forms(region, letter.a)[0]))
    return bool(np.min(total) < 0 < np.max(total))


def _cancels(region: Region, forms: list[Form]) -> bool:
    """Whether the terms of a form can have different signs."""
    signs = [np.sign(_terms(region, form)) for form in forms]
    return any(np.any(sign != sign[0]) for sign in signs)


def _root(k: int) -> Form:
    return ((1, ("t" if k == TR5 else ROOTS[k],)),)


def _phase(region: Region, letter: Letter) -> list[Form]:
    """Return a and t with W = (a + i t)/(a - i t); for W186 to W188, t holds a second root."""
    roots = tuple(factor for k in letter.roots for _, (factor,) in _root(k))
    return [*best_forms(region, letter.a / letter.b, phase=True), ((1, roots),)]


def _recipe(region: Region, letter: Letter) -> tuple[str, list[Form]]:
    if letter.is_root:
        return "even", [_root(RADICANDS.index(letter.a))]
    if not letter.roots:
        forms = best_forms(region, letter.a)
        return (
            ("either", best_forms(region, letter.a, 3))
            if _cancels(region, forms)
            else ("even", forms)
        )
    if TR5 in letter.roots:
        return "phase", _phase(region, letter)
    return "ratio", [
        *best_forms(region, letter.a / letter.b),
        _root(letter.roots[0]),
        *best_forms(region, letter.norm / 4),
    ]


# For each kind: the names of its forms, the letter, and the code that follows from them.
_KINDS = {
    "even": ("a", "W = a", "return da / a, a / size_a"),
    "either": (
        "abe",
        "W = a = b = e, from the form with the smallest terms",
        """keep = size_a < size_b
    a, da, size_a = xp.where(keep, a, b), xp.where(keep, da, db), xp.minimum(size_a, size_b)
    keep = size_a < size_e
    a, da, size_a = xp.where(keep, a, e), xp.where(keep, da, de), xp.minimum(size_a, size_e)
    return da / a, a / size_a""",
    ),
    "ratio": (
        "arn",
        "W = (a + r)/(a - r), with a^2 - r^2 = 4 n",
        """sign = xp.where(a > 0, 1, -1)
    larger = sign * a + r
    margin = xp.minimum(larger / (size_a + r), abs(n) / size_n)
    return sign * (2 * (sign * da + dr) / larger - dn / n), margin""",
    ),
    "phase": (
        "at",
        "W = (a + i t)/(a - i t)",
        """margin = (abs(a) + t) / (size_a + t)
    return 2 * (a * dt - t * da) / (a * a + t * t), margin""",
    ),
}

_HEADER = '''"""The integrands' dlog forms. Written by `python -m derivation`; do not edit.

Each function takes an array module, coefficients, operands and the operands' derivatives along
the path. It returns dlog W (over i, if W is a phase) and a margin: the part of W's terms that
survives cancellation, with the sign of W if W is even.
"""

from typing import Any
'''


def _function(name: str, kind: str, forms: list[Form]) -> str:
    symbols, formula, ending = _KINDS[kind]
    lines, term, operand = [], 0, 0
    for symbol, form in zip(symbols, forms, strict=True):
        rates = []
        for k, (_, factors) in enumerate(form):
            i, j = operand, operand + 1
            single = len(factors) == 1
            lines.append(f"{symbol}{k} = c[{term}] * x[{i}]" + ("" if single else f" * x[{j}]"))
            rate = f"dx[{i}]" if single else f"(dx[{i}] * x[{j}] + x[{i}] * dx[{j}])"
            rates.append(f"c[{term}] * {rate}")
            term, operand = term + 1, operand + len(factors)
        parts = [f"{symbol}{k}" for k in range(len(form))]
        lines += [f"{symbol} = " + " + ".join(parts), f"d{symbol} = {rates[0]}"]
        lines += [f"d{symbol} = d{symbol} + {rate}" for rate in rates[1:]]
        if f"size_{symbol}" in ending:
            lines.append(f"size_{symbol} = " + " + ".join(f"abs({part})" for part in parts))
    body = "\n    ".join([f'"""{formula}."""', *lines, ending])
    return f"def {name}(xp: Any, c: Any, x: Any, dx: Any) -> tuple[Any, Any]:\n    {body}\n"


def _constant(comment: str, name: str, kind: str, rows: list[str], brackets: str = "()") -> str:
    body = "".join(f"    {row},\n" for row in rows).replace("'", '"')
    return f"# {comment}\n{name}: {kind} = {brackets[0]}\n{body}{brackets[1]}\n"


def source(region: Region, numbers: list[int]) -> str:
    """Return the text of the module that holds these letters for a region."""
    functions, rows, spurious, cancelling = {}, [], [], []
    for number in numbers:
        kind, forms = _recipe(region, letters()[number])
        name = "_".join([kind, *("".join(str(len(f)) for _, f in form) for form in forms)])
        functions[name] = _function(name, kind, forms)
        coefficients = tuple(c for form in forms for c, _ in form)
        operands = tuple(atom for form in forms for _, factors in form for atom in factors)
        rows.append(f"{number}: ({name}, {coefficients}, {operands})")
        if is_spurious(region, letters()[number]):
            spurious.append(str(number))
        elif _cancels(region, forms):
            cancelling.append(str(number))
    table = "tuple[Any, ...]"
    constants = [
        _constant(
            "Letter: function, coefficients, operands.", "LETTERS", "dict[int, Any]", rows, "{}"
        ),
        _constant("The letters that change sign inside the region.", "SPURIOUS", table, spurious),
        _constant(
            "The other letters whose margin can be below 1.", "CANCELLING", table, cancelling
        ),
    ]
    return "\n\n".join(
        [_HEADER, *(functions[name] for name in sorted(functions)), "\n".join(constants)]
    )


def closed_forms_source() -> str:
    """Return the text of the module that lists the arguments of weights 1 and 2."""
    dilogarithms = [str((f.kind, f.top, f.bottom)) for f in closed_forms.DILOGARITHMS]
    triangles = [str((a, b, ROOTS[root])) for a, b, root, _ in closed_forms.TRIANGLES]
    tables = {
        "LOGARITHMS": ("F[1,i] = log |this|.", list(map(repr, closed_forms.LOGARITHMS))),
        "DILOGARITHMS": ("F[2,1..22]: kind, numerator, denominator.", dilogarithms),
        "TRIANGLES": ("F[2,23..25] = Tri(a, b, p1s): a, b, root.", triangles),
    }
    header = '"""The closed forms. Written by `python -m derivation`; do not edit."""\n'
    constants = [
        _constant(words, k, "tuple[Any, ...]", rows) for k, (words, rows) in tables.items()
    ]
    return "\n".join([header, "from typing import Any\n", *constants])
