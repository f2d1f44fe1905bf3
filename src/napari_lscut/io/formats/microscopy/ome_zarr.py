"""OME-Zarr: an image, one level of its pyramid, or a label image."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_lscut._support import documents, memory
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import whole_labels
from napari_lscut._support.notices import notice
from napari_lscut.io.label_tables import hex_colour
from napari_lscut.io.structures import Structure, Structures
from napari_lscut.io.volume import (
    LPS_TO_RAS,
    Label,
    SparseRegion,
    StagePosition,
    Traits,
    Volume,
    sizes_in_millimetres,
    usable_affine,
    with_three_axes,
)

_MARKS = ("zarr.json", ".zattrs", ".zgroup", ".zarray")


class _Level(NamedTuple):
    group: Path
    attributes: dict[str, Any]
    dataset: dict[str, Any]

    @property
    def pyramid(self) -> dict[str, Any]:
        return self.attributes["multiscales"][0]


def is_zarr(folder: Path) -> bool:
    return any((folder / mark).is_file() for mark in _MARKS)


def is_image(folder: Path) -> bool:
    """Raises if not."""
    return bool(_level(folder))


def zarr_files(folder: Path) -> list[Path]:
    level = _level(folder)
    described = [level.group / mark for mark in _MARKS]
    return sorted(filter(Path.is_file, [*described, *(level.group / level.dataset["path"]).rglob("*")]))


def label_files(folder: Path) -> list[Path]:
    return zarr_files(_labels_within(folder) or folder)


def read_zarr(folder: Path) -> Volume:
    import zarr

    level = _level(folder)
    array = zarr.open_array(level.group / level.dataset["path"], mode="r")
    coarser = [level.group / other["path"] for other in level.pyramid["datasets"] if other != level.dataset]
    cure = f"Give a coarser level, such as {coarser[-1]}." if coarser else "Crop the image with another tool first."
    memory.require(2 * array.nbytes, f"Reading {folder}", cure)
    stated = level.pyramid.get("axes") or level.pyramid.get("coordinateSystems", [{}])[0].get("axes")
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in stated or "tczyx"[-array.ndim :]]
    if len(axes) != array.ndim:
        raise ValueError(f"it names {len(axes)} axes and has {array.ndim}")
    letters = [axis["name"].lower() for axis in axes]
    spatial = [letters.index(letter) for letter in "xyz" if letter in letters]
    if len(typed := [n for n, axis in enumerate(axes) if axis.get("type") == "space"]) > len(spatial):
        spatial = typed[::-1][:3]
    scale, shift = np.ones(array.ndim), np.zeros(array.ndim)
    steps = _steps(level.dataset) + _steps(level.pyramid)
    for step in steps:
        if step["type"] not in ("identity", "scale", "translation"):
            raise InputError(f"{folder} is placed by a transform of the type {step['type']}, which we do not read.")
        if step["type"] != "identity":
            numbers = np.array(
                step.get(step["type"]) or zarr.open_array(_inside(level.group, step["path"]), mode="r"), float
            )
            scale, shift = (scale * numbers, shift * numbers) if step["type"] == "scale" else (scale, shift + numbers)
    units = [axes[n].get("unit") or "" for n in spatial]
    if not all(units):
        notice(f"{folder} gives its voxels' size with no unit. It is taken as mm.")
    to_mm, affine, used = sizes_in_millimetres([1] * len(units), units, folder), np.eye(4), len(spatial)
    affine[:used, :used], affine[:used, 3] = np.diag(scale[spatial] * to_mm), shift[spatial] * to_mm
    if used == 2:
        affine[2, 2] = abs(affine[0, 0])
    data = np.expand_dims(np.moveaxis(np.asarray(array), spatial, range(used)), tuple(range(used, 3)))
    stage = StagePosition(all(units), any(step["type"] == "translation" for step in steps), used > 2)
    traits = Traits(placed=False, is_labels="image-label" in level.attributes, stage=stage)
    names = _names(level.attributes.get("image-label") or {})
    return Volume(with_three_axes(data, folder), usable_affine(LPS_TO_RAS @ affine, folder), names, traits=traits)


def read_own_labels(folder: Path, like: Volume | None) -> Structures | None:
    """Those that an image keeps in its folder `labels`."""
    inner = _labels_within(folder)
    if inner is None:
        return None
    volume = read_zarr(_level_for(inner, like))
    if volume.data.ndim > 3:
        raise InputError(f"{inner} has {volume.data.shape[3]} channels or frames, and labels have one. Save one.")
    labels = whole_labels(volume.data, str(inner))
    values = np.union1d(labels, [0])

    def region(box: tuple[slice, ...], value: int) -> SparseRegion:
        return SparseRegion(tuple(side.start for side in box), labels[box] == value)

    boxes = zip(values[1:].tolist(), ndimage.find_objects(np.searchsorted(values, labels)), strict=True)
    return Structures(
        volume, [Structure(n, volume.names.get(n, Label("")), partial(region, box, n)) for n, box in boxes]
    )


def _labels_within(folder: Path) -> Path | None:
    home = _level(folder).group / "labels"
    if not home.is_dir():
        return None
    stated = [_inside(home, name) for name in _attributes(home).get("labels", ())]
    found = sorted({inner for inner in (*stated, *home.iterdir()) if _attributes(inner).get("multiscales")})
    if not found and (stated or any(map(is_zarr, home.iterdir()))):
        raise InputError(f"The labels of {folder} are missing or damaged. Copy the whole folder again.")
    if len(found) > 1:
        raise InputError(f"{folder} has {len(found)} label images. Give one: {', '.join(map(str, found))}.")
    return found[0] if found else None


def _level_for(labels: Path, like: Volume | None) -> Path:
    """The one that has the image's own shape, or else the finest."""
    import zarr

    wanted = like and [size for size in like.shape[::-1] if size > 1]
    for level in (labels / dataset["path"] for dataset in _level(labels).pyramid["datasets"]):
        if is_zarr(level) and [size for size in zarr.open_array(level, mode="r").shape if size > 1] == wanted:
            return level
    return labels


