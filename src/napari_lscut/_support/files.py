"""Writing files so that nothing is lost: an output appears whole or not at all."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_lscut._support.errors import OutputError

PathLike = str | os.PathLike[str]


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
        probe_folder(path.parent)
        if (free := shutil.disk_usage(path.parent).free) <= size:
            raise OutputError(f"The disk of {path} has only {free:,} bytes free. Make room, or choose another place.")
    except OSError as error:
        raise _unwritable(path, error) from error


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


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding, errors="backslashreplace", newline="")


def _scratch_name() -> str:
    return f".lscut-{os.urandom(6).hex()}"


def _unwritable(path: Path, error: OSError) -> OutputError:
    return OutputError(f"Cannot write {path}: {error.strerror or error}. Make room, or choose another place.")
