"""NRRD. ITK's reader and writer take their decimal mark from the locale, which Qt sets, so we use neither."""

import gzip
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.io import payload
from napari_lscut.io.volume import Traits, Volume, lps_affine, sizes_in_millimetres, usable_affine, with_three_axes

_SPELLINGS = {
    "int8": ("signed char",),
    "uint8": ("uchar", "unsigned char"),
    "int16": ("short", "short int", "signed short", "signed short int"),
    "uint16": ("ushort", "unsigned short", "unsigned short int"),
    "int32": ("int", "signed int"),
    "uint32": ("uint", "unsigned int"),
    "int64": ("longlong", "long long", "long long int", "signed long long", "signed long long int"),
    "uint64": ("ulonglong", "unsigned long long", "unsigned long long int"),
    "float32": ("float",),
    "float64": ("double",),
}
_TYPES = {word: name for name, words in _SPELLINGS.items() for word in (name, f"{name}_t", *words)}
_PACKINGS = {"raw": None, "gzip": "gzip", "gz": "gzip", "bzip2": "bzip2", "bz2": "bzip2"}
# From a named space to RAS. As in ITK, any other is LPS.
_SPACES = {"ras": [1, 1, 1, 1], "las": [-1, 1, 1, 1], "lps": [-1, -1, 1, 1]}
_LONGEST_HEADER = 2**24


class Header(NamedTuple):
    """`fields` are the format's own, named in lower case without spaces. `keys` are those that programs add.

    `listed` are the lines after the field that names the data file.
    """

    fields: dict[str, str]
    keys: dict[str, str]
    length: int
    listed: list[str]


def read_header(path: Path) -> Header:
    start = payload.first_bytes(path, _LONGEST_HEADER)
    length = found.end() if (found := re.search(rb"\n\r?\n", start)) else len(start)
    fields, keys, listed = dict[str, str](), {}, []
    for line in start[:length].decode("utf-8", "replace").split("\n"):
        if re.fullmatch(r"(?i)LIST( \d)?", fields.get("datafile", "")):
            listed.append(line)
        elif entry := re.match(r"([^#:][^:]*):([= ])(.*?)\r?$", line):
            if entry[2] == "=":
                keys[entry[1]] = re.sub(r"\\([n\\])", lambda escape: escape[1].replace("n", "\n"), entry[3])
            else:
                fields[entry[1].lower().replace(" ", "")] = entry[3].strip()
    if missing := {"type", "sizes", "encoding"} - fields.keys():
        raise ValueError(f"its header lacks {', '.join(sorted(missing))}")
    return Header(fields, keys, length, listed)


def nrrd_files(path: Path) -> list[Path]:
    header = read_header(path)
    name = header.fields.get("datafile")
    return [path, *payload.detached(path, name, header.listed)] if name else [path]


def read_volume(path: Path, header: Header) -> Volume:
    fields = header.fields
    data = _voxels(path, header)
    directions = [_vector(text) for text in re.findall(r"\([^)]*\)|none", fields.get("spacedirections", "").lower())]
    kinds = fields.get("kinds", "").lower().split() or ["domain"] * data.ndim
    if {len(kinds), len(directions) or data.ndim, int(fields.get("dimension", data.ndim))} != {data.ndim}:
        raise ValueError("its fields disagree on the number of axes")
    if directions:
        axes = [axis for axis, direction in enumerate(directions) if direction is not None]
    else:
        axes = [axis for axis, kind in enumerate(kinds) if kind in ("domain", "space", "time", "???", "none")]
    axes = sorted(axes, key=lambda axis: kinds[axis] == "time")[:3]
    data = np.moveaxis(data, axes, range(len(axes)))
    data = np.expand_dims(data, tuple(range(len(axes), 3)))
    affine = np.eye(4)
    if directions:
        affine[:3, : len(axes)] = np.transpose([directions[axis] for axis in axes])
        if len(axes) == 2 and affine[2, :2].any():
            normal = np.cross(*affine[:3, :2].T)
            affine[:3, 2] = normal / np.linalg.norm(normal)
        origin = _vector(fields.get("spaceorigin", "none").lower())
        affine[:3, 3] = 0 if origin is None else origin
        affine[:3] *= _millimetres(fields.get("spaceunits", ""), [0, 1, 2], path)[:, None]
    elif spacings := fields.get("spacings", "").split():
        sizes = np.nan_to_num([float(spacings[axis]) for axis in axes], nan=1)
        affine[range(len(axes)), range(len(axes))] = sizes * _millimetres(fields.get("units", ""), axes, path)
    words = fields.get("space", "").lower().split("-")
    space = words[0][:3] if len(words) == 1 else "".join(word[:1] for word in words[:3])
    affine = np.diag(_SPACES.get(space, _SPACES["lps"])) @ affine
    traits = Traits(placed=bool(directions), is_colour=any("color" in kind for kind in kinds))
    return Volume(with_three_axes(data, path), usable_affine(affine, path), traits=traits)


