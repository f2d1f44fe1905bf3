"""Checks that a file holds what its header claims, before that much memory is asked for."""

import gzip
import math
import zlib
from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from napari_lscut._support import memory
from napari_lscut._support.errors import InputError

GZIP = b"\x1f\x8b"
# No usual compression does better than deflate at its very best, by more than a few times.
MOST_COMPRESSION = 10_000
_BLOCK = 2**24


def first_bytes(path: Path, count: int, *, unpack: bool = False) -> bytes:
    with gzip.open(path) if unpack else path.open("rb") as file:
        return file.read(count)


def unpacked(path: Path) -> BytesIO:
    """The file's content, gzipped or not. Memory grows only with what is really there, and the checksum is tested."""
    content = BytesIO()
    with gzip.open(path) if first_bytes(path, 2) == GZIP else path.open("rb") as file:
        while block := file.read(_BLOCK):
            memory.require(3 * content.tell(), f"Unpacking {path}", "Crop the image with another tool first.")
            content.write(block)
    content.seek(0)
    return content


def inflated_size(file: BinaryIO) -> int:
    """The size of the zlib or gzip stream that starts here, or 0 if it is cut off."""
    stream, size = zlib.decompressobj(zlib.MAX_WBITS | 32), 0
    while not stream.eof and (block := file.read(2**14)):
        size += len(stream.decompress(block))
    return size if stream.eof else 0


def require_payload(path: Path, shape: Iterable[int], item_size: int, available: float) -> None:
    shape = [int(size) for size in shape]
    claimed = math.prod(shape) * item_size
    if min(shape, default=0) < 1 or claimed > available:
        raise InputError(
            f"The header of {path} claims {'×'.join(map(str, shape))} voxels, which the file does not hold. "
            "It is truncated or damaged: copy or export it again."
        )
    memory.require(2 * claimed, f"Reading {path}", "Crop the image with another tool first.")
