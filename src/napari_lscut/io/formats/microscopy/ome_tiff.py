"""Which image an OME-TIFF file belongs to. Its XML may describe a whole set of files, or lie in another."""

import math
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from napari_lscut._support import documents
from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice


def own_description(path: Path) -> tuple[str | None, list[Path]]:
    """OME-XML of only the image that is to be read, if the file has any, and the other file that it came from."""
    if (text := _embedded(path)) is None:
        return None, []
    root, companions = ElementTree.fromstring(text), []
    uuid = root.get("UUID")
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        if not (other := path.parent / pointer.get("MetadataFile", "")).is_file():
            raise InputError(f"{path} keeps its metadata in {other.name}, which is not beside it. Put it there.")
        is_tiff = other.suffix.lower() in (".tif", ".tiff", ".btf")
        root, companions = ElementTree.fromstring((is_tiff and _embedded(other)) or documents.read_text(other)), [other]
        root.set("UUID", uuid or "")
    images = root.findall("{*}Image")
    # The UUID comes first, since the file may have been renamed.
    own = [image for image in images if _draws_on(image, lambda file: (file.text or "").strip() == uuid)]
    named = [image for image in images if _draws_on(image, lambda file: file.get("FileName") == path.name)]
    if own and named and not set(own) & set(named):
        notice(f"{path} has the name of one image of its set, and the UUID of another. Check its voxel size.")
    own = [image for image in own if image in named] or own or named or images
    wanted = max(own, key=_size)
    if len(own) > 1:
        notice(f"{path} holds {len(own)} images. Only number {own.index(wanted) + 1} is read.")
    for image in images:
        if image is not wanted:
            root.remove(image)
    return ElementTree.tostring(root, "unicode"), companions


def _embedded(path: Path) -> str | None:
    with tifffile.TiffFile(path) as file:
        return file.ome_metadata


def _draws_on(image: Element, is_this_file: Callable[[Element], bool]) -> bool:
    files = image.findall("{*}Pixels/{*}TiffData/{*}UUID")
    return not files or any(map(is_this_file, files))


def _size(image: Element) -> int:
    return math.prod(int(pixels.get(f"Size{axis}", 1)) for pixels in image.findall("{*}Pixels") for axis in "XYZCT")
