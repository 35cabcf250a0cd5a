"""Which integral each master is."""

import re
from dataclasses import dataclass

from pfjax._basis import catalogue, exact, stored
from pfjax._basis.quantities import SQUARED, checked_family
from pfjax._errors import InputError
from pfjax._kinematics import mandelstam, permutations

_PERMUTED = re.compile(r"\b(p[2-5]|s[1-5][1-5]|r[123]|tr5)\b")


@dataclass(frozen=True)
class MasterDefinition:
    """A master integral, in D = 4 - 2 eps dimensions. `master_definition` makes one.

    The master is `normalisation` times the integral of `numerator` over all loop momenta, divided
    by q^2 + i0 for each q in `propagators`. Its invariants are in units of mu^2. The formulas are
    text in the syntax of Mathematica, which `to_sympy` also reads.

    Attributes:
        family: `"1L"`, `"mzz"`, `"zmz"` or `"zzz"`.
        master: its number in the family, from 1.
        ordering: the permutation of the massless legs, which is applied to all formulas here.
        propagators: the momenta of its denominators, from the loop momenta `l1` and `l2` and the
            outgoing momenta `p1` to `p5`.
        numerator: a formula in `eps`, the invariants, the roots `tr5` and `sqrtG3[k]`, the inverse
            propagators `D1` to `D11`, and `mu11`, `mu12` and `mu22`. Here `muij` is the part of
            li.lj that lies outside the four dimensions of the external momenta.
        normalisation: the factor in front of the integral over d^D l1, and d^D l2 at two loops.
        family_momenta: the momenta whose squares are `D1`, `D2` and so on.
    """

    family: str
    master: int
    ordering: str
    propagators: tuple[str, ...]
    numerator: str
    normalisation: str
    family_momenta: tuple[str, ...]


def _in_ordering(formula: str, ordering: str) -> str:
    """Apply p_i -> p_o(i) to the momenta, invariants and roots of a formula."""

    def image(match: re.Match[str]) -> str:
        name = match[0]
        if name == "tr5":
            return name if permutations.signature(ordering) > 0 else "(-tr5)"
        if name.startswith("r"):
            return f"r{1 + mandelstam.permuted_roots(ordering)[int(name[1]) - 1]}"
        return permutations.renamed(name, ordering)

    return catalogue.with_root_names(_PERMUTED.sub(image, formula))


def master_definition(family: str, master: int, ordering: str = "2345") -> MasterDefinition:
    """Return the propagators, the numerator and the normalisation of a master integral.

    Args:
        family: `"1L"`, `"mzz"`, `"zmz"` or `"zzz"`.
        master: the master's number in that family, from 1.
        ordering: the permutation of the massless legs 2, 3, 4 and 5.

    >>> box = master_definition("1L", 3)
    >>> box.propagators, box.numerator
    (('l1', 'l1 + p1 + p2', 'l1 - p4 - p5', 'l1 - p5'), 'eps^2*s34*s45')
    """
    if checked_family(family) == SQUARED:
        raise InputError(f"master k of {SQUARED} is the product of the masters k and 8 of 1L")
    entry = stored.document("masters")[family]
    number = exact.checked_integer(master, range(1, len(entry["masters"]) + 1), "master")
    ordering = permutations.checked(ordering)
    denominators, numerator = entry["masters"][number - 1]
    momenta = tuple(_in_ordering(momentum, ordering) for momentum in entry["momenta"])
    one_loop = "Exp[eps*EulerGamma]/(I*Pi^(2 - eps))"
    return MasterDefinition(
        family=family,
        master=number,
        ordering=ordering,
        propagators=tuple(momenta[j - 1] for j in denominators),
        numerator=_in_ordering(numerator, ordering),
        normalisation=one_loop if entry["loops"] == 1 else f"({one_loop})^2",
        family_momenta=momenta,
    )
