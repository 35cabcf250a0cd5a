"""Check at run time the axes that pfjax's annotations give its arrays.

jaxtyping's import hook decorates every function. Here only those that name axes get a check, and
only for those arguments, so that the tests stay quick and bad input meets pfjax's own messages.
"""

import functools
import inspect
import sys
import types
import typing

import jaxtyping
from jaxtyping import AbstractArray

# jaxtyping 0.3's import hook fails on Python 3.15. The other versions still check the same code.
IS_POSSIBLE = sys.version_info < (3, 15)

_one_set_of_axes = functools.partial(jaxtyping.jaxtyped, "context")


def _names_axes(hint):
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        return any(map(_names_axes, typing.get_args(hint)))
    return isinstance(hint, type) and issubclass(hint, AbstractArray)


def _fits(value, hint):
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        return any(_fits(value, member) for member in typing.get_args(hint))
    kind = typing.get_origin(hint) or hint
    return isinstance(value, (int, float) if kind is float else kind)


def checked(function):
    """Return the function, with a check of each argument and result that has named axes."""
    if not inspect.isfunction(function) or function.__name__ == "__annotate__":
        return function
    hints = {name: hint for name, hint in function.__annotations__.items() if _names_axes(hint)}
    if not hints:
        return function
    signature = inspect.signature(function)

    def check(name, value):
        parameter = signature.parameters.get(name)
        is_many = parameter and parameter.kind == parameter.VAR_POSITIONAL
        for item in value if is_many else [value]:
            if name in hints and not _fits(item, hints[name]):
                found = type(item).__name__, getattr(item, "dtype", ""), getattr(item, "shape", "")
                where = f"{function.__module__}.{function.__qualname__}"
                raise AssertionError(f"{where}: {name} should be {hints[name]}, but is {found}")

    def wrapper(*arguments, **options):
        given = signature.bind(*arguments, **options).arguments
        with _one_set_of_axes():
            for name, value in given.items():
                check(name, value)
            result = function(*arguments, **options)
            check("return", result)
        return result

    # pfjax's warnings point at the first frame that is not its own, and must pass over this one.
    scope = globals() | {"__name__": function.__module__}
    disguised = types.FunctionType(wrapper.__code__, scope, closure=wrapper.__closure__)
    return functools.wraps(function)(disguised)


def install():
    """Call this before pfjax is imported."""
    if IS_POSSIBLE:
        jaxtyping.jaxtyped = lambda typechecker: checked
        jaxtyping.install_import_hook("pfjax", None)
