"""One image with its mask, start and settings: what stays the same while the strokes change."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_lscut._support import memory, notices
from napari_lscut._support.compiled import looked_up
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import label_type, whole_labels
from napari_lscut.engine.setup.frame import channels_last, same_grid
from napari_lscut.engine.setup.inputs import ONE_MAP, Inputs
from napari_lscut.engine.setup.probabilities import costs_of, likeliest_voxels
from napari_lscut.engine.setup.scan import Scan
from napari_lscut.engine.setup.seeds import Marks, check_labels, read_strokes
from napari_lscut.engine.setup.start import Start
from napari_lscut.model.prepare.strokes import Painted, joined, voxels_of
from napari_lscut.model.terms import term_for
from napari_lscut.model.transfer import stand_in_strokes
from napari_lscut.solver import paper


class Problem:
    """The inputs, checked and cropped, on a grid of the given `shape`."""

    def __init__(self, inputs: Inputs, shape: tuple[int, ...]) -> None:
        self.settings = settings = inputs.settings
        self.model = inputs.model
        self.notices: list[str] = []
        self._untouched: np.ndarray | None = None  # the start, wherever a voxel takes no part
        self._largest_start = 0
        channels_last(inputs.image, shape, inputs.channel_axis)
        start = locked = None
        if inputs.start is not None:
            start = whole_labels(same_grid(inputs.start, "start", shape), "start")
            locked, self._largest_start = np.isin(start, settings.locked), int(start.max())
            self._given_start = np.where(start == settings.background, 0, start).astype(start.dtype, order="C")
            if settings.background and ((start != 0) & ~locked).any():
                start = np.where(start == 0, np.int32(settings.background), start)
                locked = np.isin(start, settings.locked)
        self.likeliest: Painted = {}
        with notices.collected(self.notices):
            self.scan = Scan(inputs.image, shape, inputs.spacing, inputs.mask, inputs.channel_axis, settings, locked)
            self.frame, self.image, self.grid = self.scan.frame, self.scan.image, self.scan.image.grid
            if maps := {label: found for label, found in inputs.maps.items() if label not in settings.locked}:
                costs = costs_of(maps, self.scan)
                self.image = replace(self.image, given_costs=costs)
                self.likeliest = likeliest_voxels(list(maps), costs, self.grid)
            self.start = None if start is None else Start(start, self.scan)
            if self.start and not settings.background and not maps:
                _notice_zeros(self.start.labels, self.grid.count)
            if inputs.may_be_one_map(shape):
                notices.notice(
                    f"{ONE_MAP} They are read as {len(inputs.maps)} labels of a picture with as many channels."
                )
        if self.start:
            self._untouched = np.where(self.frame.paste(self.grid.inside), 0, self._given_start)

    def read(self, marks: Marks, before: Painted) -> Painted:
        """Each label's strokes. Those that are as they were `before` stay the same object."""
        painted = read_strokes(marks, self.scan, before)
        return {label: strokes for label, strokes in painted.items() if label not in self.settings.locked}

    def lessons(self, painted: Painted) -> Painted:
        """What the data term learns from: the strokes, and what a start, a model or probabilities add to them."""
        taught = self.start.with_examples(painted) if self.start else painted
        if self.model:
            taught = joined(stand_in_strokes(self.model, self.image.pixels, self.grid), painted)
        if self.likeliest:
            if unknown := sorted(taught.keys() - self.likeliest.keys()):
                raise InputError(
                    f"Label {unknown[0]} is painted or in the start, but has no probabilities. Those are for "
                    f"{', '.join(map(str, self.likeliest))}. Add its map, or renumber it."
                )
            taught = {**self.likeliest, **taught}
        return self.checked(taught)

    def checked(self, taught: Painted) -> Painted:
        check_labels(taught, self.settings)
        self._require_room(len(taught))
        return taught

    def pins(self, painted: Painted, labels: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The voxels that keep their label, and those labels as positions in `labels`."""
        painted = painted if self.settings.pin_seeds else {}
        voxels = voxels_of(painted)
        positions = np.searchsorted(labels, list(painted))
        return voxels, np.repeat(positions, [len(strokes.voxels) for strokes in painted.values()])

    def output_values(self, labels: Sequence[int]) -> np.ndarray:
        values = [0 if label == self.settings.background else label for label in labels]
        return np.array(values, label_type(max(*labels, self._largest_start)))

    def output(self, found: np.ndarray, labels: Sequence[int]) -> np.ndarray:
        """The user's array, from positions in `labels` on the grid."""
        return self.with_untouched(self.frame.paste(looked_up(found, self.output_values(labels))))

    def start_as_output(self) -> np.ndarray:
        return self._given_start

    def values_on_grid(self, output: np.ndarray) -> np.ndarray:
        """The inverse of `output`, but flat and as label values. 0 is for voxels that have none."""
        values, background = self.frame.crop(output), self.settings.background
        if background:
            values = np.where(values == 0, label_type(background)(background), values)
        return np.multiply(values, self.grid.inside, order="C").ravel()

    def with_untouched(self, labels: np.ndarray, place: Any = ...) -> np.ndarray:
        if self._untouched is not None:
            np.copyto(labels, self._untouched[place], where=self._untouched[place] != 0, casting="unsafe")
        return labels

    def _require_room(self, labels: int) -> None:
        settings, grid = self.settings, self.grid
        if settings.method == "paper":
            voxels = grid.count if settings.slice_axis is None else int(grid.inside.sum(axis=(1, 2)).max())
            paper.require_room(voxels, len(self.image.offsets), labels, settings.intra_links, settings.sparse_links)
        needed = term_for(self.image, settings).bytes_needed(self.image, labels, settings)
        memory.require(needed, f"Costs for {grid.count:,} voxels and {labels} labels")


def _notice_zeros(start: np.ndarray, count: int) -> None:
    """A few are holes to fill. Many are more likely a background."""
    if 0 < (labelled := np.count_nonzero(start)) < 0.95 * count:
        notices.notice(
            f"The start is 0 in {1 - labelled / count:.0%} of the image, and all of that gets a label. "
            "If 0 is its background, name an unused label as background."
        )
