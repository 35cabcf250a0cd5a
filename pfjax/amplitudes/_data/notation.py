"""Parsers for two kinds of file in antares-results. Nothing in the files is ever executed.

A file `coeff_k.tex` holds one rational function of the spinor brackets, in LaTeX. Each of its lines
is a fraction, or a symmetry that stands for the images of the fractions above it.

The file `basis.txt` lists the functions of a basis. Each entry is the name of such a file, or a
symmetry that stands for an image of the last file named.
"""

import re
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple, TypeVar

import lark

from pfjax.amplitudes._data import brackets
from pfjax.amplitudes._data.brackets import LEGS, Atom, Monomial, Polynomial, Rational

_FUNCTION = r"""
    start: _line (_NEXT _line)*
    _line: fraction | image
    fraction: "\\frac{" sum "}{" sum "}"
    image: "(" PERMUTATION "," "\\text{" FLAG "}" ("," SIGN)? ")"
    sum: SIGN? product (SIGN product)*
    product: NUMBER (ATOM | group)* | (ATOM | group)+
    group: "(" sum ")" POWER?
    ATOM: (CHAIN | /s_\{[1-6]{2,5}\}/ | /\u0394_\{[1-6]{1,4}(\|[1-6]{1,4}){2}\}/) POWER?
    CHAIN: /[\u27e8\[][1-6]((\|[1-6]([+-][1-6]){0,4}){0,6}\|)?[1-6][\u27e9\]]/
    POWER: /\^[1-9][0-9]?/
    NUMBER: /[0-9]{1,1000}(\/[1-9][0-9]{0,1000})?/
    PERMUTATION: /[1-6]{6}/
    FLAG: "True" | "False"
    SIGN: "+" | "-"
    _NEXT.2: "+\\\\"
    %ignore /\s+|\\;|\\scriptscriptstyle|\\phantom\{\+\}/
"""
_BASIS = r"""
    start: "[" _entry ("," _entry)* ","? "]"
    _entry: FILE | image
    image: "(" PERMUTATION "," FLAG ")"
    FILE: /'coeff_[0-9]+'|"coeff_[0-9]+"/
    PERMUTATION: /'[1-6]{6}'|"[1-6]{6}"/
    FLAG: "True" | "False"
    %ignore /\s+/
"""
_BODY = re.compile(r"\$\\begin\{gathered\}(.*)\\end\{gathered\}\$", re.S)
_MOST_TERMS = 10**6  # the most terms that a product may have when it is multiplied out
_MOST_DIGITS = 100  # the largest decimal exponent of a coefficient, whose square must fit a double
_MOST_BITS = (10**_MOST_DIGITS).bit_length()


class NotationError(ValueError):
    """The text is not what the format allows. The caller adds the name of the file."""


_Exact = TypeVar("_Exact", bound=Rational)


def in_range(coefficient: _Exact, line: int | None = None) -> _Exact:
    """Return the coefficient unchanged, or raise an error if it is out of range for doubles."""
    if abs(coefficient.numerator.bit_length() - coefficient.denominator.bit_length()) > _MOST_BITS:
        where = "" if line is None else f"line {line}: "
        raise NotationError(
            f"{where}a number's size is outside 1e-{_MOST_DIGITS} to 1e+{_MOST_DIGITS}"
        )
    return coefficient


class Symmetry(NamedTuple):
    """A permutation of the legs, perhaps with the exchange of <ij> and [ji], and with a sign."""

    legs: tuple[int, ...]  # leg j is replaced by legs[j - 1]
    conjugate: bool
    sign: int = 1


class Product(NamedTuple):
    """A number times atoms times sums, which have not been multiplied out."""

    coefficient: Rational
    atoms: Monomial = ()  # their indices in `Atoms.known`
    sums: tuple[Polynomial, ...] = ()  # polynomials in the atoms


class Term(NamedTuple):
    """One fraction: coefficient * polynomial * factors / divisors, all in terms of the atoms."""

    coefficient: Fraction
    polynomial: Polynomial
    factors: Monomial
    divisors: Monomial


