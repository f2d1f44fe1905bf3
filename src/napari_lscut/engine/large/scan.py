"""A scan that is too large to give every voxel the full work."""

from collections.abc import Collection

import numpy as np

from napari_lscut._support import memory, notices
from napari_lscut._support.compiled import in_chunks
from napari_lscut._support.label_values import label_type, nonzero
from napari_lscut.analysis.change import box_around
from napari_lscut.engine.setup.frame import Cropped, channels_last, kernel_type, same_grid
from napari_lscut.engine.setup.inputs import Inputs
from napari_lscut.model.relations import forbids

# Up to this many voxels in the mask's box, the full work takes a few seconds at most.
LARGE = 2**23
_BYTES_PER_VOXEL = 8
_SLAB = 2**21


class LargeScan(Cropped):
    """Its axes run as the image lies in memory, so that as a rule nothing is copied.

    `values` are labels on its grid, with the background's own value, and 0 for voxels that take no part.
    """

    def __init__(self, inputs: Inputs, shape: tuple[int, ...]) -> None:
        image, self.settings = channels_last(inputs.image, shape, inputs.channel_axis), inputs.settings
        slowest_first = np.argsort(-np.abs(image.strides[:-1]), kind="stable")
        axes = slowest_first.tolist() if len(shape) == 3 else [0, *(slowest_first + 1).tolist()]
        super().__init__(image, inputs.spacing, inputs.mask, axes)
        self.notices: list[str] = []

    @property
    def count(self) -> int:
        return self.grid.count if self.has_gaps else self.grid.inside.size

    def output(self, values: np.ndarray) -> np.ndarray:
        labels, background = self.frame.blank(values.dtype), self.settings.background
        box = self.frame.crop(labels)

        def copy(start: int, stop: int) -> None:
            slab = values[start:stop]
            box[start:stop] = slab * (slab != background) if background else slab

        in_chunks(copy, len(box), size=_SLAB // box[0].size)
        return labels

    def values_of(self, output: np.ndarray) -> np.ndarray:
        values, background = self.frame.crop(output), self.settings.background
        if background:
            values = np.where(values == 0, label_type(background)(background), values)
        return np.multiply(values, self.grid.inside, order="C")

    @staticmethod
    def holds_only(values: np.ndarray, labels: Collection[int]) -> bool:
        flat, known = values.ravel(), [0, *labels]
        return all(in_chunks(lambda start, stop: np.isin(flat[start:stop], known).all(), len(flat), size=_SLAB))


def large_scan(inputs: Inputs, shape: tuple[int, ...]) -> LargeScan | None:
    """None if the scan is small, or if what is asked for must hold voxel by voxel."""
    settings = inputs.settings
    plain_borders = settings.prior == "potts" and not (settings.pair_costs or forbids(settings) or settings.connected)
    plain_cut = settings.method != "paper" and settings.slice_axis is None and not settings.exact
    plain_term = settings.term == "learned" and inputs.needs_seeds and not settings.tensor
    if not (plain_borders and plain_cut and plain_term) or _box_size(inputs, shape) <= LARGE:
        return None
    said = list[str]()
    with notices.collected(said):
        scan = LargeScan(inputs, shape)
    box, dtype = scan.box, kernel_type(scan.box.dtype)
    copied = 0 if box.flags.c_contiguous and dtype == box.dtype else box.size * dtype.itemsize
    memory.require(copied + _BYTES_PER_VOXEL * scan.grid.inside.size, f"An image of {scan.grid.inside.size:,} voxels")
    scan.box, scan.notices = np.ascontiguousarray(box, dtype), said
    return scan


def _box_size(inputs: Inputs, shape: tuple[int, ...]) -> float:
    size = np.prod(shape, dtype=float)
    if size <= LARGE or inputs.mask is None or len(shape) not in (2, 3):
        return float(size)
    return np.prod([part.stop - part.start for part in box_around(nonzero(same_grid(inputs.mask, "the mask", shape)))])
