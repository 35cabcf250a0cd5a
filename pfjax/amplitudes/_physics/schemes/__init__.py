"""The schemes in which the infrared poles are subtracted, one in each module.

A module has a `DESCRIPTION` for messages, and a function `exponent`. That returns c1 and c2 such
that an amplitude in this scheme is exp(a c1 + a^2 c2) times the published one, or None.
"""

from types import ModuleType

from pfjax.amplitudes._physics.schemes import catani, msbar

SCHEMES: dict[str, ModuleType] = {"catani": catani, "msbar": msbar}
