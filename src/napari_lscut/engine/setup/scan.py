"""One image with its mask, start and settings: what stays the same while the strokes change."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_lscut._support import memory, notices
from napari_lscut._support.compiled import copy_of, in_chunks
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import label_type, nonzero, whole_labels
from napari_lscut.analysis.change import box_around
from napari_lscut.engine.setup.frame import Crop, channels_last, kernel_type, same_grid
from napari_lscut.engine.setup.inputs import ONE_MAP, Inputs
from napari_lscut.engine.setup.locks import Locks
from napari_lscut.engine.setup.probabilities import ProbabilityMaps
from napari_lscut.engine.setup.seeds import SparseSeeds, check_seeds
from napari_lscut.model.atlas.patch import Subject
from napari_lscut.model.atlas.prior import Prior
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.outlines import Outline
from napari_lscut.model.prepare.strokes import Painted, Strokes, by_label, joined, marked
from napari_lscut.model.transfer import channels_of, ensemble_of
from napari_lscut.solver.links import checked_spacing

# Up to this many voxels in the mask's box, one stage takes a few seconds at most.
LARGE = 2**23
_BYTES_PER_VOXEL = 8
_SAMPLE = 50_000
_MOST_VALUES = 2**21
_SLAB = 2**21


class Scan:
    """The inputs, checked, and cropped to a 3D `grid`. `pixels` is (*grid, channels).

    The engine works on `values`: flat labels on the grid, with the background's own value, and 0 for voxels that take
    no part. A scan that `is_large` is solved in stages. One whose model has an `ensemble` gets a `prior`.
    """

    def __init__(self, inputs: Inputs, shape: tuple[int, ...]) -> None:
        self.settings, self.model, self.term, self.locks = inputs.settings, inputs.model, inputs.term, inputs.locks
        self.notices: list[str] = []
        self._painted: Painted = {}
        self.named_background = self.settings.background
        image = channels_last(inputs.image, shape, inputs.channel_axis)
        given = None if inputs.start is None else whole_labels(same_grid(inputs.start, "start", shape), "start")
        if self.model and channels_of(self.model) != image.shape[-1]:
            raise InputError(
                f"The model was learned on {channels_of(self.model)} channels, and this image has {image.shape[-1]}. "
                "Give the same channels in the same order."
            )
        self.ensemble, self._directions = ensemble_of(self.model), inputs.directions
        self.prior: Prior | None = None
        start = None if given is None else self._with_background(given)
        if start is not None and self.settings.locked:
            self.locks = Locks(start * np.isin(start, self.settings.locked), as_strokes=False)
        with notices.collected(self.notices):
            self._crop(image, inputs)
            maps = {label: one for label, one in inputs.maps.items() if label not in self.settings.locked}
            self.maps = ProbabilityMaps(maps, self.frame, self.grid) if maps else None
            self.start = None if start is None else self._on_grid(start)
            if self.start is not None and not self.settings.background and not maps:
                _notice_zeros(self.start, self.grid.count)
            if inputs.may_be_one_map(shape):
                count = len(inputs.maps)
                notices.notice(f"{ONE_MAP} They are read as {count} labels of a picture with as many channels.")
        locked = self._on_grid(self.locks.voxels) if self.locks else np.empty(0, np.uint8)
        self.locked: Painted = by_label(self.grid, np.flatnonzero(locked), locked[locked != 0])
        self._outside = self._kept_outside(start)

    @property
    def start_is_whole(self) -> bool:
        return self.start is not None and np.count_nonzero(self.start) == self.grid.count

    def with_background(self, label: int | None) -> "Scan":
        """For a background that the user has not named."""
        scan = copy.copy(self)
        scan.settings = replace(self.settings, background=label)
        return scan

    def with_prior(self, painted: Painted) -> "Scan":
        """From its model's atlases. The gestures tell them where the structures lie."""
        assert self.model and self.ensemble
        ensemble, labels, background = self.ensemble, list(self.model.labels), self.settings.background
        if background and (rest := ensemble.library.rest) is not None:
            if background in labels and labels.index(background) != rest:
                raise InputError(f"Label {background} is a structure of the model. Name another as the background.")
            labels[rest] = background
        directions = self._directions if ensemble.oriented and self._directions is not None else ensemble.directions
        scan = copy.copy(self)
        subject = Subject(self.pixels, self.grid, self.frame.ordered_columns(directions))
        scan.prior = ensemble.prior(subject, tuple(labels), marked(painted))
        return scan

    def read(self, seeds: SparseSeeds) -> Painted:
        """Each label's strokes. Those that are as at the last call stay the same object, and keep what they know."""
        check_seeds(seeds, self.sample)
        outlined, seeds = self._outlined(seeds), self.locks.free(seeds) if self.locks else seeds
        voxels, usable = self.locate(seeds.voxels)
        if not usable.all():
            lost = ", ".join(map(str, np.setdiff1d(seeds.values, seeds.values[usable])))
            notices.notice(
                f"{np.count_nonzero(~usable):,} painted voxels lie outside the mask, or on NaN voxels, and are ignored."
                + (f" That leaves no strokes of label {lost}." if lost else "")
            )
        usable &= ~np.isin(seeds.values, self.locked_labels)
        before, now = self._painted, joined(by_label(self.grid, voxels[usable], seeds.values[usable]), outlined)
        self._painted = {
            label: before[label] if label in before and _are_equal(before[label], one) else one
            for label, one in now.items()
        }
        return joined(self._painted, self.locked)

    @property
    def locked_labels(self) -> list[int]:
        return [*self.settings.locked, *(self.locks.labels if self.locks else ())]

    def _outlined(self, seeds: SparseSeeds) -> Painted:
        if seeds.outlines and ((self.model and not self.ensemble) or not self.term.reads_gestures):
            raise InputError(
                "Only the learned data term reads outlines. Paint strokes instead, or leave out the model, the "
                "probabilities, or the setting that chose another term."
            )
        found: Painted = {}
        for label, axis, area in seeds.outlines:
            voxels, usable = self.locate(area)
            if not usable.any():
                notices.notice(f"An outline of label {label} lies outside the mask, or on NaN voxels, and is ignored.")
            elif label not in self.locked_labels:
                outline = Outline(self.grid, self.frame.axis_of(axis), np.sort(voxels[usable]))
                found = joined(found, {label: Strokes(self.grid, voxels[:0], (outline,))})
        return found

    def locate(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The grid's voxels at these flat indices of the user's array, and which of them take part."""
        grid, moved = self.grid, self.frame.box_positions(np.unravel_index(flat, self.frame.shape))
        nearest = moved.T.clip(0, np.subtract(grid.shape, 1)).T
        usable = (nearest == moved).all(axis=0) & grid.inside[tuple(nearest)]
        return np.ravel_multi_index(tuple(nearest), grid.shape), usable

    def output(self, values: np.ndarray, box: Sequence[slice] = ()) -> np.ndarray:
        """The user's array of labels, from the `values` of the grid, or of a `box` of it."""
        outside, background = self._outside, self.settings.background
        dtype = values.dtype if outside is None else np.result_type(values, outside)
        labels = self.frame.blank(dtype, like_box=self.is_large)
        target = self.frame.crop(labels)[tuple(box)]
        source = values.reshape(target.shape)

        def fill(start: int, stop: int) -> None:
            slab = source[start:stop]
            target[start:stop] = slab * (slab != background) if background else slab

        in_chunks(fill, len(target), size=_SLAB // max(target[:1].size, 1))
        if outside is not None:
            np.copyto(labels, outside, where=outside != 0)
        return labels

    def values_of(self, labels: np.ndarray) -> np.ndarray:
        """The inverse of `output`."""
        values, background = self._on_grid(labels), self.settings.background
        if background:
            values = values.astype(np.result_type(values, label_type(background)), copy=False)
            values.reshape(self.grid.shape)[(values == 0).reshape(self.grid.shape) & self.grid.inside] = background
        return values

    def _on_grid(self, labels: np.ndarray) -> np.ndarray:
        box = self.frame.crop(labels)
        return np.multiply(box, self.grid.inside, order="C").ravel() if self.has_gaps else copy_of(box).ravel()

    def _with_background(self, start: np.ndarray) -> np.ndarray:
        """Its 0 is the background, if one is named, unless it holds only locked labels."""
        background = self.settings.background
        if not background or np.isin(start, [0, *self.settings.locked]).all():
            return start
        return np.where(start == 0, label_type(background)(background), start)

    def _kept_outside(self, start: np.ndarray | None) -> np.ndarray | None:
        """What every result shows where voxels take no part: the start, and the locked labels."""
        kept = start
        if self.locks:
            kept = np.where(self.locks.voxels != 0, self.locks.voxels, 0 if start is None else start)
        if kept is None:
            return None
        kept = kept * (kept != self.settings.background)
        self.frame.crop(kept)[...] *= ~self.grid.inside
        return kept

    def _crop(self, image: np.ndarray, inputs: Inputs) -> None:
        shape, first = image.shape[:-1], self.settings.slice_axis or 0
        if self.settings.slice_axis is not None and len(shape) == 2:
            raise InputError("slice_axis is for 3D images, and this one is 2D. Leave it out.")
        spacing, size = checked_spacing(inputs.spacing, len(shape)), math.prod(shape)
        memory.require(2 * size, f"An image of {size:,} voxels")
        mask = None if inputs.mask is None else nonzero(same_grid(inputs.mask, "the mask", shape))
        if mask is not None and not mask.any():
            raise InputError("The mask is empty. Give one that covers the structures, or none.")
        self.is_large = inputs.allows_stages and size > LARGE and (mask is None or mask[box_around(mask)].size > LARGE)
        axes = [first, *(axis for axis in range(3) if axis != first)]
        if self.is_large:  # as it lies in memory, so that as a rule nothing is copied
            slowest_first = np.argsort(-np.abs(image.strides[:-1]), kind="stable")
            axes = slowest_first.tolist() if len(shape) == 3 else [0, *(slowest_first + 1).tolist()]
        self.frame = frame = Crop(shape, mask, axes)

        box, dtype = frame.crop(image), kernel_type(image.dtype)
        count, copies = math.prod(box.shape[:3]), not (self.is_large and box.flags.c_contiguous and dtype == box.dtype)
        memory.require(copies * box.size * dtype.itemsize + _BYTES_PER_VOXEL * count, f"An image of {count:,} voxels")
        self.pixels = np.array(box, dtype, order="C") if copies else box
        inside = self._inside(None if mask is None else np.array(frame.crop(mask), order="C"))
        self.has_gaps = inside is not None
        if inside is None:
            inside = np.broadcast_to(True, box.shape[:3]) if self.is_large else np.ones(box.shape[:3], bool)
        self.grid = Grid(inside, frame.ordered(spacing.tolist(), spacing.min()))
        stride = max(1, round((size / min(_SAMPLE, 1 + _MOST_VALUES // image.shape[-1])) ** (1 / len(shape))))
        self.sample = np.array(image[(slice(None, None, stride),) * len(shape)]).reshape(-1, image.shape[-1])

    def _inside(self, inside: np.ndarray | None) -> np.ndarray | None:
        """None stands for every voxel."""
        locked = self.frame.crop(self.locks.voxels) != 0 if self.locks and not self.locks.as_strokes else None
        for left_out in (_not_finite(self.pixels, inside), locked):
            if left_out is not None:
                inside = np.logical_not(left_out, order="C") if inside is None else inside & ~left_out
        if inside is not None and not inside.any():
            raise InputError("No voxel is left to segment: all are NaN, infinite, locked or outside the mask.")
        return None if inside is None else np.ascontiguousarray(inside)


def _are_equal(one: Strokes, other: Strokes) -> bool:
    keys = [[outline.key for outline in strokes.outlines] for strokes in (one, other)]
    return np.array_equal(one.voxels, other.voxels) and keys[0] == keys[1]


def _not_finite(pixels: np.ndarray, inside: np.ndarray | None) -> np.ndarray | None:
    with np.errstate(all="ignore"):
        if pixels.dtype.kind != "f" or np.isfinite(pixels.sum()):
            return None
    broken = np.stack([~np.isfinite(layer).all(axis=-1) for layer in pixels])
    if not (count := np.count_nonzero(broken if inside is None else broken & inside)):
        return None
    notices.notice(f"{count:,} voxels of the image are NaN or infinite, and are left out.")
    return broken


def _notice_zeros(start: np.ndarray, count: int) -> None:
    """A few are holes to fill. Many are more likely a background."""
    if 0 < (labelled := np.count_nonzero(start)) < 0.95 * count:
        notices.notice(
            f"The start is 0 in {1 - labelled / count:.0%} of the image, and all of that gets a label. "
            "If 0 is its background, name an unused label as background."
        )
