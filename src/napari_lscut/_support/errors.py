"""The errors that we raise on purpose. Each message names the cause and the cure."""


class LscutError(Exception):
    """Base class of every error that napari-lscut raises on purpose."""


class InputError(LscutError, ValueError):
    """An array, file or setting cannot be used as given."""


class TooLargeError(LscutError, MemoryError):
    """The job would not fit in memory, or in PyMaxflow's counts."""


class OutputError(LscutError):
    """A file cannot be written where it was asked for."""
