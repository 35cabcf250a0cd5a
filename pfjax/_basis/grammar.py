"""The grammar of monomials, as published amplitudes spell them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import lark

from pfjax._basis import catalogue
from pfjax._errors import LabelError

MAX_LENGTH = 1000  # characters
MAX_DEGREE = 32

CONSTANTS = ("im[1,1]", "re[3,1]", "str5")
ROOTS = ("sqrtG3[1]", "sqrtG3[2]", "sqrtG3[3]")

_GRAMMAR = r"""
    product: factor (OPERATOR factor)*
    ?factor: power | SIGN factor -> signed
    ?power: atom | atom ("^" | "**") exponent -> raised
    ?exponent: INTEGER | SIGN INTEGER | "(" exponent ")"
    ?atom: SYMBOL | INTEGER | "(" product ")"
    OPERATOR: "*" | "/"
    SIGN: "+" | "-"
    INTEGER: /[0-9]+/
    SYMBOL: /[A-Za-z_][A-Za-z0-9_]*(\s*\[[0-9,\s]*\])?/
    %ignore /\s+/
"""


@dataclass(frozen=True)
class Monomial:
    """A sign times powers of functions and constants; only roots have negative powers."""

    sign: int
    powers: tuple[tuple[str, int], ...]


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, start="product", parser="lalr")


def _error(text: str, index: int | None, cause: str) -> LabelError:
    """Return an error that shows the text, with a mark under the character at `index`."""
    index = index or 0
    line = "".join(c if c.isprintable() else " " for c in text)
    return LabelError(f"bad monomial at character {index + 1}: {cause}\n  {line}\n  {' ' * index}^")


def _leaves(tree: lark.ParseTree, text: str) -> Iterator[tuple[lark.Token, int]]:
    """Yield each token with the power that it is raised to."""
    pending: list[tuple[lark.ParseTree | lark.Token, int]] = [(tree, 1)]
    while pending:
        node, power = pending.pop()
        if isinstance(node, lark.Token):
            yield node, power
        elif node.data == "product":
            signs = [1, *(-1 if operator == "/" else 1 for operator in node.children[1::2])]
            pending += reversed(
                [(c, power * s) for c, s in zip(node.children[::2], signs, strict=True)]
            )
        elif node.data == "signed":
            pending += [(child, power) for child in node.children]
        else:
            base, exponent = node.children
            children = [exponent] if isinstance(exponent, lark.Token) else exponent.children
            tokens = [child for child in children if isinstance(child, lark.Token)]  # sign, digits
            power *= int("".join(tokens))
            if abs(power) > MAX_DEGREE:
                raise _error(text, tokens[0].start_pos, f"a power may be at most {MAX_DEGREE}")
            pending.append((base, power))


def is_root(name: str) -> bool:
    return name.startswith("sqrt")


def parse(text: object, any_name: bool = False) -> Monomial:
    """Parse a monomial; with `any_name`, also one in names that pfjax cannot evaluate."""
    if not isinstance(text, str):
        raise LabelError(f"a monomial is a string such as 'F[1,1]*F[2,3]', not {text!r}")
    if len(text) > MAX_LENGTH:
        raise LabelError(f"a monomial may have at most {MAX_LENGTH} characters, not {len(text)}")
    try:
        tree = _parser().parse(text)
    except lark.UnexpectedInput as error:
        if isinstance(error, lark.UnexpectedToken) and error.token.type == "$END":
            raise _error(text, len(text), "it ends too early") from None
        index = error.pos_in_stream or 0
        raise _error(text, index, f"unexpected {text[index]!r}") from None
    sign = 1
    powers = Counter[str]()
    for token, power in _leaves(tree, text):
        name = catalogue.tidy(token)
        if (root := name.removeprefix("one_over_")) in ROOTS or (any_name and is_root(root)):
            powers[root] += power if name == root else -power
        elif token.type == "SIGN":
            sign *= -1 if name == "-" and power % 2 else 1
        elif token.type == "INTEGER":
            if name != "1":
                raise _error(
                    text, token.start_pos, "numbers other than 1 belong in the coefficient"
                )
        elif name == "str5":
            powers[name] = (powers[name] + power) % 2
        elif power < 0:
            raise _error(text, token.start_pos, "only sqrtG3[k] and str5 may divide")
        else:
            try:
                if name not in CONSTANTS and not any_name:
                    catalogue.position(name)
            except LabelError as error:
                raise _error(text, token.start_pos, str(error)) from None
            powers[name] += power
    if sum(map(abs, powers.values())) > MAX_DEGREE:
        raise _error(text, 0, f"a monomial may have at most {MAX_DEGREE} factors")
    return Monomial(sign, tuple((name, power) for name, power in powers.items() if power))
