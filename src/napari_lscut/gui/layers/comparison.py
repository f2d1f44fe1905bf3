"""A result against a reference."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut.analysis.tables import score_rows
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.gui.layers.placing import placed_on
from napari_lscut.gui.layers.view import View
from napari_lscut.io.label_tables import completed
from napari_lscut.io.volume import Label

DIFFERENCES = {
    1: Label("Only in the result", "#ff5050"),
    2: Label("Only in the reference", "#40a0ff"),
    3: Label("Another label", "#ffe040"),
}


@dataclass(frozen=True)
class Comparison:
    """`rows` start with a header. `differences` has the result layer's shape, and the values of DIFFERENCES."""

    rows: list[list[Any]]
    differences: np.ndarray


def compare(result: View, reference: View, frame: int, names: Mapping[int, Label]) -> Comparison:
    found, truth = result.volume(frame), placed_on(result, reference, frame, "labels")
    present = count_labels(truth)
    if not present:
        raise InputError(f"{reference.name} holds no labels on this image. Choose another reference.")
    spacing = np.linalg.norm(result.physical_affine()[:3, :3], axis=0)
    rows: list[list[Any]] = [["label", "name", "Dice", "mean distance mm", "95% distance mm"]]
    rows += score_rows(found, truth, completed(names, present), spacing=spacing.tolist())
    differences = np.zeros(result.shape, np.uint8)
    kinds = (found != truth) * ((found != 0) + np.uint8(2) * (truth != 0))
    differences[result.place(frame)] = kinds.reshape(differences[result.place(frame)].shape)
    return Comparison(rows, differences)
