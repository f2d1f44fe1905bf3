"""Writing files so that nothing is lost: an output appears whole or not at all."""

import errno
import hashlib
import os
import shutil
import signal
import threading
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from napari_lscut._support.errors import InputError, OutputError

PathLike = str | os.PathLike[str]
_SCRATCH = ".lscut-"


def require_writable(path: PathLike, inputs: Iterable[PathLike] = (), size: int = 0) -> None:
    """Finds what would stop a later write, before time is spent on the work."""
    path = Path(path)
    try:
        if path.is_dir():
            raise OutputError(f"The output {path} is a folder. Give a file name.")
        if not path.parent.is_dir():
            raise OutputError(f"The folder {path.parent} does not exist. Create it, or choose another output.")
        if path.exists():
            if any(Path(source).exists() and path.samefile(source) for source in inputs):
                raise OutputError(f"The output {path} is one of the inputs. Choose another name.")
            if not path.is_file() or not os.access(path, os.W_OK):
                raise OutputError(f"{path} is read-only or no plain file. Choose another name.")
            path.open("rb+").close()  # which Windows refuses while a spreadsheet has the file open
        probe_folder(path.parent)
        if (free := shutil.disk_usage(path.parent).free) <= size:
            raise OutputError(f"The disk of {path} has only {free:,} bytes free. Make room, or choose another place.")
    except OSError as error:
        raise _unwritable(path, error) from error


def identity(path: Path) -> str:
    """The same for two paths that would be one file on macOS or Windows, which ignore case and how accents are coded.

    It holds on Linux too, since a disk may be shared, and results get copied.
    """
    return unicodedata.normalize("NFC", str(path.resolve())).casefold()


def probe_folder(folder: Path) -> None:
    """Raises OSError unless a file can be made there. On Windows, `tempfile` would try other names for hours."""
    probe = folder / _scratch_name()
    probe.touch(exist_ok=False)
    probe.unlink()


def make_folder(path: PathLike) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(Path(path), error) from error
    return Path(path)


@contextmanager
def replacing(path: PathLike, suffix: str = "") -> Iterator[Path]:
    """Yields a scratch file, which takes the place of `path` once the block has ended well."""
    target = Path(path).resolve()
    scratch = target.with_name(_scratch_name() + suffix)
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise _unwritable(Path(path), error) from error
    finally:
        if os.path.lexists(scratch):
            scratch.unlink()


@contextmanager
def replacing_together(paths: Sequence[Path], suffix: str = "") -> Iterator[list[Path]]:
    """As `replacing`. None takes its place until all are written, and from then on an interruption has to wait."""
    with ExitStack() as outer, ExitStack() as together:
        yield [together.enter_context(replacing(path, suffix)) for path in paths]
        outer.enter_context(_signals_deferred())


def remove_scratch(folder: Path) -> None:
    """What a killed process left, in a folder that nothing else writes to."""
    for path in folder.rglob(f"{_SCRATCH}*"):
        with suppress(OSError):
            path.unlink()


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding, errors="backslashreplace", newline="")


def sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


@contextmanager
def _signals_deferred() -> Iterator[None]:
    caught: list[int] = []
    # Python runs handlers on the main thread alone.
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def _scratch_name() -> str:
    return f"{_SCRATCH}{os.urandom(6).hex()}"


def _unwritable(path: Path, error: OSError) -> OutputError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        cure = "Make room, or choose another place."
    elif isinstance(error, PermissionError) and os.path.isfile(path):  # noqa: PTH113  (which never raises)
        cure = "If it is open in another program, such as Excel, close it there. Otherwise choose another name."
    else:
        cure = "Choose another place."
    return OutputError(f"Cannot write {path}: {error.strerror or error}. {cure}")
