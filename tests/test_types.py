"""The axes of arrays are checked in the tests, and the public calls have types that read well."""

import inspect
import pydoc
import typing

import numpy as np
import pytest

import pfjax
from pfjax._driver import accuracy
from tests import axes


@pytest.mark.skipif(not axes.IS_POSSIBLE, reason="jaxtyping's import hook fails on this Python")
def test_wrong_axes_are_noticed():
    assert accuracy.error_over_tolerance(np.ones((2, 3)), np.ones((2, 3)), 0.5).tolist() == [2, 2]
    for error in (np.ones((2, 1)), np.ones(3), np.ones((2, 3), int)):  # NumPy would take them all
        with pytest.raises(AssertionError, match="error should be"):
            accuracy.error_over_tolerance(np.ones((2, 3)), error, 0.5)


def public_calls():
    for module in (pfjax, pfjax.amplitudes):
        for item in (getattr(module, name) for name in module.__all__):
            members = vars(item).values() if inspect.isclass(item) else [item]
            for call in filter(inspect.isfunction, members):
                if not call.__name__.startswith(("_", "tree_")) or call.__name__ == "__call__":
                    yield call


@pytest.mark.parametrize("call", list(public_calls()), ids=lambda call: call.__qualname__)
def test_public_calls_have_real_types(call):
    hints = typing.get_type_hints(call)
    assert set(hints) >= {*inspect.signature(call).parameters, "return"} - {"self"}
    assert typing.Any not in hints.values()
    assert not any(word in pydoc.render_doc(call) for word in ("Annotated", "_Supports", "jaxtyp"))
