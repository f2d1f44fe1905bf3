"""NIfTI-1 and -2."""

import html
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np

from napari_lscut._support.notices import notice
from napari_lscut.io import payload
from napari_lscut.io.label_tables import hex_colour, names_from_json, names_to_json
from napari_lscut.io.volume import (
    Label,
    Traits,
    Volume,
    millimetres_in,
    notice_no_spacing,
    usable_affine,
    with_three_axes,
)

_LABEL_INTENT = 1002
_NAMES_KEY = "napari-lscut labels 1"
_CARET_LABEL = re.compile(r"<Label ([^<>]{1,300})>(<!\[CDATA\[.{0,300}?\]\]>|[^<]{0,300})</Label>")
_GEOMETRY = (
    *("qform_code", "sform_code", "quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
    *("srow_x", "srow_y", "srow_z", "xyzt_units"),
)


class Stored(NamedTuple):
    """A file of the family that NIfTI and Analyze make. `no_spacing` says that the header had a spacing of 0."""

    header: Any
    data: np.ndarray
    extensions: bytes
    no_spacing: bool


def read_nifti(path: Path) -> Volume:
    return nifti_volume(path, parse(path, path, path))


def write_nifti(path: Path, volume: Volume) -> None:
    """A volume that came from NIfTI keeps both of that header's forms, so every reader places the two alike."""
    source, data = volume.traits.header, volume.data
    wide = isinstance(source, nib.Nifti2Header) or max(data.shape) >= 2**15
    if source is not None and source["dim"][0] == 2 and data.ndim == 3:
        data = data[:, :, 0]
    image = (nib.Nifti2Image if wide else nib.Nifti1Image)(data, None, dtype=data.dtype)
    header = image.header
    if source is None:
        header.set_sform(volume.affine, "scanner")
        header.set_qform(volume.affine, "scanner" if _is_rigid(volume.affine) else "unknown")
        header.set_xyzt_units("mm")
    else:
        for name in _GEOMETRY:
            header[name] = source[name]
        header["pixdim"][:4] = source["pixdim"][:4]
    if volume.traits.is_labels:
        header["intent_code"] = _LABEL_INTENT
    if volume.names:
        comment = json.dumps({_NAMES_KEY: names_to_json(volume.names)})
        header.extensions.append(nib.nifti1.Nifti1Extension("comment", comment.encode()))
    image.to_filename(path)


def parse(path: Path, head: Path, voxels: Path) -> Stored:
    """`head` is `voxels` for a single file."""
    block = payload.header_bytes(head, 540)
    kind: Any = nib.Spm2AnalyzeHeader
    if block[4:7] in (b"n+2", b"ni2"):
        kind = nib.Nifti2Header if head is voxels else nib.nifti2.Nifti2PairHeader
    elif block[344:347] in (b"n+1", b"ni1"):
        kind = nib.Nifti1Header if head is voxels else nib.nifti1.Nifti1PairHeader
    # Unchecked, since nibabel's check repairs a spacing of 0 without telling.
    header = kind(block[: kind.template_dtype.itemsize], check=False)
    if header["sizeof_hdr"] != kind.sizeof_hdr or not 2 <= header["dim"][0] <= 7:
        raise ValueError("its header is not valid")
    offset = header.get_data_offset()
    if head is voxels and offset < kind.single_vox_offset:
        offset = kind.single_vox_offset
    shape = header.get_data_shape()
    content = payload.voxel_bytes(voxels, shape, header.get_data_dtype().itemsize, _packing(voxels), offset=offset)
    proxy = nib.arrayproxy.ArrayProxy(content, (shape, header.get_data_dtype(), offset, *_scaling(header)), mmap=False)
    data = with_three_axes(np.asarray(proxy), path)

    zooms = header["pixdim"][1:4]
    unset = ~(np.abs(zooms) > 0)
    header["pixdim"][1:4] = np.where(unset, 1, np.abs(zooms))
    before = content.getbuffer()[:offset] if head is voxels else payload.header_bytes(head, payload.LONGEST_TAIL)
    extensions = bytes(before[kind.sizeof_hdr :])
    return Stored(header, data, extensions, bool(unset[: len(shape)].any()))


def nifti_volume(path: Path, stored: Stored) -> Volume:
    header = stored.header
    if header["pixdim"][0] != -1:
        header["pixdim"][0] = 1
    if stored.no_spacing and not header["sform_code"]:
        notice_no_spacing(path)
    stated = header.get_best_affine()
    affine = usable_affine(stated, path)
    if not np.array_equal(affine, stated):
        header.set_sform(affine, int(header["sform_code"]))
        header.set_qform(affine, int(header["qform_code"]))
    elif stored.no_spacing and header["sform_code"]:
        header["pixdim"][1:4] = lengths = np.linalg.norm(affine[:3, :3], axis=0)
        notice(
            f"{path} has a spacing of 0 in its header. That of its sform is used: {np.round(lengths, 4).tolist()} mm."
        )
    rival = None
    if (
        header["sform_code"]
        and header["qform_code"]
        and not np.allclose(header.get_qform(), affine, 1e-4, 1e-3 * header["pixdim"][1:4].min())
    ):
        rival = header.get_qform()
        notice(f"The sform and the qform of {path} disagree. The sform is used, and some programs use the qform.")
    unit = {1: "m", 2: "mm", 3: "micron"}.get(int(header["xyzt_units"]) & 7, "")
    to_mm = np.diag([millimetres_in(unit, path)] * 3 + [1])
    placed = bool(header["sform_code"] or header["qform_code"])
    traits = Traits(
        placed=placed,
        centred=not placed,
        header=header,
        rival_affine=None if rival is None else to_mm @ rival,
        is_labels=header["intent_code"] == _LABEL_INTENT,
        is_colour=header.get_data_dtype().names is not None,
    )
    return Volume(stored.data, to_mm @ affine, _embedded_names(stored.extensions), traits=traits)


def _scaling(header: Any) -> tuple[float, float]:
    slope, intercept = header.get_slope_inter()
    return 1.0 if slope is None else slope, intercept or 0.0


def _embedded_names(extensions: bytes) -> dict[int, Label]:
    start = extensions.find(b'{"' + _NAMES_KEY.encode())
    if start < 0:
        return _caret_names(extensions)
    return names_from_json(json.JSONDecoder().raw_decode(extensions[start:].decode("latin-1"))[0][_NAMES_KEY])


def _caret_names(extensions: bytes) -> dict[int, Label]:
    """From the table that TotalSegmentator and Connectome Workbench write. The former does not escape its text."""
    names = {}
    for tag, text in _CARET_LABEL.findall(extensions.decode("utf-8", "replace")):
        fields = dict(re.findall(r'(\w+)="([\d.]+)"', tag))
        if value := int(fields.get("Key", 0)):
            colour = [255 * float(fields[part]) for part in ("Red", "Green", "Blue") if part in fields]
            name = text[9:-3] if text.startswith("<![CDATA[") else html.unescape(text)
            names[value] = Label(name, hex_colour(colour) if len(colour) == 3 else None)
    return names


def _packing(voxels: Path) -> str | None:
    """By name, since the plain voxels of a pair may start as gzip does."""
    return payload.packing_of(voxels) if voxels.name.lower().endswith(".gz") else None


def _is_rigid(affine: np.ndarray) -> bool:
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    return bool(np.allclose(axes.T @ axes, np.eye(3), atol=1e-4))
