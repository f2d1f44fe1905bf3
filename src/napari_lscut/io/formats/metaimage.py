"""MetaImage: .mha, and .mhd with its voxels in another file."""

import re
from dataclasses import replace
from pathlib import Path

from napari_lscut.io import itk
from napari_lscut.io.volume import Traits, Volume


def read_metaimage(path: Path) -> Volume:
    text, length = itk.text_header(path, rb"ElementDataFile *=[^\n]*\n")
    fields = dict(re.findall(r"(?m)^(\w+) *= *(.*?)\s*$", text))
    source = fields.get("ElementDataFile", "LOCAL")
    encoding = "gzip" if fields.get("CompressedData", "").lower() == "true" else "raw"
    reader = itk.checked_reader(path, "MetaImageIO", None if source.upper() == "LOCAL" else source, length, encoding)
    placed = bool(fields.keys() & {"TransformMatrix", "Orientation", "Rotation", "Offset", "Origin", "Position"})
    return replace(itk.from_itk(reader.Execute(), path), traits=Traits(placed=placed))


def metaimage_files(path: Path) -> list[Path]:
    return itk.with_detached_data(path, "ElementDataFile *=")
