"""The exceptions and warnings of pfjax."""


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
