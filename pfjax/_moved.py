"""Pickles name the modules of their classes and functions. These names lead to today's."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each released module that has gone or lost a name, and the modules that hold its names now.
_MOVED = {
    "_driver.checks": ("_driver.settings",),
    "_driver.momenta": ("_inputs.momenta",),
    "_evaluator": ("_driver.evaluator",),
    "_exact": ("_basis.exact",),
    "_files": (),
    "_files.records": ("_runs.summary",),
    "_files.reweighting": ("_runs.reweighting",),
    "_files.run": ("_runs.evaluating",),
    "_labels": ("_basis.catalogue",),
    "_quantities": ("_basis.quantities",),
    "_sampling": ("_kinematics.sampling",),
    "_system": ("_basis.system",),
    "amplitudes._circuit": ("amplitudes._data.circuit",),
    "amplitudes._clone": ("amplitudes._data.clone",),
    "amplitudes._subprocess": ("amplitudes._physics.subprocess",),
    "amplitudes._traced": ("amplitudes._evaluator",),
}


class _Forwarding:
    """Finds and loads the old modules."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if (
            name.startswith("pfjax.")
            and (new := _MOVED.get(name.removeprefix("pfjax."))) is not None
        ):
            return ModuleSpec(name, _Forwarding, is_package=not new)  # type: ignore[arg-type]
        return None

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        for new in _MOVED[module.__name__.removeprefix("pfjax.")]:
            names = vars(import_module(f"pfjax.{new}"))
            vars(module).update({key: names[key] for key in names if not key.startswith("_")})


def forward() -> None:
    if _Forwarding not in sys.meta_path:
        sys.meta_path.insert(0, _Forwarding)
