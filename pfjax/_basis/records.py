"""Nested tables and arrays as bytes, for the cache. Unlike a pickle, reading runs no code."""

import io
import json
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from pfjax._basis.stored import Table


def dumps(tree: object) -> bytes:
    """Write dicts, named and plain tuples, tables and arrays. Lists come back as tuples."""
    arrays: list[np.ndarray] = []

    def encoded(item: object) -> object:
        """Return the outline of an item for JSON. An array becomes its index in `arrays`."""
        if isinstance(item, np.ndarray):
            arrays.append(item)
            return {"array": len(arrays) - 1}
        if isinstance(item, Table):
            indices = map(encoded, (item.lengths, item.columns, item.entries))
            return {"table": [*indices, [[c.numerator, c.denominator] for c in item.palette]]}
        if isinstance(item, dict):
            return {"dict": [[key, encoded(member)] for key, member in item.items()]}
        if isinstance(item, tuple | list):
            members = list(map(encoded, item))
            return {type(item).__name__: members} if hasattr(item, "_fields") else members
        return item

    outline = json.dumps(encoded(tree)).encode()
    buffer = io.BytesIO()
    for array in (np.frombuffer(outline, np.uint8), *arrays):
        np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def loads(content: bytes, named_tuples: Iterable[type]) -> Any:
    """Read what `dumps` wrote. `named_tuples` are the classes that may occur in it."""
    kinds = {kind.__name__: kind for kind in named_tuples}
    buffer = io.BytesIO(content)
    arrays = []
    outline = json.loads(np.load(buffer).tobytes())
    while buffer.tell() < len(content):
        arrays.append(np.load(buffer))

    def decoded(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(map(decoded, item))
        if not isinstance(item, dict):
            return item
        ((kind, members),) = item.items()
        if kind == "array":
            return arrays[members]
        if kind == "table":
            lengths, columns, entries = decoded(members[:3])
            return Table(lengths, columns, entries, tuple(Fraction(*c) for c in members[3]))
        return dict(decoded(members)) if kind == "dict" else kinds[kind](*decoded(members))

    return decoded(outline)
