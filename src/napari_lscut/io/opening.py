"""Opens a path in its own format, and turns whatever goes wrong into a message."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_lscut._support.errors import InputError, LscutError, TooLargeError
from napari_lscut.io import payload
from napari_lscut.io.registry import FORMATS, SIGNATURE_BYTES, Format, format_of, format_starting
from napari_lscut.io.volume import Volume


def read_file(path: Path, *, labels: bool) -> Volume:
    with explained(path):
        volume = checked_format(path).read(path, labels=labels)
    if volume is None:
        raise InputError(f"{path} holds several structures, and no single volume. Give it by itself.")
    return volume


def checked_format(path: Path) -> Format:
    require_content(path)
    kind = format_of(path)
    if kind is None and path.suffix.lower() == ".lscut":
        raise InputError(f"{path} is saved work, which serves only as seeds. Segment with it, and give the result.")
    if kind is None:
        known = ", ".join(sorted(ending for other in FORMATS for ending in other.endings))
        raise InputError(f"The format of {path} is not known. Give a DICOM folder, or a file that ends in {known}.")
    if kind.signature and path.is_file():
        _require_right_name(path, kind)
    return kind


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Libraries raise all sorts on a damaged file, and some log or warn as well."""
    loggers = [logging.getLogger(name) for name in ("tifffile", "nibabel.global", "pydicom")]
    before = [logger.disabled for logger in loggers]
    try:
        for logger in loggers:
            logger.disabled = True
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except LscutError:
        raise
    except MemoryError as error:
        raise TooLargeError(
            f"{path} does not fit in memory, or its header is damaged. Crop or export it again."
        ) from error
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error
        cause = (str(error).strip().splitlines() or [type(error).__name__])[-1][:200]
        raise InputError(f"{path} is truncated or damaged ({cause}). Copy or export it again.") from error
    finally:
        for logger, disabled in zip(loggers, before, strict=True):
            logger.disabled = disabled


def require_content(path: Path) -> None:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if not path.is_dir() and not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy or export it again.")


def _require_right_name(path: Path, kind: Format) -> None:
    packed = payload.first_bytes(path, 2) == payload.GZIP
    content = format_starting(payload.first_bytes(path, SIGNATURE_BYTES, unpack=packed))
    if content is None:
        raise InputError(
            f"{path} does not start as a {kind.name} file does. It is misnamed or truncated: export it again."
        )
    if content != kind or packed != path.name.lower().endswith((".gz", ".mgz")):
        ending = ("", ".gz")[packed]
        right = next((name for name in content.endings if name.endswith("z") == packed), content.endings[0] + ending)
        raise InputError(f"{path} is misnamed: it holds {'gzipped ' * packed}{content.name}. End its name in {right}.")
