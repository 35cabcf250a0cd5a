"""How many points the kernel takes at a time on a device."""

from typing import NamedTuple

from jax import Device

from pfjax._engine.plan import Tables
from pfjax._engine.rules import FOR_CLOSED_FORMS
from pfjax._machine.arrays import is_standing_in
from pfjax._machine.sparse import Sparse, Sums

LARGEST_CHUNK = 4096

_SMALL_CHUNK = 256  # on a GPU: for retries, and for what full chunks leave over
_CPU_CHUNK = 16  # more points would leave the cache, or make a single point slow
_CPU_CHUNK_OF_CLOSED_FORMS = 64  # their points have far fewer nodes
_ASSUMED_MEMORY = 4 << 30


class Sizes(NamedTuple):
    """The numbers of points that one call of the kernel takes."""

    smallest: int  # fewer cost as much
    largest: int


def _pieces(sums: Sums) -> int:
    assert isinstance(sums, Sparse)
    return sums.coefficients.shape[-2]


def bytes_per_point(tables: Tables, nodes: int) -> int:
    """Return a bound on the working memory of the kernel in the plain form."""
    letters = tables.letters.shape[-1]
    components = tables.origin3.shape[-1]
    at_nodes = _pieces(tables.derivative3) + 2 * components + 8 * letters + 300
    at_end = letters * components + 2 * tables.pairs.letter.shape[-1]
    return 8 * (at_nodes * (nodes + 8) + at_end + _pieces(tables.derivative4))


def chunk_sizes(device: Device, is_plain: bool, tables: Tables, nodes: int) -> tuple[int, int]:
    """Return the points in a small and in a full chunk.

    On a GPU, a full one is a power of two that fits in a quarter of the memory.
    """
    if not is_plain or is_standing_in():
        size = _CPU_CHUNK if nodes > FOR_CLOSED_FORMS.size else _CPU_CHUNK_OF_CLOSED_FORMS
        return size, size
    memory = (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    fitting = max(1, memory // 4 // bytes_per_point(tables, nodes))
    full = min(1 << (fitting.bit_length() - 1), LARGEST_CHUNK)
    return min(_SMALL_CHUNK, full), full
