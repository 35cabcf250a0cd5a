"""The exceptions and warnings of pfjax."""

import inspect
import warnings

# Frames between the user's line and ours: JAX's under `jit`, PyTorch's, and those of decorators.
_NOT_THE_CALLER = ("pfjax", "jax", "jaxlib", "numpy", "torch", "contextlib")
_LONGEST_SHOWN = 60  # characters


class PfjaxError(Exception):
    """Base class of every error that pfjax raises on purpose."""


class InputError(PfjaxError, ValueError):
    """An argument has the wrong shape, type or value."""


class LabelError(InputError, KeyError):
    """A label or monomial names nothing that pfjax can evaluate."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would add quotes


class PrecisionError(PfjaxError, RuntimeError):
    """The request needs more precision than JAX's mode or the tables provide."""


class FileError(PfjaxError):
    """A file cannot be read or written."""


class PrecisionWarning(UserWarning):
    """The input has fewer digits than the result promises."""


def short_repr(value: object) -> str:
    """Return a value's `repr`, short enough for a message of one line."""
    try:
        text = repr(value)
    except ValueError:  # Python refuses to print an integer with thousands of digits
        return "a number of thousands of digits"
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the user's line, however deep the call."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_CALLER:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
