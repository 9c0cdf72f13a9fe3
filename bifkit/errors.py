"""The errors that bifkit raises. Each message names the cause and what to try."""


class BifkitError(Exception):
    """The base of every error that bifkit raises on purpose."""


class ModelError(BifkitError, ValueError):
    """The model's text, values or structure are wrong."""


class ArgumentError(BifkitError, ValueError):
    """An argument of a call is wrong."""


class ConvergenceError(BifkitError, RuntimeError):
    """A computation could not even start: no solution was found."""


class FileError(BifkitError, OSError):
    """A file could not be read or written."""
