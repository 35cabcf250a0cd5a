"""The infrared schemes. Each module gives a `DESCRIPTION`, and its `exponent` over the data's."""

from types import ModuleType

from pfjax.amplitudes._physics.schemes import catani, msbar

SCHEMES: dict[str, ModuleType] = {"catani": catani, "msbar": msbar}
