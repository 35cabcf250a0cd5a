"""Planar one-mass pentagon functions (arXiv:2110.10111) and their master integrals, in JAX.

>>> import pfjax
>>> result = pfjax.evaluate([1, 3, 2, -2, 7, -2], ["F[1,6]", "F[4,1]"])
>>> round(float(result["F[1,6]"].real), 9), pfjax.Status(result.status)
(1.945910149, <Status.OK: 0>)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pfjax import _checkout, _moved
from pfjax._machine import forks as _forks

if TYPE_CHECKING:
    from pfjax import amplitudes as amplitudes
    from pfjax import compat as compat
    from pfjax._api import evaluate as evaluate
    from pfjax._api import evaluator as evaluator
    from pfjax._api import master_evaluator as master_evaluator
    from pfjax._api import master_integrals as master_integrals
    from pfjax._api import monomials as monomials
    from pfjax._basis.catalogue import charges as charges
    from pfjax._basis.catalogue import labels as labels
    from pfjax._basis.exact import alphabet as alphabet
    from pfjax._basis.exact import definition as definition
    from pfjax._basis.exact import expand_master as expand_master
    from pfjax._basis.exact import identify_master as identify_master
    from pfjax._basis.exact import permute as permute
    from pfjax._driver.evaluator import Evaluator as Evaluator
    from pfjax._errors import FileError as FileError
    from pfjax._errors import InputError as InputError
    from pfjax._errors import LabelError as LabelError
    from pfjax._errors import PfjaxError as PfjaxError
    from pfjax._errors import PrecisionError as PrecisionError
    from pfjax._errors import PrecisionWarning as PrecisionWarning
    from pfjax._inputs.momenta import invariants as invariants
    from pfjax._kinematics.sampling import sample_momenta as sample_momenta
    from pfjax._result import Result as Result
    from pfjax._runs.evaluating import evaluate_file as evaluate_file
    from pfjax._runs.reweighting import reweight_file as reweight_file
    from pfjax._status import Rung as Rung
    from pfjax._status import Status as Status

__version__ = "0.1.0"

_checkout.map_folders()
_moved.forward()
_forks.watch()

# Names load on first use, so that the high-precision workers never import JAX.
_MODULES = {
    "_api": ("evaluate", "evaluator", "master_evaluator", "master_integrals", "monomials"),
    "_errors": (
        "FileError",
        "InputError",
        "LabelError",
        "PfjaxError",
        "PrecisionError",
        "PrecisionWarning",
    ),
    "_driver.evaluator": ("Evaluator",),
    "_basis.exact": ("alphabet", "definition", "expand_master", "identify_master", "permute"),
    "_runs.evaluating": ("evaluate_file",),
    "_inputs.momenta": ("invariants",),
    "_basis.catalogue": ("charges", "labels"),
    "_result": ("Result",),
    "_kinematics.sampling": ("sample_momenta",),
    "_status": ("Rung", "Status"),
}
_SUBMODULES = ("amplitudes", "compat")
__all__ = sorted(name for names in _MODULES.values() for name in names)


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"pfjax.{name}")
    if name == "reweight_file":  # like `amplitudes`, it stays out of `from pfjax import *`
        return import_module("pfjax._runs.reweighting").reweight_file
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"pfjax.{module}"), name)
    raise AttributeError(f"module 'pfjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "reweight_file"]
