"""Checks that a file holds what its header claims, and unpacks no more than that."""

import bz2
import gzip
import math
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

from napari_lscut._support import memory
from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice

GZIP = b"\x1f\x8b"
# No usual compression does better than deflate at its very best, by more than a few times.
MOST_COMPRESSION = 10_000
# How far a file is followed beyond its voxels, to reach its checksum and any closing tags.
LONGEST_TAIL = 2**24
LONGEST_HEADER = 2**26
_BEST_RATIO = {None: 1, "gzip": 1040, "bzip2": math.inf}
_BLOCK = 2**16
_CROP = "Crop the image with another tool first."


def first_bytes(path: Path, count: int, *, unpack: bool = False) -> bytes:
    with gzip.open(path) if unpack else path.open("rb") as file:
        return file.read(count)


def packing_of(path: Path) -> str | None:
    return "gzip" if first_bytes(path, 2) == GZIP else None


def header_bytes(path: Path, count: int) -> bytes:
    """The start of a file, gzipped or not."""
    content = bytearray()
    with path.open("rb") as file:
        for block in _blocks(file, packing_of(path)):
            content += block
            if len(content) >= count:
                break
    return bytes(content[:count])


def unpacked(path: Path, needed: int, packing: str | None, start: int = 0) -> BytesIO:
    """The content, as far as `needed` bytes and a tail. Memory grows only with what is really there."""
    content, granted = BytesIO(), 0
    with path.open("rb") as file:
        file.seek(start)
        for block in _blocks(file, packing):
            content.write(block)
            if content.tell() > needed + LONGEST_TAIL:
                notice(f"{path} goes on for over {LONGEST_TAIL >> 20} MiB after its voxels. The rest is not read.")
                break
            if content.tell() > granted:
                granted = content.tell() + LONGEST_TAIL
                memory.require(content.tell(), f"Unpacking {path}", _CROP)
    content.seek(0)
    return content


def voxel_bytes(
    path: Path, shape: Iterable[int], item_size: int, packing: str | None, *, start: int = 0, offset: int = 0
) -> BytesIO:
    """What is unpacked from byte `start` of the file, which is sure to hold the voxels from its own `offset` on."""
    shape = [int(size) for size in shape]
    if not 0 <= offset <= LONGEST_HEADER:
        raise InputError(f"The header of {path} is over {LONGEST_HEADER >> 20} MiB long, or damaged. Export it again.")
    require_payload(path, shape, item_size, (path.stat().st_size - start) * _BEST_RATIO[packing] - offset)
    content = unpacked(path, offset + math.prod(shape) * item_size, packing, start)
    _require_held(path, shape, item_size, content.getbuffer().nbytes - offset)
    return content


def detached(header: Path, field: str, following: Sequence[str]) -> list[Path]:
    """The files that a NRRD or MetaImage header keeps its voxels in: one, those that follow LIST, or a numbered run."""
    names: Iterable[str] = [field]
    if re.fullmatch(r"(?i)LIST(\s+\dD?)?", field):
        names = filter(None, map(str.strip, following))
    elif run := re.fullmatch(r"([^%]*%0?\d?d[^%]*?)\s+(-?\d+)\s+(-?\d+)\s+(-?[1-9]\d*)(\s+\d)?", field):
        first, last, step = map(int, run.groups()[1:4])
        names = (run[1] % number for number in range(first, last + (1 if step > 0 else -1), step))
    found = []
    for name in names:
        if not (header.parent / name).is_file():
            raise InputError(f"{header} keeps its voxels in {name}, which is not one file beside it. Put it there.")
        found.append(header.parent / name)
    if not found:
        raise InputError(f"{header} names no file for its voxels. Export it again.")
    return found


def share_of(header: Path, shape: Sequence[int], parts: int) -> list[int]:
    """The shape of the voxels in each of so many files."""
    if math.prod(shape) % parts:
        raise InputError(
            f"The {parts} files of {header} cannot hold {'×'.join(map(str, shape))} voxels evenly. Check them."
        )
    return list(shape) if parts == 1 else [math.prod(shape) // parts]


def require_payload(path: Path, shape: Iterable[int], item_size: int, available: float) -> None:
    memory.require(2 * _require_held(path, shape, item_size, available), f"Reading {path}", _CROP)


def _require_held(path: Path, shape: Iterable[int], item_size: int, available: float) -> int:
    shape = [int(size) for size in shape]
    claimed = math.prod(shape) * item_size
    if min(shape, default=0) < 1 or claimed > available:
        raise InputError(
            f"The header of {path} claims {'×'.join(map(str, shape))} voxels, which the file does not hold. "
            "It is truncated or damaged: copy or export it again."
        )
    return claimed


def _blocks(file: BinaryIO, packing: str | None) -> Iterator[bytes]:
    """Streams may follow each other. Padding after them ends the content, where `gzip` would read it byte by byte."""
    if packing is None:
        yield from iter(lambda: file.read(16 * _BLOCK), b"")
        return
    pending = file.read(_BLOCK)
    while True:
        stream: Any = bz2.BZ2Decompressor() if packing == "bzip2" else zlib.decompressobj(zlib.MAX_WBITS | 32)
        while not stream.eof:
            block = stream.decompress(pending, 16 * _BLOCK)
            pending = getattr(stream, "unconsumed_tail", b"")
            if block:
                yield block
            elif not (stream.eof or pending or (pending := file.read(_BLOCK))):
                raise EOFError("it ends before its packed data do")
        pending = stream.unused_data + file.read(max(3 - len(stream.unused_data), 0))
        if not pending.startswith((GZIP, b"BZh")):
            return
