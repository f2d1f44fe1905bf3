"""The errors that we raise on purpose. Each message names the cause and the cure."""

from pathlib import Path


class LscutError(Exception):
    """Base class of every error that napari-lscut raises on purpose.

    Its message names the cause and the cure. An error about an input is also a `ValueError`, and one about a job that
    is too large is also a `MemoryError`.

    Examples
    --------
    >>> import napari_lscut as lscut
    >>> try:
    ...     lscut.read_image("absent.nii")
    ... except lscut.LscutError as error:
    ...     print(error)
    absent.nii does not exist. Check the path.
    """


class InputError(LscutError, ValueError):
    """An array, file or setting cannot be used as given."""


class SeveralSeriesError(InputError):
    """A folder holds more than one scan. `choices` holds one file of each series."""

    choices: tuple[Path, ...] = ()


class TooLargeError(LscutError, MemoryError):
    """The job would not fit in memory, or in PyMaxflow's counts."""


class OutputError(LscutError):
    """A file cannot be written where it was asked for."""