def _inside(group: Path, name: str) -> Path:
    if ".." in Path(name).parts or Path(name).is_absolute():
        raise InputError(f"{group} refers to {name}, which lies outside it. Export it again.")
    return group / name


def _attributes(folder: Path) -> dict[str, Any]:
    found = {}
    if (folder / "zarr.json").is_file():
        found = documents.read_json(folder / "zarr.json").get("attributes", {})
    elif (folder / ".zattrs").is_file():
        found = documents.read_json(folder / ".zattrs")
    return found.get("ome", found)


def _level(folder: Path) -> _Level:
    attributes, whole = _attributes(folder), folder.absolute()
    if attributes.get("multiscales"):
        return _Level(folder, attributes, attributes["multiscales"][0]["datasets"][0])
    if "bioformats2raw.layout" in attributes and "plate" not in attributes and is_zarr(folder / "0"):
        if is_zarr(folder / "1"):
            notice(f"{folder} holds several images, and the first is read. For another, give {folder / '1'}.")
        return _level(folder / "0")
    for group in list(whole.parents)[:2]:
        attributes = _attributes(group)
        for dataset in attributes.get("multiscales", [{}])[0].get("datasets", ()):
            if group / dataset["path"] == whole:
                return _Level(group, attributes, dataset)
    raise InputError(f"{folder} is Zarr, but no OME-Zarr image. If it is a plate, give the folder of one field in it.")


def _steps(holder: dict[str, Any]) -> list[dict[str, Any]]:
    stated = holder.get("coordinateTransformations") or ()
    return [step for part in stated for step in part.get("transformations", [part])]


def _names(described: dict[str, Any]) -> dict[int, Label]:
    colours = {one["label-value"]: hex_colour(one["rgba"]) for one in described.get("colors", ()) if "rgba" in one}
    names = {one["label-value"]: one.get("name") or one.get("class") for one in described.get("properties", ())}
    values = sorted((colours.keys() | {value for value in names if names[value]}) - {0})
    return {int(value): Label(str(names.get(value) or ""), colours.get(value)) for value in values}
