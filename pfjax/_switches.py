"""The check of arguments that are True or False."""

from contextlib import suppress

import numpy as np

from pfjax._errors import InputError, short_repr


def switches(values: object, name: str) -> np.ndarray:
    """Return the values as booleans. Besides True and False, only 1, 0 and None are accepted.

    `bool` would accept anything, and take the string "no" for True.
    """
    with suppress(TypeError, ValueError):  # the values form no array, or cannot be compared
        array = np.asarray(False if values is None else values)
        if array.dtype.kind in "biufO" and ((array == 0) | (array == 1)).all():
            return array.astype(bool)
    raise InputError(f"{name} must be True or False, not {short_repr(values)}")


def switch(value: object, name: str) -> bool:
    """Return one boolean, as `switches` reads it."""
    array = switches(value, name)
    if array.ndim:
        raise InputError(f"{name} must be True or False, not {short_repr(value)}")
    return bool(array)


def optional_switch(value: object, name: str) -> bool | None:
    """Return one boolean as `switch` does, but keep None, which leaves the choice to pfjax."""
    try:
        return None if value is None else switch(value, name)
    except InputError:
        raise InputError(f"{name} must be True, False or None, not {short_repr(value)}") from None
