"""What `for_torch` does before it needs PyTorch. These pass with and without that."""

import sys

import pytest

import pfjax
from tests.support import python


def test_torch_is_imported_only_when_it_is_asked_for():
    script = "import pfjax, sys; pfjax.for_torch, pfjax.amplitudes; print('torch' in sys.modules)"
    assert python(script) == "False\n"


def test_a_missing_torch_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(pfjax.PfjaxError, match="needs PyTorch: install pfjax with its torch extra"):
        pfjax.for_torch(pfjax.phase_space)


def test_only_a_function_can_be_wrapped():
    with pytest.raises(pfjax.InputError, match="takes an evaluator, not 'cyclic'"):
        pfjax.for_torch("cyclic")
