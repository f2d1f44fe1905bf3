"""Reading text, and the versioned JSON documents that we write."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from napari_lscut._support.errors import InputError
from napari_lscut._support.files import PathLike

# In MiB. A model of many channels is the largest document that we write.
_LARGEST_DOCUMENT = 64
_LARGEST_IN_ARCHIVE = 8
_MOST_BRACKETS = 10**6


def read_text(path: PathLike, largest: int = _LARGEST_DOCUMENT) -> str:
    """Whatever encoding an editor or a spreadsheet chose. `largest` is in MiB."""
    try:
        with Path(path).open("rb") as file:
            data = file.read((largest << 20) + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from error
    _require_size(data, path, largest)
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        text = data.decode("utf-16", "replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    return text.removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def document_text(kind: str, version: int, content: dict[str, Any]) -> str:
    return (
        json.dumps({"format": f"napari-lscut {kind}", "version": version} | content, indent=1, ensure_ascii=False)
        + "\n"
    )


def read_json(path: PathLike, largest: int = _LARGEST_DOCUMENT) -> dict[str, Any]:
    return parse_json(read_text(path, largest), path)


def read_archived_json(archive: zipfile.ZipFile, name: str, path: PathLike) -> dict[str, Any]:
    with archive.open(name) as entry:
        data = entry.read((_LARGEST_IN_ARCHIVE << 20) + 1)
    _require_size(data, f"{name} in {path}", _LARGEST_IN_ARCHIVE)
    return parse_json(data.decode(), path)


def _require_size(data: bytes, source: PathLike, largest: int) -> None:
    if len(data) > largest << 20:
        raise InputError(f"{source} is larger than the {largest} MiB that such a file may be. Is it the right file?")


def parse_json(text: str, path: PathLike) -> dict[str, Any]:
    def once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        seen: dict[str, Any] = {}
        for name, value in pairs:
            if name in seen:
                raise InputError(f"{path} gives {name!r} twice. Keep one.")
            seen[name] = value
        return seen

    if text.count("{") + text.count("[") > _MOST_BRACKETS:
        raise InputError(f"{path} holds over {_MOST_BRACKETS:,} lists and objects. Is it the right file?")
    try:
        content = json.loads(text, object_pairs_hook=once)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Correct it there, or save it again.") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold one JSON object, in braces.")
    return content


def checked_document(content: dict[str, Any], path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """The content of one of our own formats, less its format and version."""
    if content.get("format") != f"napari-lscut {kind}":
        raise InputError(f"{path} is no napari-lscut {kind} file: its format is {content.get('format')!r}.")
    if isinstance(content.get("version"), str):
        raise InputError(f"{path} gives its version as text. Write a number, without quotes.")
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
