"""Nested tables and arrays as bytes, for the cache. Unlike a pickle, reading runs no code."""

import io
import json
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from pfjax._basis.stored import Table


def dumps(tree: Any) -> bytes:
    """Write dicts, named and plain tuples, tables and arrays. Lists come back as tuples."""
    arrays: list[np.ndarray] = []

    def spelt(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            arrays.append(item)
            return {"array": len(arrays) - 1}
        if isinstance(item, Table):
            indices = map(spelt, (item.lengths, item.columns, item.entries))
            return {"table": [*indices, [[c.numerator, c.denominator] for c in item.palette]]}
        if isinstance(item, dict):
            return {"dict": [[key, spelt(member)] for key, member in item.items()]}
        if isinstance(item, tuple | list):
            members = list(map(spelt, item))
            return {type(item).__name__: members} if hasattr(item, "_fields") else members
        return item

    outline, buffer = json.dumps(spelt(tree)).encode(), io.BytesIO()
    for array in (np.frombuffer(outline, np.uint8), *arrays):
        np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def loads(content: bytes, named_tuples: Iterable[type]) -> Any:
    kinds, buffer, arrays = {kind.__name__: kind for kind in named_tuples}, io.BytesIO(content), []
    outline = json.loads(np.load(buffer).tobytes())
    while buffer.tell() < len(content):
        arrays.append(np.load(buffer))

    def built(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(map(built, item))
        if not isinstance(item, dict):
            return item
        ((kind, members),) = item.items()
        if kind == "array":
            return arrays[members]
        if kind == "table":
            lengths, columns, entries = built(members[:3])
            return Table(lengths, columns, entries, tuple(Fraction(*c) for c in members[3]))
        return dict(built(members)) if kind == "dict" else kinds[kind](*built(members))

    return built(outline)
