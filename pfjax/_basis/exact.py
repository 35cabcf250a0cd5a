"""The exact tables: masters as polynomials, permutations, definitions and the alphabet."""

import numbers
from collections import Counter, defaultdict
from collections.abc import Iterable
from fractions import Fraction
from functools import cache
from itertools import product

from pfjax._basis import catalogue, stored
from pfjax._basis.quantities import SQUARED, checked_family, squared_terms
from pfjax._basis.system import WEIGHTS, family_sizes, master_position
from pfjax._errors import InputError
from pfjax._kinematics import permutations
from pfjax._switches import switch

Polynomial = dict[str, Fraction]
Master = tuple[str, str, int]  # family, ordering, number
_Term = tuple[tuple[str, ...], Fraction]  # the names of a monomial's factors, and its coefficient

_array = cache(stored.array)


def master_name(master: Master, order: int | str | None = None) -> str:
    """Spell a master as the exported tables do, with or without an order in eps."""
    family, ordering, number = master
    return f'mi["{family}",{ordering},{number}' + ("]" if order is None else f",{order}]")


@cache
def spelt(factors: tuple[str, ...]) -> str:
    """Return a product as text: the functions in their order, and then the constants."""

    def rank(name: str) -> tuple[int, str]:
        return (catalogue.position(name) if name[0] in "FG" else len(catalogue.entries())), name

    powers = Counter(sorted((name for name in factors if name != "1"), key=rank))
    return "*".join(name if n == 1 else f"{name}^{n}" for name, n in powers.items()) or "1"


def _stored(row: int) -> list[_Term]:
    """Return the terms of one polynomial of `generated/polynomials.npz`."""
    names = stored.words("polynomials", "monomials")
    terms = stored.table("polynomials", "polynomials").row(row)
    return [(tuple(names[k].split("*")), c) for k, c in terms.items()]


def _collect(terms: Iterable[_Term]) -> Polynomial:
    """Add up the terms that have the same monomial."""
    total: Polynomial = defaultdict(Fraction)
    for factors, coefficient in terms:
        total[spelt(factors)] += coefficient
    return {monomial: c for monomial, c in total.items() if c}


def checked_integer(number: object, allowed: range, name: str) -> int:
    if not isinstance(number, numbers.Integral) or int(number) not in allowed:
        raise InputError(
            f"{name} must be an integer from {allowed[0]} to {allowed[-1]}, not {number!r}"
        )
    return int(number)


def _position(family: str, master: object, ordering: object) -> int:
    number = checked_integer(master, range(1, family_sizes()[family] + 1), "master")
    return master_position(family, permutations.checked(ordering)) + number - 1


def _expansion(family: str, master: int, order: int, ordering: str) -> list[_Term]:
    return _stored(_array("polynomials", "expansions")[order, _position(family, master, ordering)])


def expand_master(family: str, master: int, order: int = 4, ordering: str = "2345") -> Polynomial:
    """Return one order in eps of a master, counted from 1, as `{monomial: coefficient}`.

    Args:
        family: `"1L"`, `"mzz"`, `"zmz"`, `"zzz"` or `"1L^2"`.
        master: the master's number in that family, from 1.
        order: the power of eps, from 0 to 4.
        ordering: the permutation of the master's massless legs. The polynomial is in the functions
            at the point itself.

    >>> expand_master("1L", 8, order=1)
    {'im[1,1]': Fraction(1, 1), 'F[1,1]': Fraction(-1, 1)}
    """
    order = checked_integer(order, WEIGHTS, "order")
    if checked_family(family) != SQUARED:
        return _collect(_expansion(family, master, order, ordering))
    return _collect(
        (factors + other_factors, c * other_c)
        for pair in squared_terms(master, order)
        for (factors, c), (other_factors, other_c) in product(
            *(_expansion("1L", *factor, ordering) for factor in pair)
        )
    )


def definition(label: str) -> dict[Master, Fraction] | str:
    """Return a function of weight w = 3 or 4 as `{(family, ordering, master): coefficient}`.

    The function is the order eps^w of that sum. Weights 1 and 2 give their formula as text, which
    holds in the channel 45 only.

    Args:
        label: the function, such as `"F[3,14]"`.

    >>> definition("F[3,4]"), definition("F[2,3]")
    ({('1L', '2345', 1): Fraction(-1, 1)}, 'PolyLog[2, 1 - (s12)/(p1s)]')
    """
    entry = catalogue.entries()[catalogue.position(label)]
    if entry["weight"] < 3:
        return entry["formula"]
    return {
        (family, ordering, number): Fraction(c)
        for c, family, ordering, number in entry["definition"]
    }


def permute(label: str, ordering: str) -> Polynomial:
    """Return a function at s_ij -> s_o(i)o(j), tr5 -> sign(o) tr5, as `{monomial: coefficient}`.

    The polynomial is in the functions at the point itself.

    Args:
        label: the function, such as `"F[3,14]"`.
        ordering: the permutation o, as the images of the legs 2, 3, 4 and 5, such as `"2435"`.

    >>> permute("F[1,5]", "2435")
    {'im[1,1]': Fraction(1, 1), 'F[1,8]': Fraction(1, 1)}
    """
    ordering = permutations.checked(ordering)
    position = catalogue.position(label)
    masters = definition(label)
    if isinstance(masters, str):  # weights 1 and 2 have a table of their own
        rows = _array("polynomials", "permutations")
        return _collect(_stored(rows[permutations.ORDERINGS.index(ordering), position]))
    weight = catalogue.entries()[position]["weight"]
    return _collect(
        (factors, c * coefficient)
        for (family, inner, number), c in masters.items()
        for factors, coefficient in _expansion(
            family, number, weight, permutations.compose(ordering, inner)
        )
    )


@cache
def all_masters() -> list[Master]:
    """Return the masters of all families and orderings, in the order of the stored tables."""
    sizes = family_sizes()
    return [
        (family, ordering, k + 1)
        for ordering in permutations.ORDERINGS
        for family, size in sizes.items()
        for k in range(size)
    ]


def identify_master(family: str, master: int, ordering: str = "2345") -> dict[Master, Fraction]:
    """Return a master as a sum of independent ones, to all orders in eps.

    Args:
        family: `"1L"`, `"mzz"`, `"zmz"` or `"zzz"`.
        master: the master's number in that family, from 1.
        ordering: the permutation of its massless legs.

    Returns:
        The sum as `{(family, ordering, master): coefficient}`.

    >>> identify_master("1L", 8, "3245")
    {('1L', '2345', 8): Fraction(1, 1)}
    """
    if checked_family(family) == SQUARED:
        raise InputError(f"the masters of {SQUARED} are products: identify their one-loop factors")
    terms = stored.table("polynomials", "relations").row(_position(family, master, ordering))
    return {all_masters()[k]: c for k, c in terms.items()}


def alphabet(relevant: bool = False) -> dict[int, str]:
    """Return the 156 letters as formulas, by the paper's numbers.

    Args:
        relevant: return only the 108 letters that appear through weight 4.

    >>> alphabet()[28]
    '-p1s*s34 + s12*s15'
    """
    relevant = switch(relevant, "relevant")
    letters = stored.document("index")["letters"]
    return {
        w["number"]: catalogue.with_root_names(w["formula"])
        for w in letters
        if w["relevant"] or not relevant
    }