def write_volume(path: Path, volume: Volume, keys: Mapping[str, str]) -> None:
    kind = {"bool": "uint8", "float16": "float32"}.get(volume.data.dtype.name, volume.data.dtype.name)
    affine = lps_affine(volume)
    *directions, origin = (f"({','.join(map(repr, (column + 0.0).tolist()))})" for column in affine[:3].T)
    layers = volume.data.shape[3:]  # which go first
    lines = [
        "NRRD0004",
        f"type: {_SPELLINGS[kind][-1] if kind.startswith('float') else kind}",
        f"dimension: {volume.data.ndim}",
        "space: left-posterior-superior",
        f"sizes: {' '.join(map(str, (*layers, *volume.shape)))}",
        f"space directions: {'none ' * len(layers)}{' '.join(directions)}",
        f"kinds: {'list ' * len(layers)}domain domain domain",
        "endian: little",
        "encoding: gzip",
        f"space origin: {origin}",
        *(f"{key}:=" + value.replace("\\", "\\\\") for key, value in keys.items()),
    ]
    with path.open("wb") as file:
        file.write("\n".join([*lines, "\n"]).encode("utf-8", "replace"))
        with gzip.GzipFile("", "wb", 2, file, mtime=0) as packed:
            for plane in volume.data.swapaxes(0, 2):
                packed.write(plane.astype(np.dtype(kind).newbyteorder("<")).tobytes())


def _voxels(path: Path, header: Header) -> np.ndarray:
    fields, sources = header.fields, nrrd_files(path)[1:] or [path]
    shape, encoding = [int(size) for size in fields["sizes"].split()], fields["encoding"].lower()
    if fields["type"].lower() not in _TYPES or encoding not in (*_PACKINGS, "ascii", "text", "txt", "hex"):
        raise InputError(f"{path} holds {fields['type']} in the encoding {encoding}, which we do not read. Convert it.")
    kind, endian = np.dtype(_TYPES[fields["type"].lower()]), fields.get("endian", "").lower()
    if kind.itemsize > 1 and encoding in (*_PACKINGS, "hex") and endian not in ("big", "little"):
        if endian:
            raise InputError(f"{path} gives its byte order as {fields['endian']!r}. Make it little or big.")
        notice(f"{path} does not give its byte order. Little-endian is assumed, so check its values.")
    kind, part = kind.newbyteorder(">" if endian == "big" else "<"), payload.share_of(path, shape, len(sources))
    if len(sources) == 1:
        return _voxels_in(sources[0], path, header, part, kind)
    parts = (_voxels_in(source, path, header, part, kind) for source in sources)
    first = next(parts)
    payload.require_payload(path, shape, kind.itemsize, np.inf)
    return np.concatenate([first, *parts]).reshape(shape, order="F")


def _voxels_in(source: Path, path: Path, header: Header, shape: list[int], kind: np.dtype) -> np.ndarray:
    fields, encoding = header.fields, header.fields["encoding"].lower()
    with source.open("rb") as file:
        file.seek(header.length if source == path else 0)
        for _ in range(int(fields.get("lineskip", 0))):
            if not file.readline(_LONGEST_HEADER):
                break
        start, skip, count = file.tell(), int(fields.get("byteskip", 0)), math.prod(shape)
        if encoding not in _PACKINGS:
            payload.require_payload(path, shape, 32, 32 * source.stat().st_size)
            file.seek(max(skip, 0), 1)
            text = file.read(32 * count + payload.LONGEST_TAIL)
            if encoding == "hex":
                return np.ndarray(shape, kind, bytearray.fromhex(text.decode()), order="F")
            numbers = text.replace(b",", b" ").split()[:count]
            return np.array(list(map(float if kind.kind == "f" else int, numbers)), kind).reshape(shape, order="F")
    if skip == -1 and encoding == "raw":  # the voxels are the end of the file
        start = max(start, source.stat().st_size - count * kind.itemsize)
    content = payload.voxel_bytes(source, shape, kind.itemsize, _PACKINGS[encoding], start=start, offset=max(skip, 0))
    offset = content.getbuffer().nbytes - count * kind.itemsize if skip == -1 else skip
    return np.ndarray(shape, kind, content.getbuffer(), offset, order="F")


def _vector(text: str) -> list[float] | None:
    """Its first three parts."""
    return None if text == "none" else [*map(float, text.strip("()").split(",")), 0, 0][:3]


def _millimetres(field: str, axes: list[int], path: Path) -> np.ndarray:
    stated = re.findall(r'"([^"]*)"', field)
    return sizes_in_millimetres([1] * len(axes), [stated[axis] if axis < len(stated) else "" for axis in axes], path)
