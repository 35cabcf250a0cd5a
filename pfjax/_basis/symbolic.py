"""The exact tables as expressions of SymPy, and the way back. SymPy is imported only when needed.

Each of pfjax's names, such as F[3,14], becomes the `sympy.Symbol` of exactly that name.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from importlib import import_module
from types import ModuleType
from typing import Any, Protocol

from pfjax._basis import catalogue, exact, grammar
from pfjax._errors import InputError, LabelError, PfjaxError, short_repr

_NAME = re.compile(r'\b(?:[FGW]|im|re|sqrtG3|mi)\s*\[[\w\s,"^]*\]')
_MASTER_AT_AN_ORDER = re.compile(r'mi\["([\w^]+)",(\d+),(\d+),(\d+)\]')
_FORMULA = re.compile(r"[\w\s+\-*/^(),\[\]]+", re.A)  # no dots or quotes, so no Python beyond this
_WORD = re.compile(r"\b[A-Za-z_]\w*")
_MISLEADING = re.compile(r"\b_|\b\d+[A-Za-z_]|//")  # Python reads 2_0, 1e3 and a//b in its own way
_MAY_DIVIDE = (*grammar.ROOTS, "str5")


class Expression(Protocol):
    """An expression of SymPy, which is an optional dependency."""

    def __getattr__(self, name: str) -> Any: ...


def _sympy() -> ModuleType:
    try:
        return import_module("sympy")
    except ImportError:
        raise PfjaxError("this call needs SymPy: install pfjax with its sympy extra") from None


def _triangle(rho: Any, a: Any, b: Any, c: Any) -> Any:
    """Return Tri of arXiv:2110.10111, section 4.2.2. `rho` is the sign of a and b."""
    sympy = _sympy()
    log = sympy.log
    root = sympy.sqrt((a - b - c) ** 2 - 4 * b * c)
    u = a - b + c
    v = a + b - c
    squares = (
        log(2 * a / (v + root) - 1) ** 2
        + log(rho * (2 * a / (v - root) - 1)) ** 2
        + log((u - root) / (v - root)) ** 2
        - log(rho * (u + root) / (v + root)) ** 2
    )
    dilogarithms = sum(sympy.polylog(2, 1 - 2 * a / (w - root)) for w in (u, v))
    phases = log((root + u) / (root - u)) + log((root - v + 2 * b) / (root + v - 2 * b))
    imaginary = sympy.pi * phases if rho == -1 else 0
    return 2 * dilogarithms + squares / 2 + sympy.pi**2 / 3 + sympy.I * imaginary


def _parsed(text: str) -> Any:
    sympy = _sympy()
    known = {"Log": sympy.log, "PolyLog": sympy.polylog, "Exp": sympy.exp, "Zeta": sympy.zeta}
    known |= {"Tri": _triangle, "Pi": sympy.pi, "I": sympy.I, "EulerGamma": sympy.EulerGamma}
    values: list[Any] = []

    def stand_in(value: object) -> str:
        values.append(value)
        return f" _{len(values) - 1}"

    def of_word(word: re.Match[str]) -> str:
        is_stand_in = word[0].startswith("_")
        return word[0] if is_stand_in else stand_in(known.get(word[0]) or sympy.Symbol(word[0]))

    formula = _NAME.sub(lambda name: stand_in(sympy.Symbol(catalogue.tidy(name[0]))), text)
    if _FORMULA.fullmatch(formula) and not _MISLEADING.search(_NAME.sub("name", text)):
        python = _WORD.sub(of_word, formula).translate(str.maketrans("[]\n", "() "))
        try:
            names = {f"_{k}": value for k, value in enumerate(values)}
            expression = sympy.parse_expr(python.strip().replace("^", "**"), names)
            if isinstance(expression, sympy.Expr):
                return expression
        except Exception:  # the parser raises errors of many kinds
            pass
    raise InputError(
        f"{short_repr(text)} is no formula as pfjax's tables write them: with * for every "
        "product, fractions for numbers, and the functions Log, PolyLog, Exp, Zeta and Tri"
    )


def to_sympy(formula: str | Mapping[Any, Any]) -> Expression:
    """Return a label, a formula or a sum from pfjax's exact tables as an expression of SymPy.

    Each name, such as `F[3,14]`, `im[1,1]` or `mi["zzz",2345,1,4]`, becomes the `sympy.Symbol` of
    that name. So values can be put in by their labels.

    Args:
        formula: a text, as from `alphabet` or `master_definition`; or a sum as
            `{term: coefficient}`, as from `expand_master`, `identify_master` or an exported JSON
            file.

    >>> to_sympy(exact.expand_master("1L", 8, order=1))
    -F[1,1] + im[1,1]
    """
    sympy = _sympy()
    if isinstance(formula, str):
        return _parsed(formula)
    if not isinstance(formula, Mapping):
        raise InputError(f"to_sympy takes a text or a mapping, not {short_repr(formula)}")
    terms = []
    for term, coefficient in formula.items():
        name = exact.master_name(term) if isinstance(term, tuple) else term
        factor = (
            _parsed(coefficient) if isinstance(coefficient, str) else sympy.sympify(coefficient)
        )
        terms.append(factor * to_sympy(name))
    return sympy.Add(*terms)


def _is_evaluated(name: str) -> bool:
    """Return whether `monomials` evaluates this symbol. A misspelt function raises an error."""
    if name in (*grammar.CONSTANTS, *grammar.ROOTS):
        return True
    if re.match(r"[FG]\[", name):
        catalogue.position(name)
        return True
    if name.startswith("mi["):
        raise LabelError(f"{name} has no order in eps: write mi[family,ordering,master,order]")
    return False


def from_sympy(expression: Expression) -> dict[str, Any]:
    """Return an expression of SymPy as `{monomial: coefficient}`, ready for `monomials`.

    The coefficients are fractions where they are rational numbers, and otherwise expressions in
    your other symbols. Those are not simplified, so use `sympy.cancel` to see whether one is 0.

    Args:
        expression: a polynomial in the symbols of `to_sympy`. A master at some order in eps, such
            as `mi["zzz",2345,1,4]`, is replaced by its expansion.

    >>> from_sympy(to_sympy('2*s12*F[2,3] + mi["1L",3245,8,1]'))
    {'F[1,1]': Fraction(-1, 1), 'F[2,3]': 2*s12, 'im[1,1]': Fraction(1, 1)}
    """
    sympy = _sympy()
    try:
        given = sympy.sympify(expression, strict=True)
    except sympy.SympifyError:
        raise InputError(f"from_sympy takes an expression, not {short_repr(expression)}") from None
    masters = {}
    for symbol in given.free_symbols:
        if match := _MASTER_AT_AN_ORDER.fullmatch(catalogue.tidy(str(symbol))):
            family, ordering, master, order = match.groups()
            masters[symbol] = to_sympy(
                exact.expand_master(family, int(master), int(order), ordering)
            )
    given = given.xreplace(masters)
    ours = {symbol for symbol in given.free_symbols if _is_evaluated(catalogue.tidy(str(symbol)))}

    def terms(part: Any) -> list[tuple[Any, Any]]:
        """Return pairs of a monomial and its coefficient. The coefficients are not expanded."""
        if not part.free_symbols & ours:
            return [(sympy.S.One, part)]
        if part.is_Add:
            return [pair for summand in part.args for pair in terms(summand)]
        base, power = part.as_base_exp()
        if base in ours and power.is_Integer and (power > 0 or str(base) in _MAY_DIVIDE):
            return [(part, sympy.S.One)]
        if not part.is_Mul and not (part.is_Pow and power.is_Integer and power > 0):
            raise InputError(f"{short_repr(part)} is no polynomial in the pentagon functions")
        product = [(sympy.S.One, sympy.S.One)]
        for factor in map(terms, part.args if part.is_Mul else [base] * int(power)):
            product = [(m * n, c * d) for m, c in product for n, d in factor]
        return product

    collected = defaultdict(list)
    for monomial, coefficient in terms(given):
        collected[_spelt(monomial)].append(coefficient)
    sums = {name: sympy.Add(*collected[name]) for name in sorted(collected)}
    return {name: Fraction(c.p, c.q) if c.is_Rational else c for name, c in sums.items() if c != 0}


def _spelt(monomial: Any) -> str:
    """Spell a product of symbols as the tables do."""
    powers = {catalogue.tidy(str(base)): n for base, n in monomial.as_powers_dict().items()}
    above = exact.spelt(tuple(name for name, n in powers.items() for _ in range(n)))
    return "/".join([above, *(name for name, n in sorted(powers.items()) for _ in range(-n))])
