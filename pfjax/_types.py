"""The types that the subpackages share.

Plain arrays carry their axes, as in `Float[Array, "point 6"]`; see the documentation of jaxtyping.
The tests check them at run time. Within one call, axes of the same name have the same length,
unless the name starts with an underscore. A name after `*` stands for any number of axes.

Code that works in several number types takes a `Numeric`, or a `Number`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar, runtime_checkable

import numpy as np
from jaxtyping import Shaped
from numpy.typing import ArrayLike, NDArray


@runtime_checkable
class Number(Protocol):
    """A number of any type, or an array of such numbers: it has the four arithmetic operations.

    The operators may mix types, so the type of their result is left open.
    """

    def __neg__(self) -> Any: ...
    def __add__(self, other: Any, /) -> Any: ...
    def __radd__(self, other: Any, /) -> Any: ...
    def __sub__(self, other: Any, /) -> Any: ...
    def __rsub__(self, other: Any, /) -> Any: ...
    def __mul__(self, other: Any, /) -> Any: ...
    def __rmul__(self, other: Any, /) -> Any: ...
    def __truediv__(self, other: Any, /) -> Any: ...
    def __rtruediv__(self, other: Any, /) -> Any: ...
    def __pow__(self, exponent: Any, /) -> Any: ...


class _HasShape(type):
    """Python 3.12 looks for a protocol's members in the class alone, and misses JAX's tracers."""

    def __instancecheck__(cls, instance: object) -> bool:
        return hasattr(instance, "shape") and hasattr(instance, "dtype")


if TYPE_CHECKING:

    class Numeric(Number, Protocol):
        @property
        def shape(self) -> tuple[int, ...]: ...
        @property
        def dtype(self) -> Any: ...
        @property
        def T(self) -> Any: ...
        def __len__(self) -> int: ...
        def __iter__(self) -> Iterator[Any]: ...
        def __getitem__(self, index: Any, /) -> Any: ...
        def reshape(self, *args: Any, **kwargs: Any) -> Any: ...
        def swapaxes(self, first: int, second: int, /) -> Any: ...
        def transpose(self, *args: Any, **kwargs: Any) -> Any: ...

else:

    class Numeric(metaclass=_HasShape):
        """An array of any number type: of doubles, of double-doubles, or of FLINT's balls."""


if TYPE_CHECKING:
    import jax

    Array: TypeAlias = np.ndarray | jax.Array
else:  # the high-precision workers must not import JAX

    class Array(metaclass=_HasShape):
        """An array of NumPy or of JAX."""


# numpy, jax.numpy, or what a number type has in their place.
ArrayModule: TypeAlias = ModuleType | SimpleNamespace
# Arrays in nested tuples, lists, dictionaries or registered classes: a pytree of JAX.
Tree = TypeVar("Tree")
Indices: TypeAlias = NDArray[np.int64]

Real: TypeAlias = float | Fraction | Decimal | str
ArrayInput: TypeAlias = ArrayLike | Real | Sequence[Any] | Mapping[str, Any]
Progress: TypeAlias = Callable[[int], object]

# An event is a point too. A lane is a point, or one node of its path.
ByPoint: TypeAlias = Shaped[Array, " _point"]
Values: TypeAlias = Shaped[Array, "_point _value"]
Invariants: TypeAlias = Shaped[Array, "_point 6"]
Momenta: TypeAlias = Shaped[Array, "... _leg 4"]
Coordinates: TypeAlias = Shaped[Numeric, "6 _point"]
Rows: TypeAlias = Shaped[Numeric, "_row _lane"]
Omega: TypeAlias = Shaped[Numeric, "_letter _lane"]
Components: TypeAlias = Shaped[Numeric, "_component _lane"]