class Atoms:
    """The distinct atoms that the functions of one basis use. Each gets an index in `known`."""

    def __init__(self) -> None:
        self.known: list[Atom] = []
        self._weights: list[int] = []
        self._indices: dict[Atom, int] = {}
        self._cached_image = cache(self._image)

    def of(self, polynomial: Polynomial) -> Product:
        """Return a polynomial in brackets as a number times one atom."""
        weights = set(map(brackets.weight_of, polynomial))
        if len(weights) != 1:
            raise NotationError("a factor is 0, or its terms differ in dimension or helicity")
        factor, atom = brackets.primitive(polynomial)
        if atom not in self._indices:
            in_range(max(abs(c) for _, c in atom))
            self._indices[atom] = len(self.known)
            self.known.append(atom)
            self._weights.append(weights.pop())
        return Product(factor if factor.denominator > 1 else int(factor), (self._indices[atom],))

    def merged(self, polynomial: Polynomial) -> Product:
        """Return a polynomial in atoms as a number times one new atom."""

        def in_brackets(monomial: Monomial) -> Polynomial:
            factors: list[Polynomial] = [dict(self.known[k]) for k in monomial]
            return brackets.times(*factors)

        terms = ((c, in_brackets(monomial)) for monomial, c in polynomial.items())
        return self.of(brackets.linear_combination(terms))

    def degree(self, monomial: Monomial) -> int:
        """Return the number of brackets in each term of a product of atoms."""
        return sum(len(self.known[k][0][0]) for k in monomial)

    def weights(self, term: Term) -> set[int]:
        """Return the `brackets.weight` of each term of a fraction. They should all be equal."""

        def weight(monomial: Monomial) -> int:
            return sum(map(self._weights.__getitem__, monomial))

        return {weight(m + term.factors) - weight(term.divisors) for m in term.polynomial}

    def _image(self, index: int, legs: tuple[int, ...], conjugate: bool) -> Product:
        return self.of(brackets.image(self.known[index], legs, conjugate))

    def image(self, term: Term, how: Symmetry) -> Term:
        """Apply a symmetry to a fraction."""

        def moved(monomial: Monomial) -> Product:
            """Return the image of a product of atoms. Its coefficient is 1 or -1."""
            return _product([self._cached_image(k, how.legs, how.conjugate) for k in monomial])

        factors = moved(term.factors)
        divisors = moved(term.divisors)
        terms = ((moved(monomial), c) for monomial, c in term.polynomial.items())
        return Term(
            term.coefficient * (how.sign * factors.coefficient * divisors.coefficient),
            {product.atoms: c if product.coefficient > 0 else -c for product, c in terms},
            factors.atoms,
            divisors.atoms,
        )


def _product(factors: Sequence[Product]) -> Product:
    coefficient: Rational = 1
    atoms: list[int] = []
    sums: list[Polynomial] = []
    for factor in factors:
        if factor.coefficient != 1:
            coefficient *= factor.coefficient
        atoms += factor.atoms
        sums += factor.sums
    return Product(coefficient, tuple(sorted(atoms)), tuple(sums))


def _multiplied_out(factors: Sequence[Polynomial]) -> Polynomial:
    size = 1
    for factor in factors:
        if (size := size * len(factor)) > _MOST_TERMS:
            raise NotationError("a product has too many terms")
    return brackets.times(*factors)


def _legs(text: str) -> tuple[int, ...]:
    """Read a permutation, such as 132456."""
    legs = tuple(map(int, text.strip("'\"")))
    if tuple(sorted(legs)) != LEGS:
        raise NotationError(f"{text} is no permutation of the legs")
    return legs


def _named(text: str) -> Polynomial:
    """Return the polynomial in brackets of an invariant, a Gram determinant or a spinor chain."""
    if text[0] in "s\u0394":
        first, *others = ([int(leg) for leg in group] for group in text[3:-1].split("|"))
        return brackets.gram(first, others[0]) if others else brackets.invariant(first)
    links = text[1:-1].split("|") if "|" in text else list(text[1:-1])
    starts_square = text[0] == "["
    ends_square = text[-1] == "]"
    if (starts_square == ends_square) != (len(links) % 2 == 0):
        raise NotationError(f"the ends of {text} do not fit its length")
    signed = [[int(leg) for leg in re.findall(r"[-+]?\d", link)] for link in links]
    return brackets.chain(starts_square, signed)


