"""Planar one-mass pentagon functions (arXiv:2110.10111) and their master integrals, in JAX.

>>> import pfjax
>>> result = pfjax.evaluate([1, 3, 2, -2, 7, -2], ["F[1,6]", "F[4,1]"])
>>> round(float(result["F[1,6]"].real), 9), pfjax.Status(result.status)
(1.945910149, <Status.OK: 0>)
"""

import lazy_loader as _lazy_loader

from pfjax import _checkout, _moved
from pfjax._machine import forks as _forks

__version__ = "0.3.0"

_checkout.map_folders()
_moved.forward()
_forks.watch()

# `__init__.pyi` lists the names. They load on first use, so that the high-precision workers never
# import JAX.
__getattr__, __dir__, _names = _lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("amplitudes", "compat")]
