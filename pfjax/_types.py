"""Names for the arrays that pass between modules, with their axes.

One formula serves NumPy, JAX, pairs of doubles and FLINT's balls, which share no static type. So
to a type checker an `AnyArray` is anything, and its axes are for the reader.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

AnyArray: TypeAlias = Annotated[Any, "an array of any of those kinds"]
ArrayModule: TypeAlias = Annotated[Any, "numpy, jax.numpy, or what an arithmetic has for them"]
Number: TypeAlias = Annotated[Any, "a number of any of those kinds, or an array of them"]
Tree: TypeAlias = Annotated[Any, "arrays in a JAX pytree"]
Device: TypeAlias = Annotated[Any, "a jax.Device, which has no stubs"]
Given: TypeAlias = Annotated[Any, "what a caller passes for an array; `_inputs` checks it"]

Indices: TypeAlias = NDArray[np.int64]

ByPoint: TypeAlias = Annotated[AnyArray, "point"]  # an event is a point too
Values: TypeAlias = Annotated[AnyArray, "point, value"]
Invariants: TypeAlias = Annotated[AnyArray, "point, 6"]
Coordinates: TypeAlias = Annotated[AnyArray, "6, point"]
Momenta: TypeAlias = Annotated[AnyArray, "..., leg, 4"]
Rows: TypeAlias = Annotated[AnyArray, "row, lane"]  # a lane is a point, or one node of its path
Omega: TypeAlias = Annotated[AnyArray, "letter, lane"]
Components: TypeAlias = Annotated[AnyArray, "component, lane"]