class _Terms(lark.Transformer[Any, list[Term]]):
    """Builds the fractions while the parser runs. A public method handles the rule of its name."""

    def __init__(self, atoms: Atoms):
        super().__init__()
        self._atoms = atoms
        self._cached_factor = cache(self._factor)

    def _factor(self, text: str) -> Product:
        if text[0].isdigit():
            return Product(in_range(Fraction(text)))
        name, _, power = text.partition("^")
        return _product([self._atoms.of(_named(name))] * int(power or 1))

    def product(self, items: list[str | Product]) -> Product:
        return _product(
            [self._cached_factor(str(item)) if isinstance(item, str) else item for item in items]
        )

    def sum(self, items: list[str | Product]) -> Product:
        terms = []
        sign = 1
        for item in items:
            if isinstance(item, str):
                sign = -1 if item == "-" else 1
            else:
                terms.append(item._replace(coefficient=sign * item.coefficient))
        if len(terms) == 1:
            return terms[0]
        parts = ((t.coefficient, _multiplied_out([{t.atoms: 1}, *t.sums])) for t in terms)
        return Product(1, (), (brackets.linear_combination(parts),))

    def group(self, items: list[Any]) -> Product:
        inner, *exponent = items
        power = int(exponent[0].removeprefix("^")) if exponent else 1
        # A sum of invariants, or of chains <a|k|b], becomes an atom. Atoms are formed in higher
        # precision, so a cancellation between its terms costs no digits.
        if len(inner.sums) == 1 and all(self._atoms.degree(m) == 2 for m in inner.sums[0]):
            inner = _product([inner._replace(sums=()), self._atoms.merged(inner.sums[0])])
        return _product([inner._replace(coefficient=in_range(inner.coefficient))] * power)

    def fraction(self, items: list[Product]) -> Term:
        numerator, denominator = items
        denominator = _product(
            [denominator._replace(sums=()), *map(self._atoms.merged, denominator.sums)]
        )
        if not denominator.coefficient:
            raise NotationError("a denominator is 0")
        coefficient = in_range(Fraction(numerator.coefficient) / denominator.coefficient)
        polynomial = {m: in_range(c) for m, c in _multiplied_out(numerator.sums).items()}
        return Term(coefficient, polynomial, numerator.atoms, denominator.atoms)

    def image(self, items: list[str]) -> Symmetry:
        permutation, conjugate, *sign = items
        return Symmetry(_legs(permutation), conjugate == "True", -1 if sign == ["-"] else 1)

    def start(self, lines: list[Term | Symmetry]) -> list[Term]:
        """Return all fractions of a function.

        A symmetry adds the images of the block of fractions above it. Symmetries that follow each
        other apply to the same block.
        """
        terms = []
        block: list[Term] = []
        is_after_symmetry = False
        for line in lines:
            if isinstance(line, Term):
                block = [line] if is_after_symmetry else [*block, line]
                is_after_symmetry = False
                terms.append(line)
            elif not block:
                raise NotationError("a symmetry comes before any fraction")
            else:
                terms += [self._atoms.image(term, line) for term in block]
                is_after_symmetry = True
        return terms


def _parsed(parser: lark.Lark, text: str, lines_before: int = 0) -> Any:
    """Parse a text. For the error message, `lines_before` is its offset in the file."""
    try:
        return parser.parse(text)
    except lark.UnexpectedInput as error:
        rest = text[error.pos_in_stream or 0 :][:20]
        ended = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
        cause = "it ends too early" if ended else f"unexpected {rest!r}"
        raise NotationError(f"line {error.line + lines_before}: {cause}") from None


class FunctionReader:
    """Reads the files `coeff_k.tex` of one basis, which share their `atoms`."""

    def __init__(self) -> None:
        self.atoms = Atoms()
        self._parser = lark.Lark(_FUNCTION, parser="lalr", transformer=_Terms(self.atoms))

    def __call__(self, text: str) -> list[Term]:
        """Return the fractions whose sum is the function in this text."""
        if not (body := _BODY.search(text)):
            raise NotationError("it holds no whole formula in a gathered environment")
        return _parsed(self._parser, body[1], text.count("\n", 0, body.start()))


def basis(text: str) -> list[tuple[str, Symmetry | None]]:
    """Return for each function of `basis.txt` its file's name, and which image of it to take."""
    functions: list[tuple[str, Symmetry | None]] = []
    for entry in _parsed(lark.Lark(_BASIS, parser="lalr"), text).children:
        if isinstance(entry, str):
            functions.append((f"{entry[1:-1]}.tex", None))
        elif not functions:
            raise NotationError("a symmetry comes before any file")
        else:
            # Here the permutation is the inverse of that within a file: leg perm[j] becomes leg j.
            inverse = _legs(entry.children[0])
            legs = tuple(inverse.index(leg) + 1 for leg in LEGS)
            functions.append((functions[-1][0], Symmetry(legs, entry.children[1] == "True")))
    return functions
