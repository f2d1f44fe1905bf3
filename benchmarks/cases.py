"""A labelled case, and a folder of them. docs/evidence/benchmarks.md has the layout."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

import napari_lscut as lscut
from napari_lscut._support.errors import InputError
from napari_lscut.analysis.scoring import dice
from napari_lscut.io.sheets import read_sheet


@dataclass(frozen=True)
class Case:
    """Arrays have three axes, and the image may have channels too. Voxels whose `truth` is 0 are not scored.

    `background` is a label of the truth, or 0 if there is none. `seeds` are the case's own strokes, if it has any.
    """

    image: np.ndarray
    truth: np.ndarray
    spacing: tuple[float, ...] = (1, 1, 1)
    background: int = 0
    mask: np.ndarray | None = None
    seeds: np.ndarray | None = None
    by_people: bool = False

    @property
    def structures(self) -> list[int]:
        return [label for label in np.flatnonzero(np.bincount(self.truth.ravel())) if label not in (0, self.background)]

    def segmenter(self, **settings: Any) -> lscut.Segmenter:
        return lscut.Segmenter(self.image, spacing=self.spacing, mask=self.mask, **settings)

    def segment(self, seeds: np.ndarray | None, **settings: Any) -> lscut.Result:
        return lscut.segment(self.image, seeds, spacing=self.spacing, mask=self.mask, **settings)

    def dice(self, labels: np.ndarray, seeds: np.ndarray | None = None) -> float:
        """The mean over the structures, without the voxels that are painted."""
        scores = dice(labels, self.truth, self.truth > 0 if seeds is None else (self.truth > 0) & (seeds == 0))
        return float(np.mean([score for label, score in scores.items() if label != self.background]))

    def changed(self, change: Callable[[np.ndarray], np.ndarray], **fields: Any) -> "Case":
        arrays = {name: getattr(self, name) for name in ("image", "truth", "mask", "seeds")}
        return replace(self, **{name: change(one) for name, one in arrays.items() if one is not None} | fields)

    def within_mask(self) -> "Case":
        box = () if self.mask is None else ndimage.find_objects(self.mask.view(np.uint8))[0]
        return self.changed(lambda array: array[box])


class Listed(NamedTuple):
    """A case that is yet to be read."""

    name: str
    family: str
    source: str
    fit: bool
    load: Callable[[], Case]


def cases_in(folder: Path) -> Iterator[Listed]:
    rows = {row["case"]: row for row in _rows(folder / "cases.csv")}
    for place in sorted(path.parent for path in folder.glob("*/truth.*")):
        row = rows.get(place.name, {})
        load = partial(_read, place, row.get("background", ""), row.get("strokes", "").lower() == "people")
        is_fit = row.get("fit", "").lower() == "yes"
        yield Listed(place.name, row.get("family") or place.name, row.get("source", ""), is_fit, load)


def _rows(table: Path) -> list[dict[str, str]]:
    if not table.exists():
        return []
    header, rows = read_sheet(table, lambda cells: "case" in cells, "the column case")
    return [dict(zip(header, row.cells, strict=True)) for row in rows]


def _read(folder: Path, background: str, by_people: bool) -> Case:
    paths = {part: next(folder.glob(f"{part}.*"), None) for part in ("image", "truth", "seeds", "mask")}
    if paths["image"] is None:
        raise InputError(f"{folder} has a truth and no image. Add one, such as image.nii.gz.")
    if background and not background.isdecimal():
        raise InputError(f"The background of {folder.name} is {background!r}. Give its label, or 0 for none.")
    scan = lscut.read_image(paths.pop("image"))
    truth, seeds, mask = (path and lscut.read_labels(path, scan).data for path in paths.values())
    mask, label = None if mask is None else mask > 0, int(background or 0)
    if not background and (rest := (truth == 0) & (True if mask is None else mask)).any():
        label = int(truth.max()) + 1
        truth = np.where(rest, np.uint16(label), truth)
    return Case(scan.data, truth, scan.spacing, label, mask, seeds, by_people)
