"""The result of every evaluation."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import jax
import numpy as np

from pfjax._basis.catalogue import tidy
from pfjax._errors import LabelError

# An evaluator gives a `Result[jax.Array]`, and every other call one with NumPy's arrays.
if TYPE_CHECKING:
    import typing_extensions

    ResultArray = typing_extensions.TypeVar("ResultArray", default=np.ndarray)
else:  # Python has defaults for type variables from 3.13 on
    ResultArray = TypeVar("ResultArray")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Result(Generic[ResultArray]):
    """Values at a batch of points; a JAX pytree. `result[label]` picks one from the last axis.

    Attributes:
        values: `[..., n]` complex numbers, or `mpmath.mpc` above double precision.
        error: `[..., n]` estimated absolute error of each value.
        status: `[...]` a `Status` code for each point; 0 is OK.
        rung: `[...]` a `Rung` code: the precision level that gave the point its values.
        labels: the names along the last axis.
    """

    values: ResultArray
    error: ResultArray
    status: ResultArray
    rung: ResultArray
    labels: tuple[str, ...] = field(metadata={"static": True})

    def __reduce__(self) -> tuple[Any, ...]:
        from pfjax._portable import packed

        return Result, (packed(self.values), self.error, self.status, self.rung, self.labels)

    def __getitem__(self, label: str) -> ResultArray:
        names = (label, tidy(label)) if isinstance(label, str) else ()
        for name in names:
            if name in self.labels:
                values: Any = self.values
                return values[..., self.labels.index(name)][()]
        raise LabelError(f"{label!r} is not among this result's labels, such as {self.labels[0]!r}")
