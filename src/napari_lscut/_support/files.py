"""Writing files so that nothing is lost: an output appears whole or not at all."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from napari_lscut._support.errors import InputError, OutputError

PathLike = str | os.PathLike[str]
_LARGEST_DOCUMENT = 2**26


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
        with tempfile.TemporaryFile(dir=path.parent):
            pass
        if (free := shutil.disk_usage(path.parent).free) <= size:
            raise OutputError(f"The disk of {path} has only {free:,} bytes free. Make room, or choose another place.")
    except OSError as error:
        raise _unwritable(path, error) from error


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
    scratch = target.with_name(f".lscut-{os.urandom(6).hex()}{suffix}")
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


def read_text(path: PathLike) -> str:
    """Whatever encoding an editor or a spreadsheet chose."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(_LARGEST_DOCUMENT + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from error
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        text = data.decode("utf-16", "replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    if "\0" in text or len(data) > _LARGEST_DOCUMENT:
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    return text.removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def document_text(kind: str, version: int, content: dict[str, Any]) -> str:
    return (
        json.dumps({"format": f"napari-lscut {kind}", "version": version} | content, indent=1, ensure_ascii=False)
        + "\n"
    )


def read_json(path: PathLike) -> dict[str, Any]:
    return parse_json(read_text(path), path)


def parse_json(text: str, path: PathLike) -> dict[str, Any]:
    def once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        seen: dict[str, Any] = {}
        for name, value in pairs:
            if name in seen:
                raise InputError(f"{path} gives {name!r} twice. Keep one.")
            seen[name] = value
        return seen

    try:
        content = json.loads(text, object_pairs_hook=once)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Mend it there, or save it again.") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold one JSON object, in braces.")
    return content


def checked_document(content: dict[str, Any], path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """The content of one of our own formats, less its format and version."""
    if content.get("format") != f"napari-lscut {kind}":
        raise InputError(f"{path} is no napari-lscut {kind} file: its format is {content.get('format')!r}.")
    if content.get("version") not in range(1, version + 1):
        raise InputError(
            f"{path} has format version {content.get('version')!r}, and this release reads up to {version}. "
            "Upgrade napari-lscut."
        )
    return {name: value for name, value in content.items() if name not in ("format", "version")}


@contextmanager
def damage_reported(path: PathLike, kind: str) -> Iterator[None]:
    """For taking apart a document whose parts may be missing or of the wrong type."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{path} is a damaged {kind} file ({error!r}). Save it again.") from error


def _unwritable(path: Path, error: OSError) -> OutputError:
    return OutputError(f"Cannot write {path}: {error.strerror or error}. Make room, or choose another place.")
