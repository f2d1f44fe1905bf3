"""The table of what `export` writes. It loads no library, so that a menu can list it."""

from pathlib import Path
from typing import NamedTuple

from napari_lscut._support.errors import OutputError
from napari_lscut.io.registry import FORMATS


class Kind(NamedTuple):
    """`writer` is "module:function" in this package. It takes a path, the segments, and the scan if there is one.

    `needs` is "scan", "dicom" or nothing. `splits` says whether each label can have a file of its own. `rtstruct` is
    the value of the keyword that picks this kind.
    """

    name: str
    endings: tuple[str, ...]
    writer: str
    needs: str = ""
    splits: bool = False
    rtstruct: bool = False


KINDS = (
    *(
        Kind(f"{kind.name} labels", kind.written_endings, "exporting:write_label_file", splits=True)
        for kind in FORMATS
        if kind.writer
    ),
    Kind("3D Slicer segmentation", (".seg.nrrd",), "exporting:write_label_file", splits=True),
    Kind("DICOM Segmentation", (".dcm",), "dicom_seg:write_seg", needs="dicom"),
    Kind("DICOM RT Structure Set", (".dcm",), "rtstruct:write_rtstruct", needs="dicom", rtstruct=True),
    Kind("STL surface", (".stl",), "meshes:write_mesh", splits=True),
    Kind("OBJ surface", (".obj",), "meshes:write_mesh", splits=True),
    Kind("PLY surface", (".ply",), "meshes:write_mesh", splits=True),
    Kind("glTF surface", (".glb",), "meshes:write_mesh", splits=True),
    Kind("PNG figure", (".png",), "figure:write_figure", needs="scan"),
    Kind("PDF figure", (".pdf",), "figure:write_figure", needs="scan"),
)


def kind_of(path: Path, *, rtstruct: bool = False) -> tuple[Kind, str]:
    """The kind that a name asks for, and the longest of its endings that fits."""
    known = {ending: kind for kind in KINDS if kind.rtstruct == rtstruct for ending in kind.endings}
    if fitting := [ending for ending in known if path.name.lower().endswith(ending)]:
        ending = max(fitting, key=len)
        return known[ending], ending
    what = "an RT Structure Set to " * rtstruct
    raise OutputError(f"Cannot export {what}{path}: end its name in {', '.join(sorted(known))}.")
